"""Turns a provider's option quotes into volatility points, under the names of volatilities.csv."""

from collections.abc import Sequence

from ipo_core.errors import InputError, within
from ipo_core.importer.building.source_files import SourceFiles
from ipo_core.importer.building.source_series import SourceSeries, to_percent
from ipo_core.importer.description import Volatilities
from ipo_core.market.volatility.quotes import Quote


def volatility_points(sources: Sequence[Volatilities], files: SourceFiles) -> dict[str, SourceSeries]:
    """By a name such as `EURUSD 1M RR25`."""
    found: dict[str, SourceSeries] = {}
    for at, source in enumerate(sources):
        with within("volatilities", at):
            for quote, item in _columns(source, files):
                if str(quote) in found:
                    raise InputError(f"{quote} is already given. Keep one.")
                to_percent(item, "decimal" if source.unit == "decimal" else "percent")
                if quote.kind == "RR" and source.risk_reversals == "put_less_call":
                    item.series = -item.series
                    item.log("from the put's less the call's to the call's less the put's")
                found[str(quote)] = item
    return found


def _columns(source: Volatilities, files: SourceFiles) -> list[tuple[Quote, SourceSeries]]:
    if source.quote:
        if not (quote := _named(source, source.quote)):
            raise InputError(f"'{source.quote}' is no quote. Write it as EURUSD 1M ATM or USDJPY 3M RR25.")
        return [(quote, files.column(source, source.quote, percent=True))]
    table = files.table(source, percent=True)[0].frame.dropna(axis=1, how="all")
    quotes = {str(column): quote for column in table if (quote := _named(source, str(column)))}
    if not quotes:
        raise InputError(
            f"{source.file} has no column named like EURUSD 1M ATM. Give the `pair` and `tenor` that its "
            "names leave out, or a `column` and its `quote`."
        )
    return [(quote, files.take(source, column, percent=True)) for column, quote in quotes.items()]


def _named(source: Volatilities, text: str) -> Quote | None:
    """A name may leave out the pair, or the pair and the tenor. A bid or an ask is no quote."""
    text = text[:-3].rstrip(" _.-") if text.lower().endswith("mid") else text
    spellings = text, f"{source.pair} {text}", f"{source.pair} {source.tenor} {text}"
    return next(filter(None, map(Quote.named, spellings)), None)
