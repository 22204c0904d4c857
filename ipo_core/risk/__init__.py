"""Risk measures, one to a file. Every `RiskMeasure` here is found by its `kind`."""

import sys
from typing import TYPE_CHECKING, Literal

from ipo_core.risk.measure import RiskMeasure
from ipo_core.settings import kinds_in

MEASURES = kinds_in(sys.modules[__name__], RiskMeasure)  # type: ignore[type-abstract]

if TYPE_CHECKING:
    RiskKind = str
else:
    RiskKind = Literal[tuple(MEASURES)]


def risk_measure(kind: RiskKind, alpha: float = 0.95) -> RiskMeasure:
    return MEASURES[kind](alpha)
