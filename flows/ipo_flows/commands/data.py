"""`ipo data`: show a file, and check a market."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ipo_core.importer.dialect import Dialect
    from ipo_core.importer.tables.series import Table
    from ipo_core.market.market import Market

app = typer.Typer(help="Fetch, show, import and check market data.", no_args_is_help=True)


def _deciding(text: str) -> Any:
    return typer.Option(
        help=text, rich_help_panel="For a file that can be read in two ways", show_default=False
    )


DateOrder = Annotated[str | None, _deciding("dmy, mdy or ymd.")]
Decimal = Annotated[str | None, _deciding("The decimal mark: point or comma.")]
Separator = Annotated[str | None, _deciding("comma, semicolon, tab, pipe or space.")]
Encoding = Annotated[str | None, _deciding("For text that is not UTF-8, such as cp1252, cp1250 or utf-16.")]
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
    from ipo_core.importer.reader import read_table
    from ipo_core.importer.tables.containers import SeveralTablesError

    dialect = dialect_of(date_order, decimal, separator, encoding, sheet)
    try:
        table = read_table(file, dialect=dialect, percent=True)
    except SeveralTablesError:
        raise
    except InputError:
        if not _show_undated(file, dialect):
            raise
    else:
        # Holdings and assets may have a column of dates, such as a forward's value date.
        if not (table.has_text and _show_undated(file, dialect)):
            _show_series(file, table)


def _show_undated(file: Path, dialect: "Dialect") -> bool:
    return (
        _show_positions(file, dialect, own=True)
        or _show_records(file, dialect)
        or _show_positions(file, dialect, own=False)
    )


def _show_records(file: Path, dialect: "Dialect") -> bool:
    """False unless the file holds assets or scenarios."""
    from ipo_core.importer.reader import read_records
    from ipo_core.importer.tables.grid import NoTableError
    from ipo_core.importer.tables.synonyms import names_dates
    from ipo_core.market.assets import REQUIRED

    for required, numeric in ((REQUIRED, ("cost",)), (("node", "parent", "probability"), None)):
        with suppress(NoTableError):
            records = read_records(file, required=required, numeric=numeric, dialect=dialect)
            if numeric and any(names_dates(name, loosely=True) for name in records.columns):
                return False
            _say(f"{file}: {len(records):,} rows", *(note.message for note in records.attrs["notes"]))
            _print_csv(records)
            return True
    return False


def _show_positions(file: Path, dialect: "Dialect", *, own: bool) -> bool:
    """False unless the file is a holdings file if `own`, or else looks like a broker's list of positions."""
    from ipo_core.orders.export import preview

    if (found := preview(file, dialect, own=own)) is None:
        return False
    table, notes = found
    advice = (
        "it lacks the columns kind, name and amount of a holdings file. To use it as one, map its columns in "
        "the experiment: `holdings: {columns: {name: Symbol, units: Quantity, price: Close}}`"
    )
    _say(f"{file}: {len(table):,} rows", *(note.message for note in notes), *([] if own else [advice]))
    _print_csv(table)
    return True


def _show_series(file: Path, table: "Table") -> None:
    from ipo_core.importer.reader import passed_over, require

    main = list(table.main.values())
    if all(name in table.faults for name in main):
        require(file, table, main)
    unread = {name for name, faults in table.faults.items() if any(fault.date is None for fault in faults)}
    frame = table.frame[[name for name in dict.fromkeys([*main, *table.frame.columns]) if name not in unread]]
    frame = frame.dropna(how="all")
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
    from ipo_core.importer.folder import load_market
    from ipo_core.market.checks import STOPS

    for kind in set(accept or ()) - set(STOPS):
        raise InputError(f"--accept: '{kind}' is no finding that stops a study. {nearest(kind, STOPS)}")
    dialect = dialect_of(date_order, decimal, separator, encoding, sheet)
    report_checks(load_market(folder, base, dialect=dialect), accept or [])


def dialect_of(*options: str | None) -> "Dialect":
    """From the options --date-order, --decimal, --separator, --encoding and --sheet, in that order."""
    from ipo_core.experiment.validation import settings_from
    from ipo_core.importer.dialect import Dialect

    return settings_from(Dialect, dict(zip(Dialect.model_fields, options, strict=True)), None)


def report_checks(market: "Market", accept: list[str]) -> None:
    from ipo_core.market.checks import STOPS, check_market

    print(
        f"{market.source}: {len(market.universe.assets):,} assets in "
        f"{', '.join(market.universe.currencies)}; {len(market.dates):,} {market.frequency} dates, "
        f"{market.dates[0]} to {market.dates[-1]}"
    )
    for code, curve in market.yields.items():
        if len(quoted := market.dates[curve.quoted]):
            tenors = f"{curve.tenors[0]:.3g} to {curve.tenors[-1]:.3g} years"
            print(f"  A yield curve for {code}, of {tenors}, from {quoted[0]} to {quoted[-1]}.")
    if quotes := market.volatilities:
        print(f"  Volatilities for {', '.join(quotes.pairs)}.")
    notes = check_market(market, STOPS)
    for note in notes:
        print(
            f"  {note.kind}{' (stops a study unless accepted)' if note.kind in STOPS else ''}: {note.message}"
        )
    if not notes:
        print("  Nothing looks wrong.")
    sys.stdout.flush()
    check_market(market, accept)
    if market.surfaces:
        for note in market.surfaces.check(
            range(1, len(market.universe.currencies)), slice(None), float("inf")
        ):
            print(f"  {note.kind}: {note.message}")


def _say(title: str, *lines: str) -> None:
    print(title, *(f"  {line}" for line in lines), sep="\n", file=sys.stderr)


def _print_csv(frame: Any) -> None:
    from ipo_core.market.spreadsheet import csv_text

    # As bytes: UTF-8 and LF whatever the console's code page.
    typer.echo(csv_text(frame).encode(), nl=False)
