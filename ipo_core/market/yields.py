"""Yield curves: continuously compounded zero rates, linear in tenor and flat beyond the quoted ones."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats, interpolated, read_only
from ipo_core.errors import InputError, Note
from ipo_core.market.calendar import Dates
from ipo_core.market.frames import Series, listed

KNOTS = np.array([2.0, 10.0, 30.0])
"""The tenors whose yields a projection draws."""
_COLUMN = re.compile(r"(?:([A-Z]{3})[ _.:/-]*)?([0-9]+(?:[.,][0-9]+)?)[ _-]?(Y|YRS?|YEARS?|M|MO|MONTHS?|W)")
_A_YEAR = {"Y": 1, "M": 12, "W": 52}
_LEAST_PERCENT, _MOST_PERCENT = 0.25, 40
"""No real curve stays below the first on all dates and tenors, or above the second on most dates."""


def years_between(first: Dates | np.datetime64, last: Dates) -> Floats:
    return np.asarray((last - first) / np.timedelta64(1, "D") / 365.25)


class Projected(NamedTuple):
    """How a curve goes on from its last quotes."""

    age: Floats
    """(dates,): the years since then. Each zero bond keeps its yield as it ages, but for the shocks."""
    shocks: Floats
    """(dates, ..., KNOTS)"""


@dataclass(frozen=True, eq=False)
class YieldCurve:
    """One currency's, on a market's dates."""

    tenors: Floats
    """In years, ascending."""
    rates: Floats
    """(dates, tenors): decimals. A date without quotes has the last curve, and NaN means none yet."""
    quoted: Bools
    """(dates,): the curve is from that date's own period."""
    projected: Projected | None = None

    def at(self, row: int, years: Floats) -> Floats:
        """(..., years): the zero rates for these times to maturity."""
        if self.projected is None:
            return np.interp(years, self.tenors, self.rates[row])
        loadings = interpolated(years, KNOTS)
        centre = np.interp(years + self.projected.age[row], self.tenors, self.rates[row])
        return np.asarray(centre + self.projected.shocks[row] @ loadings)

    def history(self, years: Floats) -> Floats:
        """(dates, ..., years)"""
        return np.array([self.at(row, years) for row in range(len(self.rates))])

    def bond_growth(self, dates: Dates, durations: Floats) -> Floats:
        """(dates - 1, ..., durations): of a zero bond that is bought on each date, and sold on the next."""
        left = (durations - years_between(dates[:-1], dates[1:])[:, None]).clip(0)
        sold = np.array([years * self.at(row, years) for row, years in enumerate(left, 1)])
        return np.asarray(np.exp(durations * self.history(durations)[:-1] - sold))

    def rows(self, rows: slice) -> "YieldCurve":
        projected = self.projected and Projected(*(part[rows] for part in self.projected))
        return replace(self, rates=self.rates[rows], quoted=self.quoted[rows], projected=projected)


def tenor_named(column: str) -> tuple[str | None, float] | None:
    """The currency, if any, and the years of a column such as `GBP 10Y` or `6M`."""
    if found := _COLUMN.fullmatch(column.strip().upper()):
        years = float(found[2].replace(",", ".")) / _A_YEAR[found[3][0]]
        return (found[1], years) if 0 < years <= 100 else None
    return None


def yield_curves(series: Series, dates: Dates, file: str) -> tuple[dict[str, YieldCurve], list[Note]]:
    """By currency, from a table in percent."""
    columns, unread = defaultdict[str, dict[float, int]](dict), []
    for at, name in enumerate(series.names):
        currency, years = tenor_named(name) or (None, 0.0)
        if currency is None:
            unread.append(name)
        elif (first := columns[currency].setdefault(years, at)) != at:
            raise InputError(f"{series.where}: '{series.names[first]}' and '{name}' are one tenor. Keep one.")
    curves = {currency: _curve(series, dict(sorted(own.items())), dates) for currency, own in columns.items()}
    message = f"{file}: columns that are not named like 'GBP 10Y' are left out: {listed(unread)}."
    return curves, [Note("not_listed", message)] if unread else []


def _curve(series: Series, columns: dict[float, int], dates: Dates) -> YieldCurve:
    tenors, percent = np.array(list(columns)), series.values[:, list(columns.values())]
    for own in percent:
        if not (known := ~np.isnan(own)).all() and known.any():
            own[:] = np.interp(tenors, tenors[known], own[known])
    filled = Series(series.where, series.dates, tuple(map(str, tenors)), percent)
    rates = np.column_stack([filled.known(at, dates) for at in range(len(tenors))]) / 100
    return YieldCurve(tenors, read_only(rates), ~np.isnan(filled.observed(0, dates)))


def wrong_units(series: Series) -> Iterator[tuple[str, str, str]]:
    """The kind of finding, the currency and the evidence, for a table that should be in percent."""
    columns = defaultdict[str, list[tuple[float, int]]](list)
    for at, name in enumerate(series.names):
        if (named := tenor_named(name)) and named[0] and np.nan_to_num(series.values[:, at]).any():
            columns[named[0]].append((named[1], at))
    for currency, own in columns.items():
        places = [at for _, at in sorted(own)]
        sizes = np.abs(series.values[:, places])
        highest = np.fmax.reduce(sizes, axis=1)
        days, highest = series.dates[~np.isnan(highest)], highest[~np.isnan(highest)]
        if highest.max() < _LEAST_PERCENT:
            yield "rates_in_decimals", currency, f"no yield of {currency} is above {highest.max():.4g}"
        elif np.median(highest) > _MOST_PERCENT:
            yield "rates_in_basis_points", currency, f"the {currency} curve is near {np.median(highest):.4g}"
        for row in np.flatnonzero(_is_hundredfold(highest[1:], highest[:-1]))[:1]:
            yield (
                "rates_in_decimals",
                currency,
                f"the {currency} curve jumps a hundredfold on {days[row + 1]}",
            )
        for at, (first, second) in enumerate(pairwise(places)):
            both = ~np.isnan(sizes[:, at : at + 2]).any(axis=1)
            if both.any() and _is_hundredfold(*sizes[both, at : at + 2].T).mean() > 0.9:
                names = f"'{series.names[first]}' and '{series.names[second]}'"
                yield "rates_in_decimals", currency, f"{names} are a hundredfold apart"


def _is_hundredfold(one: Floats, other: Floats) -> Bools:
    low, high = np.minimum(one, other), np.maximum(one, other)
    return np.asarray((high > 1) & (high > 50 * low) & (high < 200 * low))
