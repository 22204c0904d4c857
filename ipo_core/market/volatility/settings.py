"""The keys of `data` that say how volatilities are quoted, and how to price a pair that has none."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ipo_core.conventions.currencies import in_market_order
from ipo_core.market.currencies import pair_named
from ipo_core.settings import Number, PositiveCount, Settings


def quoted_pair(first: str, second: str) -> str:
    return first + second if in_market_order(first, second) else second + first


def _a_pair(name: str) -> str:
    if not (pair := pair_named(name)) or len(name) == 3 or pair[0] == pair[1]:
        raise ValueError(f"'{name}' is not a pair. Write two currencies, as in USDMXN")
    return quoted_pair(*pair)


class PairConventions(Settings):
    """How one pair's volatilities are quoted, and what its deltas mean."""

    delta: Literal["spot", "forward"] | None = None
    """Default: spot deltas up to one year, and forward deltas beyond."""
    premium_adjusted: bool | None = None
    """Default: yes, unless the pair's second currency is the dollar."""
    atm: Literal["straddle", "forward"] = "straddle"
    """At the money is the strike of the delta-neutral straddle, or the forward rate."""
    butterflies: Literal["broker", "smile"] | None = None
    """Default: `data.butterflies`."""


class VolatilityModel(Settings):
    """Prices options on a pair that has no quotes."""

    shorthand: ClassVar[str] = "method"

    method: Literal["dollar_pairs", "realised"]
    """A cross from the smiles of its two dollar pairs and a correlation, or any pair from its realised
    volatility, without a smile."""
    correlation: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    """For `dollar_pairs`: of the two currencies' moves, both in dollars for one unit. Default: trailing."""
    window: Annotated[PositiveCount, Field(ge=6)] | None = None
    """The returns behind a trailing correlation or a realised volatility. Default: a year's, and at least
    36."""
    premium: Annotated[Number, Field(ge=0, le=0.25)] | None = None
    """Added to the volatility, as a decimal: 1% is one point. `realised` needs it."""

    @model_validator(mode="after")
    def _keys_have_a_use(self) -> Self:
        if self.method == "realised" and (self.premium is None or self.correlation is not None):
            raise ValueError("`realised` takes a `premium`, such as 1%, and no `correlation`")
        if self.correlation is not None and self.window:
            raise ValueError("a stated correlation has no window. Remove one of them")
        return self


class Quoting(Settings):
    butterflies: Literal["broker", "smile"] = "broker"
    """The butterflies of volatilities.csv are brokers' strangles, or smile strangles."""
    conventions: dict[Annotated[str, AfterValidator(_a_pair)], PairConventions] = Field(default={})
    """By pair, where they are not those of the major pairs."""
    volatility_model: VolatilityModel | None = None
    """How to price options on a pair, or a date, without quotes. Without it, that is an error."""

    def of_pair(self, pair: str) -> PairConventions:
        """With the defaults filled in, but for `delta`."""
        usual = {"premium_adjusted": pair[3:] != "USD", "butterflies": self.butterflies}
        stated = self.conventions[pair].model_dump(exclude_none=True) if pair in self.conventions else {}
        return PairConventions.model_validate(usual | stated)
