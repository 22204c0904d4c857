"""Risk measures, one to a file. Every `RiskMeasure` here is found by its `kind`."""

import sys
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator

from ipo_core.risk.measure import RiskMeasure
from ipo_core.settings import kinds_in

MEASURES = kinds_in(sys.modules[__name__], RiskMeasure)  # type: ignore[type-abstract]

_OTHER_THINGS = {
    "var": "could be the variance, or the value at risk, which cannot be optimised",
    "cdar": "is the conditional drawdown at risk",
    "evar": "is the entropic value at risk",
    "semivariance": "counts only shortfalls",
}


def _no_lookalike(name: object) -> object:
    """A suggestion of the nearest spelling would lead to another measure."""
    if (key := str(name).lower()) in _OTHER_THINGS and key not in MEASURES:
        raise ValueError(
            f"'{name}' {_OTHER_THINGS[key]}, and is not a choice. Choose from: {', '.join(MEASURES)}"
        )
    return name


if TYPE_CHECKING:
    RiskKind = str
else:
    RiskKind = Annotated[Literal[tuple(MEASURES)], BeforeValidator(_no_lookalike)]


def risk_measure(kind: RiskKind, alpha: float = 0.95) -> RiskMeasure:
    return MEASURES[kind](alpha)
