"""What holding a book costs: fees on longs, borrowing fees on shorts, and the spread on borrowed cash."""

from typing import NamedTuple, TypeVar

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.pathwise import PerPath, total
from ipo_core.solvers.linear import Linear

_Amounts = TypeVar("_Amounts", Floats, Linear)


class HoldingRates(NamedTuple):
    """A year."""

    holding: Floats
    """(assets,), as is `borrow`."""
    borrow: Floats
    funding_spread: float

    def charges(self, long: _Amounts, short: _Amounts, borrowed: _Amounts) -> tuple[_Amounts, ...]:
        """Each field's cost for a year, by item. No amount is negative."""
        return long * self.holding, short * self.borrow, borrowed * self.funding_spread

    def on_book(self, assets: Floats, free_cash: PerPath) -> tuple[Floats, ...]:
        """The same from (..., assets) signed values, and base cash less the margin."""
        borrowed = np.maximum(-free_cash, 0.0).reshape(*assets.shape[:-1], 1)
        return self.charges(assets.clip(0), (-assets).clip(0), borrowed)

    def total(self, assets: Floats, free_cash: PerPath) -> PerPath:
        return total(np.concatenate(self.on_book(assets, free_cash), axis=-1))
