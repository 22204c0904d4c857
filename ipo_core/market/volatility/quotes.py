"""Puts a table of volatility quotes on a market's dates, and looks for wrong units and signs."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats, read_only
from ipo_core.conventions.tenors import Tenor
from ipo_core.errors import InputError, Note
from ipo_core.market.calendar import Dates
from ipo_core.market.extent import Extent, extent_of, stretches
from ipo_core.market.frames import Series, listed
from ipo_core.market.volatility.settings import quoted_pair

_PAIR, _TENOR, _GAP = (
    r"(?P<first>[A-Z]{3})[ /_.-]?(?P<second>[A-Z]{3})",
    r"(?P<tenor>\d+ ?[DWMY]|SW|ON)",
    "[ _.-]*",
)
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_PAIR}{_GAP}{_TENOR}{_GAP}(?:ATM|(?P<kind>RR|BF|FLY){_GAP}(?P<delta>\d\d?)D?)",
        rf"{_PAIR}{_GAP}{_TENOR}{_GAP}(?P<delta>\d\d?)D?{_GAP}(?P<kind>RR|BF|FLY)",
        rf"{_PAIR}(?:V|(?P<delta>\d\d?)(?P<kind>[RB])){_TENOR}(?: \w+)? CURNCY",  # Bloomberg's tickers
        rf"{_PAIR}(?:V|(?P<delta>\d\d?)(?P<kind>[RB])){_TENOR}",
    )
]
_LEAST_POINTS, _MOST_POINTS = 0.7, 150
"""No currency but a peg stays under the first at the money, and none over the second."""
_ENOUGH = 12


class Quote(NamedTuple):
    pair: str
    """In market order."""
    tenor: Tenor
    kind: str
    """`ATM`, `RR` or `BF`."""
    delta: int
    """In percent, and 0 at the money."""

    @classmethod
    def named(cls, column: str) -> "Quote | None":
        """From a name such as `EURUSD 1M RR25`. None if it is no quote's."""
        found = next(filter(None, (each.fullmatch(column.strip().upper()) for each in _SPELLINGS)), None)
        if not found or not (tenor := Tenor.read(found["tenor"].replace("ON", "1D"))):
            return None
        kind = "ATM" if not found["kind"] else "RR" if found["kind"][0] == "R" else "BF"
        pair, delta = quoted_pair(found["first"], found["second"]), int(found["delta"] or 0)
        if found["first"] == found["second"] or not (kind == "ATM" or 0 < delta < 50):
            return None
        if kind == "RR" and pair[:3] != found["first"]:
            raise InputError(
                f"'{column}' has its pair the other way round, which leaves its sign in doubt. Name it "
                f"{pair}, and give the volatility of a call on {pair[:3]} less that of a put."
            )
        return cls(pair, tenor, kind, delta)

    def __str__(self) -> str:
        years, months = divmod(self.tenor.length, 12)
        tenor = f"{years}Y" if self.tenor.unit == "M" and not months else self.tenor
        return f"{self.pair} {tenor} {self.kind}{self.delta or ''}"


@dataclass(frozen=True, eq=False)
class Quotes:
    columns: tuple[Quote, ...]
    points: Floats
    """(dates, columns): volatility points, and NaN without a quote."""

    def rows(self, rows: slice) -> "Quotes":
        return replace(self, points=self.points[rows])

    def of(self, quote: Quote) -> Floats | None:
        return self.points[:, self.columns.index(quote)] if quote in self.columns else None

    @property
    def pairs(self) -> list[str]:
        return list(dict.fromkeys(quote.pair for quote in self.columns))


def volatility_quotes(series: Series, dates: Dates, file: str) -> tuple[Quotes | None, list[Note]]:
    """In an order of their own, so that the file's layout changes nothing."""
    places, unread = dict[Quote, int](), []
    for at, name in enumerate(series.names):
        try:
            quote = Quote.named(name)
        except InputError as error:
            raise InputError(f"{series.where}: {error}") from None
        if quote is None:
            unread.append(name)
        elif (first := places.setdefault(quote, at)) != at:
            raise InputError(f"{series.where}: '{series.names[first]}' and '{name}' are one quote. Keep one.")
    for quote, at in places.items():
        if quote._replace(kind="ATM", delta=0) not in places:
            raise InputError(
                f"{series.where}: '{series.names[at]}' needs a column '{quote.pair} {quote.tenor} ATM'. Add "
                "it."
            )
        if quote.kind == "ATM":
            series.select([at]).require_positive("a volatility", "Correct it, or leave the cell empty.")
    message = f"{file}: columns that are not named like 'EURUSD 1M RR25' are left out: {listed(unread)}."
    notes, columns = [Note("not_listed", message)] if unread else [], tuple(sorted(places))
    if not columns:
        return None, notes
    points = np.column_stack([series.recent(places[quote], dates) for quote in columns])
    return Quotes(columns, read_only(points)), notes


