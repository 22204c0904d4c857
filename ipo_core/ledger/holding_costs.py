"""What holding a book costs: fees on longs and on shorts, the rolls of futures, and the spread on a loan."""

from typing import NamedTuple, TypeVar

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.pathwise import PerPath, total
from ipo_core.solvers.linear import Linear

_Amounts = TypeVar("_Amounts", Floats, Linear)


class HoldingRates(NamedTuple):
    """A year."""

    holding: Floats
    """(assets,), as are `borrow` and `roll`."""
    borrow: Floats
    roll: Floats
    funding_spread: float

    def charges(self, long: _Amounts, short: _Amounts, borrowed: _Amounts) -> tuple[_Amounts, ...]:
        """Each field's cost for a year, by item. No amount is negative."""
        return (
            long * self.holding,
            short * self.borrow,
            (long + short) * self.roll,
            borrowed * self.funding_spread,
        )

    def on_book(self, assets: Floats, free_cash: PerPath) -> tuple[Floats, ...]:
        """The same from (..., assets) signed values, and base cash less the margin."""
        borrowed = np.maximum(-free_cash, 0.0).reshape(*assets.shape[:-1], 1)
        return self.charges(assets.clip(0), (-assets).clip(0), borrowed)

    def total(self, assets: Floats, free_cash: PerPath) -> PerPath:
        return total(np.concatenate(self.on_book(assets, free_cash), axis=-1))
