"""A result as a folder: every table as CSV and Parquet, the report, the workbook and a manifest."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ipo_core.errors import InputError
from ipo_core.market.spreadsheet import csv_text
from ipo_core.study.lazy import LazyTables
from ipo_tasks.store.fingerprint import file_digest
from ipo_tasks.store.home import replacing, write_json
from ipo_tasks.store.privacy import make_private_folder

FORMAT = "ipo-result"
FORMAT_VERSION = 1
MANIFEST = "manifest.json"
REPORT, WORKBOOK = "report.html", "results.xlsx"


def write_result(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    report: str | None,
    about: Mapping[str, Any],
    workbook: bytes | None = None,
) -> None:
    """Fills a folder of ipo's own."""
    finish_result(folder, write_tables(folder, tables), report, about, workbook)


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame]) -> dict[str, int]:
    """Returns each one's number of rows."""
    make_private_folder(folder)
    lazy = tables if isinstance(tables, LazyTables) else LazyTables(tables)
    return {name: _write_table(folder, name, lazy.parts(name)) for name in lazy}


def _write_table(folder: Path, name: str, parts: Iterator[pd.DataFrame]) -> int:
    first = next(parts)
    while first.empty and (following := next(parts, None)) is not None:
        first = following  # an empty part has no types
    rows, schema = 0, pa.Schema.from_pandas(_uniform(first), preserve_index=any(first.index.names))
    with (
        replacing(folder / f"{name}.csv") as text,
        replacing(folder / f"{name}.parquet") as file,
        pq.ParquetWriter(file, schema) as exact,
    ):
        for part in chain([first], filter(len, parts)):
            text.write(csv_text(part, header=not rows).encode())
            exact.write_table(pa.Table.from_pandas(_uniform(part), schema, any(first.index.names)))
            rows += len(part)
    return rows


def finish_result(
    folder: Path,
    rows: Mapping[str, int],
    report: str | None,
    about: Mapping[str, Any],
    workbook: bytes | None = None,
) -> None:
    """Once the tables are written. The manifest goes in last, so a folder with one is whole."""
    names = [f"{name}.{kind}" for name in rows for kind in ("csv", "parquet")]
    for name, content in ((REPORT, None if report is None else report.encode()), (WORKBOOK, workbook)):
        if content is not None:
            with replacing(folder / name) as file:
                file.write(content)
            names.append(name)
    manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, **about}
    manifest["tables"] = dict(rows)
    manifest["files"] = {name: file_digest(folder / name) for name in names}
    write_json(folder / MANIFEST, manifest)


def _uniform(table: pd.DataFrame) -> pd.DataFrame:
    """A Parquet column has one type, so one that mixes numbers and words becomes text."""
    mixed = [name for name in table if pd.api.types.infer_dtype(table[name]) in ("mixed", "mixed-integer")]
    return table.astype(dict.fromkeys(mixed, "str"))


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """None if the folder holds no manifest of ipo's."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        return None
    if (version := manifest.get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"{folder / MANIFEST}: it has format version {version}, and this ipo knows version "
            f"{FORMAT_VERSION}. Upgrade ipo, or use another folder."
        )
    files = manifest.get("files")
    plain = isinstance(files, dict) and all(Path(name).name == name and name != ".." for name in files)
    return manifest if plain else None


@dataclass(frozen=True)
class StoredResult:
    folder: Path
    manifest: dict[str, Any]

    def table(self, name: str) -> pd.DataFrame:
        """A table exactly as the run made it."""
        if name not in self.manifest["tables"]:
            raise InputError(
                f"{self.folder} has no table '{name}'. It has: {', '.join(self.manifest['tables'])}."
            )
        path = self.folder / f"{name}.parquet"
        if not path.is_file() or file_digest(path) != self.manifest["files"].get(path.name):
            raise InputError(f"{path}: the file is missing, or was changed after the run. Run it again.")
        return pd.read_parquet(path)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: self.table(name) for name in self.manifest["tables"]}


def read_result(folder: str | os.PathLike[str]) -> StoredResult:
    """The result that a command or `save_result` wrote to a folder."""
    manifest = read_manifest(Path(folder))
    if manifest is None:
        raise InputError(f"{folder}: there is no {MANIFEST} of ipo's here. Name a folder that --out wrote.")
    return StoredResult(Path(folder), manifest)
