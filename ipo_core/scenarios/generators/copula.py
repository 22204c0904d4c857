"""Student t or empirical margins under a Gaussian or Student t copula."""

from typing import ClassVar, Literal

from ipo_core.scenarios.distributions.copulas import Family, fit_copula
from ipo_core.scenarios.distributions.joined import Joined, plain_margins
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.estimates import Estimated
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.process import Process


class CopulaGenerator(Drawn, Estimated):
    """Each series keeps its own tails, and a copula joins them."""

    draws_paths: ClassVar[bool] = True

    kind: Literal["copula"]
    copula: Family = "t"
    """`t` lets series crash together; `gaussian` does not."""
    margins: Literal["t", "empirical"] = "t"
    """A fitted Student t, or the observed returns themselves."""

    def process(self, history: History) -> Process:
        weights = self.weights(history.window)
        marginal, values = plain_margins(history, self.margins, weights)
        return Joined.of(
            history, marginal, fit_copula(values, self.copula, weights, shrink=bool(self.shrinkage))
        )
