"""The pool of base cash that backs the hedges: its keys, and its size."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from ipo_core.errors import InputError
from ipo_core.ledger.weights import Weights
from ipo_core.pathwise import PerPath, at_least, base_of
from ipo_core.settings import Probability, Settings, Share, one_or_more


class Collateral(Settings):
    """Sizes are shares of wealth. The pool is base cash, less any net loss on the open contracts."""

    floor: Share | None = None
    """A pool under this on any date is a collateral call."""
    target: Share | None = None
    """What a call or a release brings the pool to."""
    ceiling: Share | None = None
    """A pool above this is released, and buys the assets of `from`. Default: gains stay in the pool."""
    sources: Annotated[list[str], BeforeValidator(one_or_more)] = Field(default=[], alias="from")
    """The assets, classes or tags that a call sells in proportion, frozen or not. Default: all but private
    assets and futures."""
    probability: Probability = 0.95
    """That with which the `collateral_buffer` of a projection suffices."""

    @property
    def band(self) -> tuple[float, float, float] | None:
        """The floor, the target and the ceiling. None if the block is empty."""
        if self.floor is None and self.target is None and self.ceiling is None and not self.sources:
            return None
        if self.floor is None or self.target is None:
            raise InputError("give both `floor` and `target`, such as 2% and 5%.")
        ceiling = float("inf") if self.ceiling is None else self.ceiling
        if not self.floor <= self.target <= ceiling or self.target == 1:
            raise InputError("`target` must be from `floor` to any `ceiling`, and under 100%. Correct one.")
        return self.floor, self.target, ceiling


def unrealised_loss(gain: PerPath) -> PerPath:
    """A gain is no collateral until it is paid."""
    return at_least(-gain, 0.0)


def pool_of(weights: Weights) -> PerPath:
    premiums = weights.new_options.value if weights.new_options else 0.0
    return base_of(weights.cash) - unrealised_loss(weights.gain + premiums)
