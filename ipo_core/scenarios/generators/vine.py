"""Student t, empirical or GARCH margins under a regular vine copula."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ipo_core.scenarios.distributions.garch import Volatility, VolatilityKeys
from ipo_core.scenarios.distributions.joined import Innovations, Joined, garch_margins, plain_margins
from ipo_core.scenarios.distributions.vines import PairFamily, fit_vine
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.estimates import Weighted
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.process import Process
from ipo_core.settings import PositiveCount

_FAMILIES: tuple[PairFamily, ...] = ("independent", "gaussian", "t", "clayton", "gumbel", "frank")


class VineGenerator(Drawn, Weighted, VolatilityKeys):
    """Every pair of series gets its own copula, so crashes can be shared and booms not."""

    refinements: ClassVar[tuple[str, ...]] = ("garch_mean",)
    draws_paths: ClassVar[bool] = True

    kind: Literal["vine"]
    families: Annotated[tuple[PairFamily, ...], Field(min_length=1)] = _FAMILIES
    """The copulas that a pair may take, in any rotation."""
    truncation: PositiveCount | None = None
    """Fit only so many trees, and take the pairs beyond them as independent. Default: all."""
    margins: Literal["t", "empirical", "garch"] = "t"
    """A fitted Student t, the observed returns themselves, or GARCH(1,1)."""
    innovations: Innovations = "normal"
    """With GARCH margins, the distribution of each series' standardised residuals."""

    @model_validator(mode="after")
    def _fits_the_margins(self) -> Self:
        if self.margins != "garch" and (self.innovations, self.volatility_model) != ("normal", Volatility()):
            raise ValueError("innovations, volatility and garch_mean need margins: garch. Remove them")
        if self.margins == "garch" and self.half_life is not None:
            raise ValueError("half_life cannot be combined with margins: garch. Remove one of them")
        return self

    def process(self, history: History) -> Process:
        weights = self.weights(history.window)
        if self.margins == "garch":
            marginal, values = garch_margins(history, self.innovations, self.volatility_model)
        else:
            marginal, values = plain_margins(history, self.margins, weights)
        return Joined.of(history, marginal, fit_vine(values, weights, self.families, self.truncation))
