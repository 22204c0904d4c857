"""Liabilities as dated payments, valued on their currencies' yield curves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats, interpolated
from ipo_core.errors import InputError, Note
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.flows import read_flows
from ipo_core.market.calendar import Dates
from ipo_core.market.market import Market
from ipo_core.market.yields import years_between

KEY_TENORS = np.array([1.0, 5.0, 10.0, 20.0, 30.0])
"""Of the zero bonds that stand for the payments in scenarios and past episodes."""


class PresentValues(NamedTuple):
    """One currency's payments that lie ahead on some date."""

    years: Floats
    """(payments,): until each."""
    values: Floats
    """(..., payments): in the base."""

    def in_key_bonds(self) -> Floats:
        """(KEY_TENORS,): values that have the same sum and duration.

        A payment is split between its two neighbours. Beyond them it is split between the first and the last.
        """
        shares = interpolated(self.years, KEY_TENORS)
        beyond = (self.years - KEY_TENORS @ shares) / np.ptp(KEY_TENORS)
        shares[0] -= beyond
        shares[-1] += beyond
        return np.asarray(shares @ self.values)


class Valuation(dict[str, PresentValues]):
    """By currency, on one date of one path."""

    @property
    def worth(self) -> float:
        return float(sum(each.values.sum() for each in self.values()))

    @property
    def duration(self) -> float:
        return float(sum(each.years @ each.values for each in self.values())) / self.worth

    def shocked(self, shifts: Mapping[str, float], moves: Mapping[str, float]) -> float:
        """Their return if yields rise by `shifts` and currencies by `moves`."""
        after = sum(
            np.exp(-shifts.get(code, 0.0) * each.years) @ each.values * (1 + moves.get(code, 0.0))
            for code, each in self.items()
        )
        return float(after) / self.worth - 1


@dataclass(frozen=True, eq=False)
class Benefits:
    payments: Mapping[str, tuple[Dates, Floats]]
    """By currency: the days after the start, and what is owed on each."""
    notes: tuple[Note, ...] = ()

    @classmethod
    def read(
        cls, path: Path, growth: float, market: Market, first_row: int, dialect: Dialect | None
    ) -> "Benefits":
        """The amounts grow at this rate a year from the start."""
        table, notes = read_flows(path, market.universe.base, dialect)
        start = market.dates[first_row]
        for line, amount in table["amount"][table["amount"] < 0].head(1).items():
            raise InputError(
                f"{path}, line {line}: the amount is {amount:,g}, but what is owed is positive. Change the "
                "sign. Contributions go under `backtest.flows`."
            )
        payments = {}
        for code, own in table[(table["date"] > start) & (table["amount"] > 0)].groupby("currency"):
            try:
                _require_prices(market, str(code), first_row)
            except InputError as error:
                raise InputError(f"{path}, line {own.index[0]}: {error}") from None
            by_day = own.groupby("date")["amount"].sum()
            days = by_day.index.to_numpy().astype("datetime64[D]")
            payments[str(code)] = days, by_day.to_numpy() * (1 + growth) ** years_between(start, days)
        if not payments:
            raise InputError(
                f"{path}: nothing is owed after {start}. Add the later payments, or start earlier."
            )
        return cls(payments, tuple(notes))

    def __iter__(self) -> Iterator[tuple[np.datetime64, str, float]]:
        for code, (days, amounts) in self.payments.items():
            yield from ((day, code, amount) for day, amount in zip(days, amounts.tolist(), strict=True))

    def on(self, market: Market, row: int) -> Valuation:
        """Each later payment is worth amount x exp(-rate x t), with t in days over 365.25."""
        found = Valuation()
        for code, (days, amounts) in self.payments.items():
            later = days.searchsorted(market.dates[row], "right")
            years = years_between(market.dates[row], days[later:])
            spot = market.fx[row, ..., market.currencies.index(code), None]
            discounts = np.exp(-years * market.yields[code].at(row, years))
            found[code] = PresentValues(years, spot * amounts[later:] * discounts)
        return found


def _require_prices(market: Market, code: str, row: int) -> None:
    if code not in market.yields:
        raise InputError(
            f"{market.source} has no yield curve for {code}. Add columns such as '{code} 10Y' to its "
            "yields.csv, or give the payments' `currency`."
        )
    if np.isnan(market.yields[code].rates[row, 0]):
        raise InputError(
            f"yields.csv has no curve for {code} on or before {market.dates[row]}, and a later one is never "
            "used. Add earlier rows, or start later."
        )
    if code not in market.currencies or np.isnan(market.fx[row, market.currencies.index(code)]):
        raise InputError(f"fx.csv has no rate for {code} on or before {market.dates[row]}. Add one.")