def doubts(quotes: Quotes, dates: Dates, spots: dict[str, Floats], file: str) -> dict[Note, Extent]:
    """`spots` are in any one currency."""
    found = {}
    for pair in quotes.pairs:
        has_spot = pair[:3] in spots and pair[3:] in spots
        moves = (
            np.diff(np.log(spots[pair[:3]] / spots[pair[3:]]))
            if has_spot
            else np.full(len(dates) - 1, np.nan)
        )
        years = np.diff(dates).astype(float) / 365
        for quote in (each for each in quotes.columns if each.pair == pair):
            extent = extent_of(volatilities=[pair])
            for first, last, evidence in _wrong_units(quotes, quote, moves**2 / years):
                message = (
                    f"{file}: {quote} {evidence} from {dates[first]} to {dates[last]}. Write volatility "
                    "points, 7.5 rather than 0.075."
                )
                found[Note("volatility_scale", message)] = extent.between(first, last)
            if quote.kind == "RR" and (reason := _wrong_sign(quotes, quote, moves)):
                message = (
                    f"{file}: {quote} seems to have the wrong sign: {reason}. Give the volatility of a call "
                    f"on {pair[:3]} less that of a put."
                )
                found[Note("risk_reversal_sign", message)] = extent
    return found


def _wrong_units(quotes: Quotes, quote: Quote, squares: Floats) -> Iterator[tuple[int, int, str]]:
    """The first and last row of each stretch, and the evidence. `squares` are the spot's moves, a year."""
    own, atm = quotes.of(quote), quotes.of(quote._replace(kind="ATM", delta=0))
    assert own is not None and atm is not None
    rows = np.flatnonzero(~np.isnan(own + atm))
    sizes = np.abs(own[rows])
    if quote.kind == "ATM":
        # A peg's quotes are that low too, but so is its realised volatility.
        realised = np.r_[np.nan, squares][rows]
        is_pegged = 100 * np.sqrt(np.ma.median(np.ma.masked_invalid(realised))) < 5 * np.ma.median(sizes)
        is_wrong = (sizes > _MOST_POINTS) | (sizes < (0.02 if is_pegged else _LEAST_POINTS))
        if is_pegged and len(rows) and np.median(sizes) > 2 * _LEAST_POINTS:
            is_wrong |= sizes < np.median(sizes) / 20
    else:
        shares = sizes / atm[rows]
        is_tiny = len(rows) >= _ENOUGH and 0 < shares.max() < 0.005 and np.median(shares[shares > 0]) < 0.002
        is_wrong = (shares > 2) | is_tiny
    for first, last in stretches(is_wrong):
        yield int(rows[first]), int(rows[last]), f"is about {np.median(own[rows[first : last + 1]]):.3g}"


def _wrong_sign(quotes: Quotes, quote: Quote, moves: Floats) -> str | None:
    """A risk reversal rises with its pair, and shares its sign with those of other deltas and tenors."""
    own = quotes.of(quote)
    assert own is not None
    changes = np.diff(own)
    known = ~np.isnan(changes + moves)
    if known.sum() >= _ENOUGH and changes[known].std() > 0 and moves[known].std() > 0:
        ranks = np.argsort(np.argsort([changes[known], moves[known]]))
        together = np.corrcoef(ranks[0], ranks[1])[0, 1]
        if together < -max(0.2, 3.3 / np.sqrt(known.sum())):
            return f"it falls when the pair rises, with a correlation of {together:.2f}"
        if together > 0.2:
            return None
    for other in quotes.columns:
        if other.kind == "RR" and other.pair == quote.pair and other.tenor == quote.tenor and other != quote:
            theirs = quotes.points[:, quotes.columns.index(other)]
            clear = np.minimum(np.abs(own), np.abs(theirs)) > 0.3
            if clear.any() and np.mean(own[clear] * theirs[clear] < 0) > 0.8:
                return f"{other} has the other one"
    return None
