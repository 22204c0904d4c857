"""The `means` and `forecasts` keys of a strategy's scenarios."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ipo_core.importer.dialect import Dialect
from ipo_core.instruments.hedging import HedgeRatio
from ipo_core.mandate.mandate import Weight
from ipo_core.market.signals import InformationCoefficient, SignalWeights
from ipo_core.scenarios.views.statements import comparisons
from ipo_core.settings import Count, Number, Positive, Settings, Share, UserPath, one_or_more

_RISK_AVERSION = 2.5


def _on_one_mean(text: str) -> str:
    if any(view.function != "mean" or view.side for view in comparisons(text)):
        raise ValueError(
            "Black-Litterman takes views such as mean(US_EQ) == 6%. Put any other under scenarios.views"
        )
    return text


class MeanView(Settings):
    shorthand: ClassVar[str] = "view"

    view: Annotated[str, AfterValidator(_on_one_mean)]
    """Such as `mean(US_EQ) == 6%` or `mean(DE_EQ) - mean(UK_EQ) == 2%`."""
    confidence: Annotated[Number, Field(gt=0, le=1)] = 0.5
    """The share of the way from the prior to the view that its mean would move, were it the only view."""


class Means(Settings):
    shorthand: ClassVar[str] = "assets"

    assets: Literal["sample", "shrunk", "equilibrium"] = "sample"
    """`shrunk` is the Bayes-Stein estimator. `equilibrium` gives the means at which the market portfolio is
    the best."""
    currencies: Literal["sample", "shrunk", "equilibrium", "forward", "random_walk"] | None = None
    """As for assets; or `forward`, which expects the forward rate; or `random_walk`, which expects today's
    spot. Default: as `assets`."""
    signals: SignalWeights = Field(default={})
    """Some of `carry`, `momentum` and `value`, or a table of their weights. They add a premium to each
    currency's mean, which by default is then the forward rate."""
    information_coefficient: InformationCoefficient = 0.1
    """That premium a year, in volatilities, for a score of one standard deviation."""
    weights: dict[str, Weight] | None = None
    """The market portfolio, written as for `fixed_weights`. Default: the experiment's `benchmark`, which may
    be an index."""
    hedge_ratio: HedgeRatio = 0.0
    """The hedge of the market portfolio's `weights`."""
    risk_aversion: Positive = _RISK_AVERSION
    """The market portfolio's expected excess return over its variance."""
    views: Annotated[list[MeanView], BeforeValidator(one_or_more), Field(max_length=1000)] = Field(default=[])
    """Views that Black-Litterman blends with the other means."""
    tau: Share = 0.0
    """Adds the means' own uncertainty to the risk: this share of the covariance, less what views remove."""

    @model_validator(mode="after")
    def _keys_have_a_use(self) -> Self:
        if not self.uses("equilibrium") and (self.weights or self.risk_aversion != _RISK_AVERSION):
            raise ValueError("weights and risk_aversion need `equilibrium`. Set `assets` to that")
        if self.signals and self.currencies in ("sample", "equilibrium"):
            raise ValueError(f"signals do not add to {self.currencies} means. Remove `currencies`")
        if self.hedge_ratio and self.weights is None:
            raise ValueError("hedge_ratio needs weights. Give them, or put it in the `benchmark` block")
        return self

    @property
    def of_currencies(self) -> str:
        return self.currencies or ("forward" if self.signals else self.assets)

    def uses(self, estimate: str) -> bool:
        return estimate in (self.assets, self.of_currencies)

    @property
    def needs_benchmark(self) -> bool:
        return self.uses("equilibrium") and self.weights is None


class Forecasts(Settings):
    shorthand: ClassVar[str] = "path"

    path: UserPath
    """A table with `date`, then expected returns a year by asset, class, tag or currency."""
    max_age: Count | None = None
    """A forecast lapses so many periods after the first market date on which it was known. Default: it holds
    until the next."""
    format: Dialect | None = None
    """Decides a file that can be read in two ways."""
