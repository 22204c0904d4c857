"""GARCH(1,1) margins under a constant copula (Ahsant and Hakim, 2018, section 3.5.2)."""

from typing import ClassVar, Literal

from ipo_core.scenarios.distributions.copulas import Family, fit_copula
from ipo_core.scenarios.distributions.garch import VolatilityKeys
from ipo_core.scenarios.distributions.joined import Innovations, Joined, garch_margins
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.process import Process


class CopulaGarch(Drawn, VolatilityKeys):
    """Volatilities follow GARCH, and a constant copula joins the residuals."""

    refinements: ClassVar[tuple[str, ...]] = ("garch_mean",)
    draws_paths: ClassVar[bool] = True

    kind: Literal["copula_garch"]
    copula: Family = "t"
    """`t` lets series crash together; `gaussian` does not."""
    innovations: Innovations = "normal"
    """The distribution of each series' standardised residuals."""

    def process(self, history: History) -> Process:
        marginal, residuals = garch_margins(history, self.innovations, self.volatility_model)
        return Joined.of(history, marginal, fit_copula(residuals, self.copula))
