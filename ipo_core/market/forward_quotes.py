"""Turns a table of outright forward rates into each currency's basis, and looks for wrong quotes."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Floats, read_only
from ipo_core.conventions.tenors import Tenor
from ipo_core.errors import InputError, Note
from ipo_core.market.currencies import pair_named
from ipo_core.market.curves import Basis, Curves
from ipo_core.market.extent import Extent, extent_of
from ipo_core.market.frames import Series, listed

_COLUMN = re.compile(r"([A-Z]{3})[ /_.-]?([A-Z]{3})[ _.-]*([0-9]+ ?[DWMY]|SW)")
_NOTES = {
    "forwards_left_out": "these columns are not used: {}.",
    "forwards_without_spot": "quotes without a spot rate of their own date are not used: {}.",
    "forward_inverted": "a rate looks inverted, or its points have the wrong sign: {}. A column named "
    "'USDJPY 3M' holds yen for a dollar.",
    "forward_scale": "a rate looks wrongly scaled: {}. Give outright rates, and check the size of a pip.",
    "forward_far": "a rate is far from covered interest parity: {}.",
}
NOTE_KINDS = tuple(_NOTES)


@dataclass(frozen=True, eq=False)
class _Quotes:
    """One column, on the market's dates."""

    name: str
    first: int
    second: int
    tenor: Tenor
    premium: Floats
    """ln(forward / spot); NaN without a quote."""
    parity: Floats
    """The same by covered interest parity."""
    log_spot: Floats


def quoted_basis(
    outrights: Series,
    exchange: Series | None,
    currencies: tuple[str, ...],
    curves: Curves,
    spots_on: Floats,
    file: str,
) -> tuple[Basis, dict[Note, Extent]]:
    """The basis, and notes with the currencies that they are about, if any in particular.

    `spots_on` is (the table's own dates, currencies): the last known spot rates in the base.
    """
    found: dict[str, list[str]] = defaultdict(list)
    columns: dict[tuple[frozenset[int], Tenor], _Quotes] = {}
    dates, growth = curves.calendar.dates, np.log1p(curves.rates)
    for at, name in enumerate(outrights.names):
        named = _COLUMN.fullmatch(name.upper())
        tenor = Tenor.read(named[3]) if named else None
        if not named or not tenor or named[1] == named[2]:
            found["forwards_left_out"].append(f"'{name}' is not a pair and a tenor, such as EURUSD 3M")
            continue
        if absent := [code for code in named.group(1, 2) if code not in currencies]:
            found["forwards_left_out"].append(f"'{name}' has no exchange rate for {absent[0]}")
            continue
        column = outrights.select([at])
        column.require_positive(
            "an outright rate", "If these are points, `ipo data import` turns them into rates."
        )
        first, second = currencies.index(named[1]), currencies.index(named[2])
        if other := columns.get(key := (frozenset((first, second)), tenor)):
            raise InputError(
                f"{outrights.where}: '{other.name}' and '{name}' quote the same forward. Keep one."
            )
        for code in (
            code for code in named.group(1, 2) if np.isnan(curves.rates[:, currencies.index(code)]).all()
        ):
            raise InputError(
                f"{outrights.where}: '{name}' needs an interest rate for {code}. Add it to rates.csv, or set "
                "data.forward_prices to parity."
            )
        premium = np.log(column.values[:, 0] * spots_on[:, second] / spots_on[:, first])
        stale = ~np.isnan(premium) & ~_has_spot(exchange, named.group(1, 2), column.dates)
        if stale.any():
            found["forwards_without_spot"].append(
                f"{name} on {stale.sum()} dates, first {column.dates[stale][0]}"
            )
        own = Series(column.where, column.dates, column.names, np.where(stale, np.nan, premium)[:, None])
        parity = curves.calendar.lengths(tenor) * (growth[:, second] - growth[:, first])
        log_spot = np.log(curves.spot[:, first] / curves.spot[:, second])
        columns[key] = _Quotes(name, first, second, tenor, own.recent(0, dates), parity, log_spot)
    if not columns:
        raise InputError(
            f"{outrights.where}: no column can be used: {listed(found['forwards_left_out'])}. Correct the "
            "names, or set data.forward_prices to parity."
        )
    basis, unused = _basis(list(columns.values()), currencies, curves)
    found["forwards_left_out"] += [f"'{name}' follows from other columns" for name in unused]
    notes = {
        Note(kind, f"{file}: {_NOTES[kind].format(listed(items))}"): Extent()
        for kind, items in found.items()
        if items
    }
    for quotes in columns.values():
        if fault := _fault(quotes, curves):
            note = Note(fault[0], f"{file}: {_NOTES[fault[0]].format(f'{quotes.name} {fault[1]}')}")
            notes[note] = extent_of(fx={currencies[quotes.first], currencies[quotes.second]} - {"USD"})
    return basis, notes


