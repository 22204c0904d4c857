"""Currency forwards, in a slot for each maturity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ipo_core.arrays import Bools, Floats
from ipo_core.conventions.pairs import Pairs
from ipo_core.instruments.instrument import Contract
from ipo_core.instruments.state import MarketState
from ipo_core.market.market import Market
from ipo_core.pathwise import PerPath, any_item

_CANCELLED = 1e-12


@dataclass(eq=False)
class Forwards(Contract):
    """For each pair, a fixed amount of both currencies. Paying is negative."""

    pairs: Pairs
    due: float
    amounts: Floats
    """(..., pairs): of each pair's first currency."""
    counter_amounts: Floats
    """Of its second."""

    def __post_init__(self) -> None:
        self.net_amounts: Floats = (
            self.amounts @ self.pairs.first.T + self.counter_amounts @ self.pairs.second.T
        )
        """(..., currencies): the sum of both."""

    @classmethod
    def struck(cls, pairs: Pairs, due: float, sizes: Floats, present_value: Floats) -> "Forwards":
        """New forwards: each is worth nothing, and its first leg is worth its size in the base."""
        return cls(
            pairs, due, sizes / present_value[..., pairs.bought], -sizes / present_value[..., pairs.sold]
        )

    def legs(self, state: MarketState) -> Floats:
        return self.net_amounts * state.present_value(self.due)

    def sizes(self, present_value: Floats) -> Floats:
        """(..., pairs): what the first legs are worth, if one unit of each currency is worth this."""
        return self.amounts * present_value[..., self.pairs.bought]

    def values(self, state: MarketState) -> Floats:
        present_value = state.present_value(self.due)
        return self.sizes(present_value) + self.counter_amounts * present_value[..., self.pairs.sold]

    def touching(self, currencies: Bools) -> Bools:
        return self.pairs.touching(currencies)

    @property
    def is_open(self) -> PerPath:
        return any_item(np.logical_or(self.amounts, self.counter_amounts))

    def scaled(self, factor: PerPath | Floats) -> "Forwards":
        return Forwards(self.pairs, self.due, self.amounts * factor, self.counter_amounts * factor)

    @property
    def slot(self) -> object:
        return self.due

    def plus(self, other: "Forwards") -> "Forwards":
        amounts = self.amounts + other.amounts
        amounts[np.abs(amounts) <= _CANCELLED * np.abs(self.amounts)] = 0.0
        return Forwards(self.pairs, self.due, amounts, self.counter_amounts + other.counter_amounts)

    @staticmethod
    def gains(held: Sequence[tuple[range, "Forwards"]], market: Market, rows: slice) -> list[Floats]:
        """Each (periods, ..., currencies): the carry, the basis and the gain on the spot.

        `held` has the rows on which each is held. A leg worth L grows to L x p x b x X: p is the change in
        its discount factor by parity, b that in the basis, and X the currency's. So it gains L (p - 1),
        L p (b - 1) and L p b (X - 1). The carry is what exceeds the base's, which has the interest on all.
        """
        count, lengths = len(market.universe.currencies), [len(own) for own, _ in held]
        at = np.array([row for own, _ in held for row in own], dtype=np.intp)
        dues = np.repeat([each.due for _, each in held], lengths)
        amounts = np.repeat([each.net_amounts for _, each in held], lengths, axis=0)
        (parity, basis), (parity_next, basis_next) = (
            market.curves.discounts(each, dues, count) for each in (at, at + 1)
        )
        spot, spot_next = market.curves.spot[at, ..., :count], market.curves.spot[at + 1, ..., :count]
        legs, by_parity, by_basis = amounts * spot * parity * basis, parity_next / parity, basis_next / basis
        carry, grown = legs * (by_parity - by_parity[..., :1]), legs * by_parity
        carry[..., 0] = legs.sum(axis=-1) * (by_parity[..., 0] - 1)
        parts = carry, grown * (by_basis - 1), grown * by_basis * (spot_next / spot - 1)
        shape = rows.stop - 1 - rows.start, len(at)
        by_period = sparse.csr_array((np.ones(len(at)), (at - rows.start, np.arange(len(at)))), shape)
        return [(by_period @ part.reshape(len(at), -1)).reshape(-1, *part.shape[1:]) for part in parts]


@dataclass(frozen=True, eq=False)
class Marks:
    """What open forwards are worth on one date, as shares of wealth."""

    left: Floats
    """(contracts,): the time to each one's maturity."""
    legs: Floats
    """(contracts, ..., currencies)"""
    sizes: Floats
    """(contracts, ..., pairs)"""

    @classmethod
    def of(cls, contracts: Sequence[Forwards], state: MarketState, wealth: PerPath) -> "Marks":
        shares = [(each, state.present_value(each.due) / wealth) for each in contracts]
        return cls(
            np.array([each.due - state.curve.time for each in contracts]),
            np.array([each.net_amounts * share for each, share in shares]),
            np.array([each.sizes(share) for each, share in shares]),
        )
