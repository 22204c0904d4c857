"""`ipo data`: show a file, import a market, check a market."""

import json
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

if TYPE_CHECKING:
    from ipo_core.market.market import Market
    from ipo_core.market.reading.dialect import Dialect
    from ipo_core.market.reading.series import Table
    from ipo_core.settings import Settings

app = typer.Typer(help="Show, import and check market data.", no_args_is_help=True)

_RECORD = "origin.json"
_PROVIDERS_WAY = 2
_Settings = TypeVar("_Settings", bound="Settings")


def _deciding(text: str) -> Any:
    return typer.Option(
        help=text, rich_help_panel="For a file that can be read in two ways", show_default=False
    )


DateOrder = Annotated[str | None, _deciding("dmy, mdy or ymd.")]
Decimal = Annotated[str | None, _deciding("The decimal mark: point or comma.")]
Separator = Annotated[str | None, _deciding("comma, semicolon, tab, pipe or space.")]
Encoding = Annotated[str | None, _deciding("A code page such as cp1250.")]
Sheet = Annotated[str | None, _deciding("The sheet of a workbook, or the file in an archive.")]


@app.command()
def show(
    file: Annotated[Path, typer.Argument(help="CSV or other text, Excel, Parquet, zip or gzip.")],
    date_order: DateOrder = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Print a file as it was understood, as CSV. What was inferred goes to standard error."""
    from ipo_core.errors import InputError
    from ipo_core.market.reading.source import SeveralTablesError
    from ipo_core.market.reading.table import read_table

    dialect = dialect_of(date_order, decimal, separator, encoding, sheet)
    try:
        table = read_table(file, dialect=dialect, percent=True)
    except SeveralTablesError:
        raise
    except InputError:
        if not (_show_records(file, dialect) or _show_export(file, dialect)):
            raise
    else:
        # Holdings and assets may have a column of dates, such as a forward's value date.
        if not (table.has_text and _show_records(file, dialect)):
            _show_series(file, table)


def _show_records(file: Path, dialect: "Dialect") -> bool:
    """False unless the file holds assets, scenarios or holdings."""
    from ipo_core.market.assets import REQUIRED
    from ipo_core.market.reading.grid import NoTableError
    from ipo_core.market.reading.table import read_records
    from ipo_core.market.reading.words import names_dates

    for required, numeric in (
        (REQUIRED, ("cost",)),
        (("node", "parent", "probability"), None),
        (("kind", "name", "amount"), ("amount",)),
    ):
        with suppress(NoTableError):
            records = read_records(file, required=required, numeric=numeric, dialect=dialect)
            if numeric and any(names_dates(name, loosely=True) for name in records.columns):
                return False
            _say(f"{file}: {len(records):,} rows", *(note.message for note in records.attrs["notes"]))
            _print_csv(records)
            return True
    return False


def _show_export(file: Path, dialect: "Dialect") -> bool:
    """False unless the file looks like a broker's list of positions."""
    from ipo_core.orders.export import read_export

    if (records := read_export(file, dialect)) is None:
        return False
    advice = (
        "there are no dates, nor the columns kind, name and amount of a holdings file. To use it as one, map "
        "its columns in the experiment: `holdings: {columns: {name: Symbol, units: Quantity, price: Close}}`"
    )
    _say(f"{file}: {len(records):,} rows", advice)
    _print_csv(records)
    return True


def _show_series(file: Path, table: "Table") -> None:
    from ipo_core.market.reading.table import passed_over, require

    main = list(table.main.values())
    # A stray cell in a series is a slip to correct. Several are the provider's way, as with ranges of rates.
    patchy = [name for name in main if len(table.faults.get(name, ())) >= _PROVIDERS_WAY]
    require(file, table, main if patchy == main else [name for name in main if name not in patchy])
    frame = table.frame[list(dict.fromkeys([*main, *table.frame.columns]))].dropna(how="all")
    span = f", {frame.index[0]:%Y-%m-%d} to {frame.index[-1]:%Y-%m-%d}" if len(frame) else ""
    said = [note.message for note in (*table.notes, *passed_over(table, table.faults))]
    for sign in dict.fromkeys(table.units.values()):
        unit = "percent" if sign in ("%", "‰", "bp", "bps") else sign
        said.append(
            f"in {unit}: {', '.join([name for name in table.units if table.units[name] == sign][:8])}"
        )
    if len(main) < len(frame.columns):
        said.append(f"a market would use {', '.join(main[:8])}{', ...' if len(main) > 8 else ''}")
    _say(f"{file}: {len(frame):,} dates with values{span}", *said)
    _print_csv(frame)


@app.command()
def check(
    folder: Annotated[Path, typer.Argument(help="A market folder.")],
    base: Annotated[str | None, typer.Option(help="The base currency. Default: the first asset's.")] = None,
    accept: Annotated[list[str] | None, typer.Option(help="A kind of finding that is no error here.")] = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Look for gaps, jumps, wrong units and inverted rates. Exit status 2: a study would stop."""
    from ipo_core.errors import InputError, nearest
    from ipo_core.market.checks import STOPS
    from ipo_core.market.reading.folder import load_market

    for kind in set(accept or ()) - set(STOPS):
        raise InputError(f"--accept: '{kind}' is no finding that stops a study. {nearest(kind, STOPS)}")
    dialect = dialect_of(date_order, decimal, separator, encoding, sheet)
    _report(load_market(folder, base, dialect=dialect), accept or [])


@app.command("import")
def import_(
    description: Annotated[Path, typer.Argument(help="A YAML file that says which file is what.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="The market folder to write.")],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a market's files in that folder.")
    ] = False,
) -> None:
    """Build a market folder from providers' files.

    \b
    A short description:
      assets:
        - {name: US_EQ, file: msci.xls, currency: USD, class: equity}
        - {name: DE_EQ, file: dax.csv, currency: EUR, class: equity}
      fx:
        - {file: eurusd.csv, pair: EURUSD}
      rates:
        - {file: dgs3mo.csv, currency: USD}
      constant_rates: {EUR: 0.5}
    """
    from ipo_core.experiment.origin import Origin
    from ipo_core.experiment.text import read_yaml
    from ipo_core.market.assembly import build_market
    from ipo_core.market.checks import STOPS
    from ipo_core.market.importing.description import Description
    from ipo_core.market.importing.market import import_market
    from ipo_core.market.spreadsheet import csv_text

    given, lines = read_yaml(description)
    origin = Origin(description, lines)
    with origin.locating():
        imported = import_market(_validated(Description, given, origin))
    tables: dict[str, Any] = imported.tables
    market = build_market(**tables, base=None, source=str(out))
    texts = {f"{name}.csv": csv_text(table) for name, table in tables.items()}
    texts[_RECORD] = json.dumps(imported.record, indent=2, ensure_ascii=False) + "\n"
    series = imported.record["series"]
    _write(out, texts, overwrite=overwrite, sources={Path(each["file"]) for each in series if "file" in each})
    for each in series:
        source = [f"'{each['column']}' of {Path(each['file']).name}"] if "file" in each else []
        print(f"{each['table']} {each['name']}: {'; '.join([*source, *each['treatment']])}")
    print()
    _report(market, list(STOPS))
    print(f"\n{out / _RECORD} records each series' origin. Next: ipo init {out}")


def dialect_of(*options: str | None) -> "Dialect":
    """From the options --date-order, --decimal, --separator, --encoding and --sheet, in that order."""
    from ipo_core.market.reading.dialect import Dialect

    return _validated(Dialect, dict(zip(Dialect.model_fields, options, strict=True)), None)


def _validated(model: type[_Settings], given: Any, origin: Any) -> _Settings:
    """`origin` is the Origin of a file, or None for options."""
    from pydantic import ValidationError

    from ipo_core.errors import InputError
    from ipo_core.experiment.validation import problems

    try:
        return model.model_validate(given, context={"folder": origin.folder} if origin else None)
    except ValidationError as error:
        lines = [
            f"{origin.place(keys) if origin else '--' + str(keys[0]).replace('_', '-')}: {message}"
            for keys, message in problems(error, given)
        ]
        raise InputError("\n".join(lines[:10])) from None


def _report(market: "Market", accept: list[str]) -> None:
    from ipo_core.market.checks import STOPS, check_market

    print(
        f"{market.source}: {len(market.universe.assets):,} assets in "
        f"{', '.join(market.universe.currencies)}; {len(market.dates):,} {market.frequency} dates, "
        f"{market.dates[0]} to {market.dates[-1]}"
    )
    notes = check_market(market, STOPS)
    for note in notes:
        print(
            f"  {note.kind}{' (stops a study unless accepted)' if note.kind in STOPS else ''}: {note.message}"
        )
    if not notes:
        print("  Nothing looks wrong.")
    sys.stdout.flush()
    check_market(market, accept)


def _write(folder: Path, texts: dict[str, str], *, overwrite: bool, sources: set[Path]) -> None:
    """Every file is written in full before any earlier one is replaced."""
    from ipo_core.errors import InputError
    from ipo_core.market.reading.folder import market_files

    try:
        earlier = [*market_files(folder)[0].values(), *folder.glob(_RECORD)] if folder.is_dir() else []
        for path in sources & {path.resolve() for path in earlier}:
            raise InputError(
                f"{path} is one of the files to import and would be replaced. Choose another --out."
            )
        if earlier and not overwrite:
            raise InputError(
                f"{folder} already has {earlier[0].name}. Choose another --out, or add --overwrite."
            )
        left_over = [path for path in earlier if path.name not in texts]
        record = folder / _RECORD
        recorded = record.read_text("utf-8", "replace") if record.exists() else ""
        for path in left_over:
            if path.suffix != ".csv" or f'"table": "{path.stem}"' not in recorded:
                raise InputError(f"{path} comes from no import and would mix with this market. Move it away.")
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".import-") as staging:
            for name, text in texts.items():
                Path(staging, name).write_text(text, encoding="utf-8", newline="")
            for name in texts:
                Path(staging, name).replace(folder / name)
        for path in left_over:
            path.unlink()
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}). Choose another --out.") from None


def _say(title: str, *lines: str) -> None:
    print(title, *(f"  {line}" for line in lines), sep="\n", file=sys.stderr)


def _print_csv(frame: Any) -> None:
    from ipo_core.market.spreadsheet import csv_text

    # As bytes: UTF-8 and LF whatever the console's code page.
    typer.echo(csv_text(frame).encode(), nl=False)