def _has_spot(exchange: Series | None, codes: tuple[str, ...], dates: np.ndarray) -> np.ndarray:
    """The exchange rates are those of each date, or for a weekend, of its Friday."""
    fresh, weekday = np.ones(len(dates), dtype=bool), np.busday_offset(dates, 0, "backward")
    for code in set(codes) - {"USD"} if exchange else ():
        assert exchange is not None
        own = [at for at, name in enumerate(exchange.names) if code in (pair_named(name) or ())]
        fresh &= np.any([exchange.dates[exchange.last_rows(at, dates)] >= weekday for at in own], axis=0)
    return fresh


def _basis(columns: list[_Quotes], currencies: tuple[str, ...], curves: Curves) -> tuple[Basis, list[str]]:
    """A currency's curve comes from its dollar pairs, or else from a cross with a currency that has one.

    Also returns the columns that add nothing to those.
    """
    tenors = sorted({quotes.tenor for quotes in columns})
    lengths = np.column_stack([np.zeros(len(curves.rates)), *map(curves.calendar.lengths, tenors)])
    order = lengths.argsort(axis=1, kind="stable")
    knots = np.take_along_axis(lengths, order, axis=1)
    values, quoted = np.zeros((*knots.shape, len(currencies))), np.zeros(curves.rates.shape, dtype=bool)
    waiting, known = list(columns), list[int]()
    for anchor in dict.fromkeys(
        [*(at for at, code in enumerate(currencies) if code == "USD"), *range(len(currencies))]
    ):
        if anchor in known or not any(anchor in (each.first, each.second) for each in waiting):
            continue
        quoted[:, anchor], reached = True, [anchor]
        for source in reached:
            for other in range(len(currencies)):
                links = [each for each in waiting if {each.first, each.second} == {source, other}]
                if not links or other in reached:
                    continue
                gaps = np.full(knots.shape, np.nan)
                for each in links:
                    sign = 1 if each.first == other else -1
                    gaps[:, 1 + tenors.index(each.tenor)] = sign * (each.premium - each.parity)
                    waiting.remove(each)
                own = np.take_along_axis(gaps, order, axis=1) + values[..., source]
                quoted[:, other], values[..., other] = ~np.isnan(own).all(axis=1), _interpolated(knots, own)
                reached.append(other)
        known += reached
    basis = Basis(read_only(knots), read_only(values - values[..., :1]), read_only(quoted))
    return basis, [each.name for each in waiting]


def _interpolated(knots: Floats, values: Floats) -> Floats:
    """Each row with 0 at its first knot, straight lines over its gaps, and its last value carried on."""
    values, places = np.column_stack([np.zeros(len(values)), values[:, 1:]]), np.arange(knots.shape[1])
    given = ~np.isnan(values)
    below = np.maximum.accumulate(np.where(given, places, 0), axis=1)
    above = np.minimum.accumulate(np.where(given, places, len(places))[:, ::-1], axis=1)[:, ::-1]
    above = np.where(above == len(places), below, above)
    start, end, low, high = (
        np.take_along_axis(part, at, axis=1) for part in (knots, values) for at in (below, above)
    )
    return low + (high - low) * np.divide(
        knots - start, end - start, out=np.zeros_like(knots), where=end > start
    )


def _fault(quotes: _Quotes, curves: Curves) -> tuple[str, str] | None:
    """A squeeze is a few percent a year for some months. A wrong unit is far larger, or lasts throughout."""
    rows = np.flatnonzero(~np.isnan(quotes.premium - quotes.parity))
    if not len(rows):
        return None
    premium, parity, log_spot = quotes.premium[rows], quotes.parity[rows], quotes.log_spot[rows]
    gap, gap_if_inverted = np.abs(premium - parity), np.abs(premium + 2 * log_spot + parity)
    worst, years = int(gap.argmax()), quotes.tenor.years
    example = (
        f"is {np.exp(log_spot + premium)[worst]:.6g} on {curves.calendar.dates[rows[worst]]}, where parity "
        f"gives {np.exp(log_spot + parity)[worst]:.6g}"
    )
    # Only where the two interest rates differ by over a point can the premium's size and sign be judged.
    telling = np.abs(parity) > 0.01 * years
    multiple = np.median(premium[telling] / parity[telling]) if telling.sum() >= min(6, len(rows)) else 1.0
    wild = gap > 0.1 + 0.25 * years + np.abs(parity)
    if np.median(gap) > max(0.02 * years, 4 * np.median(gap_if_inverted)) or -2 < multiple < -0.5:
        return "forward_inverted", example
    if wild.any():
        return "forward_inverted" if gap_if_inverted[worst] < gap[worst] / 4 else "forward_scale", example
    if not 0.2 < abs(multiple) < 5 or np.median(gap) > 0.1 * years + np.median(np.abs(parity)):
        return "forward_scale", example
    return ("forward_far", example) if gap[worst] > 0.003 + 0.1 * years else None
