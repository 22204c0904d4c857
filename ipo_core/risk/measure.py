"""The interface of a risk measure: its value, its convex form, and the traits that solvers ask for."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from ipo_core.arrays import Floats

if TYPE_CHECKING:
    import cvxpy as cp

TIED = 1e-9
"""Returns that differ by less than this are equal. A solver's answer leaves many such ties."""

ConvexForm = tuple["cp.Expression", list["cp.Constraint"]]
"""An expression whose least value under the constraints is the risk."""


class Outcomes(NamedTuple):
    """A portfolio's returns by scenario, as cvxpy expressions."""

    returns: "cp.Expression"
    """(scenarios,)"""
    probability: Floats
    mean: Callable[[], "cp.Expression"]
    """Builds the expected return."""
    deviations: Callable[[], "cp.Expression"]
    """Builds a short vector whose length is the standard deviation."""


@dataclass(frozen=True)
class RiskMeasure(ABC):
    """Convex, in proportion to the returns, weighted by probability and not annualised.

    The reference solver takes any measure. The faster solvers take a measure that has a
    `tail` or is `quadratic`, and leave the rest to the reference.
    """

    kind: ClassVar[str]
    """The value of `risk` in an experiment."""
    title: ClassVar[str]
    """For a report. It may hold `{level}`, which is alpha in percent."""
    includes_mean: ClassVar[bool] = False
    """A certain loss, such as a cost, adds to it. Other measures do not see costs."""
    follows_path: ClassVar[bool] = False
    """The scenarios must be consecutive periods. Give it returns before costs, which are paid only once."""
    scales_with_root_time: ClassVar[bool] = False
    linear: ClassVar[bool] = False
    """Its convex form is a linear program."""
    quadratic: ClassVar[bool] = False
    """It is the root of the variance."""
    is_root: ClassVar[bool] = False
    """It is the root of what its `kind` names, and a trade-off penalises its square."""
    exponential: ClassVar[bool] = False
    """Its convex form needs the exponential cone, which no mixed-integer solver here takes."""

    alpha: float = 0.95
    """The confidence level, of this measure if it has one, and of the value at risk reported with it."""

    @property
    def tail(self) -> float | None:
        """For a measure that is t + E[max(loss - t, 0)] / tail; else None.

        If it `includes_mean`, t is the threshold that makes this least.
        If not, the loss is demeaned and t is 0.
        """
        return None

    @property
    def has_fast_solver(self) -> bool:
        return self.quadratic or self.tail is not None

    def share_limits(self, probability: Floats) -> Floats:
        """(scenarios,), for a measure with a `tail`: the weight of each one's loss beyond t."""
        assert self.tail
        return probability / self.tail

    @abstractmethod
    def of(self, returns: Floats, probability: Floats) -> float:
        """The risk of (scenarios,) returns."""

    @abstractmethod
    def gradient(self, returns: Floats, probability: Floats) -> Floats:
        """(scenarios,): the risk's slope by each return, so that `gradient @ returns` is the risk.

        Where tied scenarios make a kink, they share the slope in proportion to their probabilities.
        """

    @abstractmethod
    def convex_form(self, outcomes: Outcomes) -> ConvexForm:
        """Import cvxpy inside this method: it takes a second to load."""
