"""Options as a bank confirms them: on a pair, by the amount of its first currency, with real dates."""

import datetime as dt
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ipo_core.conventions.currencies import in_market_order
from ipo_core.instruments.options import Options
from ipo_core.market.market import Market

_STRIKE_DIGITS = 6


class OptionDeal(NamedTuple):
    """The right to buy or sell `amount` of the first currency for the second. One of the two is the base."""

    first: int
    """An index into the market's currencies, as is `second`."""
    second: int
    sign: float
    """1 for a call on the first currency, and -1 for a put."""
    amount: float
    """Below 0 is sold."""
    strike: float
    expiry: dt.date
    value_date: dt.date
    """That of its delivery."""
    left: float
    """The time to it, in the calendar's unit."""
    leg: str = ""
    """The name of the programme's leg, if it is new."""

    @classmethod
    def quoted(cls, unit: Options, item: int, codes: Sequence[str], **dates: Any) -> "OptionDeal":
        """One of the ledger's in market order, for an amount of 1 of the foreign currency."""
        currency, sign, strike = (
            int(unit.currencies[item]),
            float(unit.signs[item]),
            float(unit.strikes[item]),
        )
        if in_market_order(codes[currency], codes[0]):
            return cls(
                currency, 0, sign, 1.0, float(f"{strike:.{_STRIKE_DIGITS}g}"), **dates, leg=unit.names[item]
            )
        rate = float(f"{1 / strike:.{_STRIKE_DIGITS}g}")
        return cls(0, currency, -sign, 1 / rate, rate, **dates, leg=unit.names[item])

    @property
    def currency(self) -> int:
        """The foreign one."""
        return max(self.first, self.second)

    @property
    def kind(self) -> str:
        return "call" if self.sign > 0 else "put"

    def contract(self, market: Market) -> Options:
        """A call on the base is a put on the foreign currency."""
        sign, amount, strike = self.sign, self.amount, self.strike
        if self.first == 0:
            sign, amount, strike = -sign, amount * strike, 1 / strike
        kind = "call" if sign > 0 else "put"
        name = self.leg or f"{market.currencies[self.currency]} {kind} {self.strike:g} {self.expiry}"
        signs, strikes, amounts = np.array([[sign], [strike], [amount]])
        due = market.curve().time + self.left
        return Options((name,), np.array([self.currency]), signs, strikes, amounts, due, expiry=self.expiry)

    def terms(self) -> dict[str, Any]:
        """Its own columns of orders and holdings."""
        return {
            "option_type": self.kind,
            "strike": self.strike,
            "expiry": self.expiry,
            "value_date": self.value_date,
        }
