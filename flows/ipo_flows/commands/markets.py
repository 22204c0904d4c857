"""`ipo data`: the commands that make a market, or sample files for one."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ipo_flows.commands.data import report_checks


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
    from ipo_core.experiment.validation import settings_from
    from ipo_core.importer.building.market import import_market
    from ipo_core.importer.description import Description
    from ipo_core.market.assembly import build_market
    from ipo_core.market.checks import STOPS
    from ipo_tasks.store.markets import ORIGIN, check_replaceable, write_market

    given, lines = read_yaml(description)
    origin = Origin(description, lines)
    with origin.locating():
        imported = import_market(settings_from(Description, given, origin))
    tables: dict[str, Any] = imported.tables
    market = build_market(**tables, base=None, source=str(out))
    series = imported.record["series"]
    sources = frozenset(Path(each["file"]) for each in series if "file" in each)
    check_replaceable(out, overwrite=overwrite, sources=sources)
    write_market(out, imported)
    for each in series:
        source = [f"'{each['column']}' of {Path(each['file']).name}"] if "file" in each else []
        print(f"{each['table']} {each['name']}: {'; '.join([*source, *each['treatment']])}")
    print(*imported.remarks, "", sep="\n")
    report_checks(market, list(STOPS))
    print(f"\n{out / ORIGIN} records each series' origin. Next: ipo init {out}")


def fetch(
    base: Annotated[
        str | None, typer.Option(metavar="CODE", help="The base currency of a new market.")
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The market folder.")] = Path(
        "market"
    ),
    country: Annotated[
        list[str] | None, typer.Option(metavar="CODE", help="Its equities and bonds, such as FR. Repeatable.")
    ] = None,
    ticker: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SYMBOL[:CLASS[:CURRENCY]]",
            help="From Yahoo, such as MSFT. A fund needs the currency of what it holds, as in "
            "EWJ:equity:JPY. Repeatable.",
        ),
    ] = None,
    total_return: Annotated[
        list[str] | None,
        typer.Option(metavar="SYMBOL", help="A ticker that lacks no income, though it seems to. Repeatable."),
    ] = None,
    mean_yields: Annotated[
        list[str] | None,
        typer.Option(metavar="CODE", help="A country whose bond is made from monthly means. Repeatable."),
    ] = None,
    rates: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="Of short rates: oecd (the default), fred or bis.")
    ] = None,
    constant_rate: Annotated[
        list[str] | None,
        typer.Option(metavar="CODE:PERCENT", help="A short rate that no service has. Repeatable."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace another market, or accept a shorter history.")
    ] = False,
) -> None:
    """Download a market from public services, or refresh it.

    With --base alone it makes a monthly market of eight countries' equities and bonds. Without --base it
    refreshes the market in --out, as the fetch.yaml there says.
    """
    from ipo_core.errors import InputError
    from ipo_core.experiment.validation import settings_from
    from ipo_core.market.checks import STOPS
    from ipo_flows.terminal import say
    from ipo_tasks.downloads.fetching import fetch
    from ipo_tasks.downloads.request import REQUEST, Request

    given = {
        "base": base,
        "countries": country,
        "tickers": _tickers(ticker or [], total_return or []),
        "mean_yields": mean_yields,
        "rates": rates,
        "constant_rates": dict(each.partition(":")[::2] for each in constant_rate or ()),
    }
    given = {key: value for key, value in given.items() if value}
    if given and not base:
        raise InputError(
            f"--base is missing. Give it for a new market, or edit {out / REQUEST} to change one."
        )
    flags = {"countries": "country", "tickers": "ticker", "constant_rates": "constant_rate"}
    market = fetch(
        out, settings_from(Request, given, None, flags) if given else None, say, overwrite=overwrite
    )
    print()
    report_checks(market, list(STOPS))
    print(f"\nThe same command refreshes it, and {out / REQUEST} says what to fetch. Next: ipo init {out}")


def _tickers(words: list[str], total_returns: list[str]) -> list[dict[str, Any]]:
    """The request's entries, from the flags --ticker and --total-return."""
    from ipo_core.errors import InputError

    tickers: dict[str, dict[str, Any]] = {}
    for parts in (each.split(":", 2) for each in words):
        given = zip(("ticker", "class", "currency"), parts, strict=False)
        tickers[parts[0].upper()] = {key: value for key, value in given if value}
    for symbol in total_returns:
        if symbol.upper() not in tickers:
            raise InputError(f"--total-return: {symbol} is not among the tickers. Add it with --ticker.")
        tickers[symbol.upper()]["total_return"] = True
    return list(tickers.values())


def sample(
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder to write.")] = Path(
        "sample"
    ),
) -> None:
    """Write the tutorial's synthetic files: prices, exchange rates, interest rates and holdings."""
    from ipo_core.errors import InputError
    from ipo_core.market.sample import sample_files

    files = {out / name: text.encode() for name, text in sample_files().items()}
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path} exists, and is not the sample. Choose another --out.")
        out.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error.strerror}). Choose another --out.") from None
    print(*(f"Wrote {path.as_posix()}" for path in files), sep="\n")
