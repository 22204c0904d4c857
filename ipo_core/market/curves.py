"""Accrual, discounting and forward rates: the one place that turns interest rates and quotes into prices.

With i a currency's interest for one unit of time, and b(T) its basis against the base, the forward rate and
the present value of one unit that is due after T are

    F(T)      = spot x ((1 + i_base) / (1 + i))^T x exp(b(T))
    F(T) D(T) = spot x (1 + i)^-T x exp(b(T)),          where D(T) = (1 + i_base)^-T.

Under covered interest parity b is 0. Time is in the calendar's unit: periods, or days on a daily calendar.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.market.calendar import Calendar
from ipo_core.pathwise import per_date


@dataclass(frozen=True, eq=False)
class Basis:
    """ln(quoted forward / parity's forward) against the base: linear between knots, and flat beyond them."""

    knots: Floats
    """(dates, knots): ascending times, the first of them 0."""
    values: Floats
    """(dates, knots, currencies)"""
    quoted: Bools
    """(dates, currencies): the currency has a quote, or is the one that the others are quoted against."""

    def at(self, rows: Ints | int, times: Floats | float) -> Floats:
        """(..., currencies), for rows and times of one shape."""
        knots = self.knots[rows]
        above = (knots[..., 1:-1] < np.asarray(times)[..., None]).sum(axis=-1) + 1
        start, end = self.knots[rows, above - 1], self.knots[rows, above]
        share = np.minimum(np.maximum((times - start) / np.maximum(end - start, 1e-12), 0.0), 1.0)[..., None]
        return (1 - share) * self.values[rows, above - 1] + share * self.values[rows, above]


class Curve(NamedTuple):
    """One date's prices for money that is due later. Arrays are (..., currencies), with the base first."""

    row: int
    time: float
    """The date itself. Every other time here is a length from that date."""
    spot: Floats
    """Units of the base for one unit."""
    rates: Floats
    """The interest for one unit of time, as a decimal."""
    basis: Basis | None = None

    def growth(self, time: float) -> Floats:
        """(1 + i)^T: what a deposit of one unit grows to in its own currency."""
        return (1.0 + self.rates) ** time

    def log_basis(self, time: float) -> Floats:
        count = self.spot.shape[-1]
        return np.zeros(count) if self.basis is None else self.basis.at(self.row, time)[:count]

    def discounts(self, time: float) -> Floats:
        """F(T) D(T) / spot: each currency's discount factor, with its basis."""
        return self.growth(-time) * np.exp(self.log_basis(time))

    def present_value(self, time: float) -> Floats:
        """F(T) D(T): the base value today of one unit that is due after `time`."""
        value = self.spot * self.growth(-time)
        return value if self.basis is None else value * np.exp(self.log_basis(time))

    def outright(self, first: int, second: int, time: float) -> float:
        """The forward rate, in units of the second currency for one of the first."""
        value = self.present_value(time)
        return float(value[first] / value[second])

    def basis_growth(self, left: float, horizon: float) -> Floats:
        """A leg's growth over the horizon on today's curve, as a multiple of a deposit's.

        A leg that is due before the horizon is taken as rolled on at the same basis a year.
        """
        if 0 < left < horizon:
            return np.exp(-self.log_basis(left) * horizon / left)
        return np.exp(self.log_basis(left - horizon) - self.log_basis(left))


@dataclass(frozen=True, eq=False)
class Curves:
    """The curves of all of a market's dates."""

    calendar: Calendar
    spot: Floats
    """(dates, currencies)"""
    rates: Floats
    """(dates, currencies): the interest for one unit of time from the date on, as a decimal."""
    basis: Basis | None = None
    """None under parity."""

    def at(self, row: int, currencies: int | None = None) -> Curve:
        """The curve of one date, for the first so many currencies or for all."""
        row %= len(self.rates)
        time = self.calendar.time(row)
        return Curve(
            row, time, self.spot[row, ..., :currencies], self.rates[row, ..., :currencies], self.basis
        )

    def accrual(self, first_row: int, last_row: int) -> Floats:
        """(steps, ..., currencies): the simple interest that cash earns in each step between the rows."""
        steps = np.diff(self.calendar.times[first_row : last_row + 1])
        return self.rates[first_row:last_row] * per_date(steps[:, None], self.rates)

    def discounts(self, rows: Ints, dues: Floats, currencies: int) -> tuple[Floats, Floats]:
        """(1 + i)^-T and exp(b(T)) of the first so many currencies, for a due time to go with each row."""
        left = dues - self.calendar.times[rows]
        parity = (1.0 + self.rates[rows, ..., :currencies]) ** -per_date(left[:, None], self.rates)
        basis = np.zeros((len(rows), 1)) if self.basis is None else self.basis.at(rows, left)[:, :currencies]
        return parity, per_date(np.exp(basis), parity)

    def until(self, row: int) -> "Curves":
        past, basis = slice(row + 1), self.basis
        basis = basis and Basis(basis.knots[past], basis.values[past], basis.quoted[past])
        return Curves(self.calendar, self.spot[past], self.rates[past], basis)

    def reordered(self, currencies: list[int]) -> "Curves":
        basis = self.basis and Basis(
            self.basis.knots, self.basis.values[..., currencies], self.basis.quoted[:, currencies]
        )
        return Curves(self.calendar, self.spot[:, currencies], self.rates[:, currencies], basis)
