"""Accrual, discounting and forward rates: the one place that turns interest rates into prices."""

from dataclasses import dataclass, replace

from ipo_core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """One date's prices for money that is due later. Arrays are (currencies,), with the base first."""

    time: float
    """The date itself, counted in periods. Every other time here is a length from that date."""
    spot: Floats
    """Units of the base for one unit."""
    rates: Floats
    """The interest for one period, as a decimal."""

    def growth(self, time: float) -> Floats:
        """(1 + i)^T: what a deposit of one unit grows to in its own currency."""
        return (1.0 + self.rates) ** time

    def discount(self, time: float) -> Floats:
        """What one unit due after `time` is worth today in its own currency: F(T) D(T) / spot."""
        return self.growth(-time)

    def present_value(self, time: float) -> Floats:
        """F(T) D(T): the same in the base."""
        return self.spot * self.discount(time)

    def outright(self, first: int, second: int, time: float) -> float:
        """The forward rate, in units of the second currency for one of the first."""
        value = self.present_value(time)
        return float(value[first] / value[second])


@dataclass(frozen=True, eq=False)
class Curves:
    """The curves of all of a market's dates. Forward rates follow covered interest parity."""

    spot: Floats
    """(dates, currencies)"""
    rates: Floats
    """(dates, currencies): the interest for the period that starts on the date, as a decimal."""

    def at(self, row: int, currencies: int | None = None) -> Curve:
        """The curve of one date, for the first so many currencies or for all."""
        return Curve(row % len(self.rates), self.spot[row, :currencies], self.rates[row, :currencies])

    def accrual(self, rows: int | slice) -> Floats:
        """(..., currencies): the interest that cash earns over the period that starts on each row."""
        return self.rates[rows]

    def until(self, row: int) -> "Curves":
        return replace(self, spot=self.spot[: row + 1], rates=self.rates[: row + 1])
