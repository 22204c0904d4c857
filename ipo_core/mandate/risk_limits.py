"""Caps on risk, the mandate's and a model's own, each with its own measure and reference."""

from typing import Self

from pydantic import model_validator

from ipo_core.ledger.decision import ReferenceName
from ipo_core.risk import RiskKind, risk_measure
from ipo_core.risk.measure import RiskMeasure
from ipo_core.settings import Number, Positive, Probability, Settings


class RiskLimit(Settings):
    risk: RiskKind = "cvar"
    """The measure to cap."""
    alpha: Probability = 0.95
    """The confidence level, for a measure that has one."""
    relative_to: ReferenceName | None = None
    """Cap the risk of the return over this reference's."""
    max_risk: Number | None = None
    """The cap, in the units of `risk` over the horizon."""
    max_annual_risk: Positive | None = None
    """The cap a year, for variance, as a standard deviation, and MAD."""

    @model_validator(mode="after")
    def _one_cap(self) -> Self:
        if (self.max_risk is None) == (self.max_annual_risk is None):
            raise ValueError("Give either max_risk or max_annual_risk")
        self.check()
        return self

    def check(self) -> None:
        """Raises ValueError. The blocks that spell a cap in their own keys call it too."""
        if self.max_annual_risk is not None and not self.measure.scales_with_root_time:
            raise ValueError(f"risk: {self.risk} does not scale with the square root of time. Use max_risk")
        if self.most > 1:
            raise ValueError(f"{self.most:g} means {self.most:.0%} of wealth. For a percentage, add %")

    @property
    def measure(self) -> RiskMeasure:
        return risk_measure(self.risk, self.alpha)

    @property
    def most(self) -> float:
        return self.max_annual_risk or self.max_risk or 0.0

    def scale(self, to_annual: float) -> float:
        """Turns a risk over the horizon into the unit of `most`."""
        return to_annual if self.max_annual_risk else 1.0

    @property
    def text(self) -> str:
        title = self.measure.title.format(level=100 * self.alpha)
        against = f" relative to the {self.relative_to}" if self.relative_to else ""
        return f"risk_limits: {title}{against} <= {self.most:.12g}{' a year' * bool(self.max_annual_risk)}"
