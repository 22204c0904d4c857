"""The interface of a risk measure: its value, its convex form, and the traits that solvers ask for."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from ipo_core.arrays import Floats

if TYPE_CHECKING:
    import cvxpy as cp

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
    """Convex, in the units of the returns, weighted by probability and not annualised.

    The reference solver needs only `of` and `convex_form`. The faster solvers take a measure that has a
    `tail` or is `quadratic`, and leave the rest to the reference.
    """

    kind: ClassVar[str]
    """The value of `risk` in an experiment."""
    title: ClassVar[str]
    """For a report. It may hold `{level}`, which is alpha in percent."""
    includes_mean: ClassVar[bool] = False
    """A certain loss adds to it. Otherwise it measures deviations from the mean alone."""
    scales_with_root_time: ClassVar[bool] = False
    linear: ClassVar[bool] = False
    """Its convex form is a linear program."""
    quadratic: ClassVar[bool] = False
    """It is the root of the variance."""

    alpha: float = 0.95
    """The confidence level, of this measure if it has one, and of the value at risk reported with it."""

    @property
    def tail(self) -> float | None:
        """For a measure that is t + E[max(loss - t, 0)] / tail; else None.

        If it `includes_mean`, t is the threshold that makes this least.
        If not, the loss is demeaned and t is 0.
        """
        return None

    @abstractmethod
    def of(self, returns: Floats, probability: Floats) -> float:
        """The risk of (scenarios,) returns."""

    @abstractmethod
    def convex_form(self, outcomes: Outcomes) -> ConvexForm:
        """Import cvxpy inside this method: it takes a second to load."""
