"""Risk measures, one to a file. Every `RiskMeasure` here is found by its `kind`."""

import sys
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator

from ipo_core.risk.measure import RiskMeasure
from ipo_core.settings import kinds_in

MEASURES = kinds_in(sys.modules[__name__], RiskMeasure)  # type: ignore[type-abstract]


def _not_var(name: object) -> object:
    """A suggestion of the nearest spelling would lead to another measure."""
    if str(name).lower() == "var":
        raise ValueError(
            f"'{name}' could be the variance, or the value at risk, which cannot be optimised. "
            f"Choose from: {', '.join(MEASURES)}"
        )
    return name


if TYPE_CHECKING:
    RiskKind = str
else:
    RiskKind = Annotated[Literal[tuple(MEASURES)], BeforeValidator(_not_var)]


@lru_cache(maxsize=64)
def risk_measure(kind: RiskKind, alpha: float = 0.95) -> RiskMeasure:
    return MEASURES[kind](alpha)
