"""Writes an imported market into the user's folder, without harm to files that no import wrote."""

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ipo_core.errors import InputError
from ipo_core.importer.building.market import Imported
from ipo_core.importer.folder import market_files
from ipo_core.market.spreadsheet import csv_text
from ipo_tasks.store.files import rename_all

ORIGIN = "origin.json"
_NEVER_FETCHED = {"yields", "volatilities", "ppp"}
"""The user's own stay beside what an import brings."""


def _present(folder: Path) -> list[Path]:
    return [*market_files(folder)[0].values(), *folder.glob(ORIGIN)] if folder.is_dir() else []


def check_replaceable(folder: Path, *, overwrite: bool, sources: frozenset[Path] = frozenset()) -> None:
    present = _present(folder)
    for path in sources & {path.resolve() for path in present}:
        raise InputError(f"{path} is one of the files to import and would be replaced. Choose another --out.")
    if present and not overwrite:
        raise InputError(f"{folder} already has {present[0].name}. Choose another --out, or add --overwrite.")


def write_market(folder: Path, imported: Imported, more: Mapping[str, bytes] | None = None) -> None:
    """Every file is written in full before any earlier one is replaced. `more` are further files by path."""
    files = {f"{name}.csv": csv_text(table).encode() for name, table in imported.tables.items()}
    files |= more or {}
    files[ORIGIN] = (json.dumps(imported.record, indent=2, ensure_ascii=False) + "\n").encode()
    try:
        recorded = (folder / ORIGIN).read_text("utf-8", "replace") if (folder / ORIGIN).exists() else ""
        left_over = []
        for path in (path for path in _present(folder) if path.name not in files):
            if path.suffix == ".csv" and f'"table": "{path.stem}"' in recorded:
                left_over.append(path)
            elif path not in map(market_files(folder)[0].get, _NEVER_FETCHED - imported.tables.keys()):
                raise InputError(f"{path} comes from no import and would mix with this market. Move it away.")
        for name in files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".import-") as staging:
            old = [*left_over, *(folder / name for name in files if (folder / name).is_file())]
            moves = [(path, Path(staging, f"old-{at}")) for at, path in enumerate(old)]
            for at, (name, content) in enumerate(files.items()):
                moves.append((Path(staging, f"new-{at}"), folder / name))
                moves[-1][0].write_bytes(content)
            rename_all(moves)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written ({error.strerror}). Close its files in other programs, or choose "
            "another --out."
        ) from None
