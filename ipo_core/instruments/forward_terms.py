"""The terms of one date's forwards: when new ones mature, and which old ones stay."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.conventions.pairs import Pairs
from ipo_core.instruments.forwards import Marks
from ipo_core.instruments.overlay import overlay
from ipo_core.ledger.costs import UNCHANGED
from ipo_core.market.curves import Curve


@dataclass(frozen=True, eq=False)
class ForwardTerms:
    """A pair's target is split equally over the maturities. A new forward is its share less what stays."""

    pairs: Pairs
    maturities: tuple[float, ...]
    """The time to each: one, unless the hedge is a ladder."""
    open: Marks | None = None
    """The contracts that are not yet due."""

    @cached_property
    def staying(self) -> Floats:
        """(maturities, pairs): the open contracts' weights, each counted toward its nearest maturity."""
        weights = np.zeros((len(self.maturities), len(self.pairs)))
        if self.open:
            nearest = np.abs(self.open.left[:, None] - self.maturities).argmin(axis=1)
            np.add.at(weights, nearest, self.open.sizes)
        return weights

    def new(self, target: Floats) -> Floats:
        """(maturities, pairs): the weights of the new forwards."""
        new = target / len(self.maturities) - self.staying
        return np.where((np.abs(new) <= UNCHANGED) & (self.staying != 0), 0.0, new) if self.open else new

    def at_horizon(self, curve: Curve, horizon: float) -> tuple[Floats | float, Floats | float]:
        """(scale, offset): net forwards f by currency grow like deposits of scale x f + offset.

        With g(T) a leg's growth as a multiple of a deposit's, s_k what stays for maturity k, and L_j the legs
        of open contract j:

            scale = mean over k of g(T_k),    offset = sum_j L_j g(T_j) - sum_k g(T_k) x the net legs of s_k
        """
        if curve.basis is None and not self.open:
            return 1.0, 0.0
        growth = np.array([curve.basis_growth(left, horizon) for left in self.maturities])
        if not self.open:
            return growth.mean(axis=0), 0.0
        replaced = (growth * overlay(self.pairs, self.staying)).sum(axis=0)
        return growth.mean(axis=0), legs_as_deposits(self.open, curve, horizon) - replaced


def legs_as_deposits(marks: Marks, curve: Curve, horizon: float) -> Floats:
    """(currencies,): the deposits that would be worth the same as these contracts at the horizon."""
    return (marks.legs * [curve.basis_growth(left, horizon) for left in marks.left.tolist()]).sum(axis=0)
