"""`ipo init` writes a first experiment for a market, and `ipo schema` prints the experiment's JSON Schema."""

import json
import os
import re
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Annotated

import typer

from ipo_flows.commands.data import DateOrder, Decimal, Encoding, Separator, Sheet, dialect_of

SCHEMA_FILE = "experiment.schema.json"


def init(
    market: Annotated[
        Path | None, typer.Argument(help="A market folder. Default: the synthetic market.")
    ] = None,
    data: Annotated[Path | None, typer.Option(help="The market folder, as in the other commands.")] = None,
    base: Annotated[
        str | None,
        typer.Option(help="The base currency. Default: a fetched market's, else the first asset's."),
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="The file to write.")] = Path("experiment.yaml"),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Write a commented experiment for a market, and beside it the schema that gives editors completion."""
    from ipo_core.errors import InputError
    from ipo_core.importer.folder import load_market
    from ipo_core.market.synthetic import synthetic_market
    from ipo_flows.commands.starter import facts
    from ipo_tasks.downloads.request import REQUEST, stored_request

    if market and data:
        raise InputError("the market is named twice. Leave out --data.")
    folder = market or data
    out = out / "experiment.yaml" if out.is_dir() else out
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another --out, or add --overwrite.")
    dialect = dialect_of(date_order, decimal, separator, encoding, sheet)
    if folder and not base and (folder / REQUEST).exists():
        base = stored_request(folder).base
    loaded = load_market(folder, base, dialect=dialect) if folder else synthetic_market(base or "USD")
    source = [f"path: {_quoted(_path_from(out.parent, folder))}" if folder else "synthetic: true"]
    if settings := dialect.model_dump(exclude_none=True):
        source.append(f"format: {json.dumps(settings)}")
    template = Template(files(__package__).joinpath("experiment.template.yaml").read_text("utf-8"))
    text = template.substitute(
        facts(loaded), name=_quoted(out.stem), source="\n  ".join(source), schema=SCHEMA_FILE
    )
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(text, encoding="utf-8")
        out.with_name(SCHEMA_FILE).write_text(_schema_text(), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error.strerror}). Choose another --out.") from None
    print(f"Wrote {out} and {out.with_name(SCHEMA_FILE)}. Next: ipo backtest {out}")


def schema() -> None:
    """Print the JSON Schema of an experiment file."""
    print(_schema_text(), end="")


def _schema_text() -> str:
    from ipo_core.experiment.schema import experiment_schema

    return json.dumps(experiment_schema(), indent=1) + "\n"


def _path_from(start: Path, folder: Path) -> str:
    """Relative if the two are near each other, so that they can move together."""
    try:
        relative = Path(os.path.relpath(folder.resolve(), start.resolve()))
    except ValueError:
        return folder.resolve().as_posix()
    return (relative if relative.parts.count("..") <= 2 else folder.resolve()).as_posix()


def _quoted(text: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z/.][\w./-]*[A-Za-z]\d*", text) and text.lower() not in (
        "null",
        "true",
        "false",
    )
    return text if is_plain else json.dumps(text, ensure_ascii=False)
