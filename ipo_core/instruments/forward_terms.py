"""The terms of one date's forwards: when new ones mature, and which old ones stay."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.conventions.pairs import Pairs
from ipo_core.instruments.forwards import Marks
from ipo_core.instruments.instrument import UNCHANGED
from ipo_core.instruments.overlay import overlay
from ipo_core.market.curves import Curve


@dataclass(frozen=True, eq=False)
class ForwardTerms:
    """A pair's target is split equally over the maturities. A new forward is its share less what stays."""

    pairs: Pairs
    maturities: tuple[float, ...]
    """The time to each: one, unless the hedge is a ladder."""
    open: Marks | None = None
    """The contracts that are not yet due."""
    paths: tuple[int, ...] = ()
    """Their number, if there are many."""

    @cached_property
    def nearest(self) -> Ints:
        """(open contracts,): the maturity that each counts toward."""
        return np.abs((self.open.left if self.open else np.zeros(0))[:, None] - self.maturities).argmin(
            axis=1
        )

    @cached_property
    def staying(self) -> Floats:
        """(maturities, ..., pairs): the open contracts' weights."""
        weights = np.zeros((len(self.maturities), *self.paths, len(self.pairs)))
        for maturity, sizes in zip(self.nearest.tolist(), self.open.sizes, strict=True) if self.open else ():
            weights[maturity] += sizes
        return weights

    def new(self, target: Floats) -> Floats:
        """(maturities, ..., pairs): the weights of the new forwards."""
        new = target / len(self.maturities) - self.staying
        return np.where((np.abs(new) <= UNCHANGED) & (self.staying != 0), 0.0, new) if self.open else new

    def by_maturity(self, curve: Curve, horizon: float) -> tuple[Floats, Floats]:
        """Each (maturities, currencies): net forwards f_k grow like deposits of g_k f_k + offset_k.

        With g(T) a leg's growth as a multiple of a deposit's, s_k what stays for maturity k, and L_j the legs
        of the open contracts j that count toward it:

            g_k = g(T_k),    offset_k = sum_j L_j g(T_j) - g_k x the net legs of s_k
        """
        growth = np.array([curve.basis_growth(left, horizon) for left in self.maturities])
        offset = -growth * overlay(self.pairs, self.staying)
        if self.open:
            own = [curve.basis_growth(left, horizon) for left in self.open.left.tolist()]
            np.add.at(offset, self.nearest, self.open.legs * own)
        return growth, offset

    def at_horizon(self, curve: Curve, horizon: float) -> tuple[Floats | float, Floats | float]:
        """The same for the net forwards of all maturities together."""
        if curve.basis is None and not self.open:
            return 1.0, 0.0
        growth, offset = self.by_maturity(curve, horizon)
        return growth.mean(axis=0), offset.sum(axis=0) if self.open else 0.0


def legs_as_deposits(marks: Marks, curve: Curve, horizon: float) -> Floats:
    """(currencies,): the deposits that would be worth the same as these contracts at the horizon."""
    return (marks.legs * [curve.basis_growth(left, horizon) for left in marks.left.tolist()]).sum(axis=0)
