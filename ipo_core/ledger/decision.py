"""A model's answer, with how it was reached."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import Note
from ipo_core.ledger.risk_parts import RiskParts
from ipo_core.ledger.weights import Weights
from ipo_core.pathwise import PerPath, any_item
from ipo_core.risk.measure import RiskMeasure
from ipo_core.risk.quantiles import value_at_risk
from ipo_core.risk.variance import StandardDeviation
from ipo_core.solvers.shadow import ConstraintState

ReferenceName = Literal["benchmark", "liabilities"]


class RiskReturn(NamedTuple):
    """Figures of a portfolio's return after costs, over `horizon` periods."""

    expected_return: float
    risk: float
    risk_measure: str
    alpha: float
    horizon: int
    value_at_risk: float
    volatility: float
    relative_to: ReferenceName | None = None
    """The reference whose return has been taken off."""

    @classmethod
    def of(cls, returns: Floats, probability: Floats, measure: RiskMeasure, horizon: int) -> "RiskReturn":
        """From the returns by scenario."""
        return cls(
            float(probability @ returns),
            measure.of(returns, probability),
            measure.kind,
            measure.alpha,
            horizon,
            value_at_risk(returns, probability, measure.alpha),
            StandardDeviation().of(returns, probability),
        )


@dataclass(frozen=True, eq=False)
class Decision:
    status: Literal["optimal", "feasible", "infeasible", "kept"]
    """`kept` is a backtest's fallback. Without `weights`, the book keeps the last decision's proportions."""
    weights: Weights | None = None
    in_sample: RiskReturn | None = None
    """On the scenarios that chose the weights, over the model's whole horizon."""
    first_stage: RiskReturn | None = None
    """The same up to the next trade, from a model that plans further."""
    forecast: RiskReturn | None = None
    """What to expect: until the next trade, or on a frontier over the whole horizon."""
    fresh_probability: float | None = None
    """From a model with a chance constraint: the probability of meeting it, on fresh samples."""
    tracking_error: float | None = None
    """In sample and a year, if the scenarios describe the benchmark."""
    forecast_tracking_error: float | None = None
    funding_ratio: float | None = None
    """That it started from."""
    risk_parts: RiskParts | None = None
    """Of holding `weights` until the next trade."""
    keep_assets: PerPath = False
    """The assets are held, or within their tolerance band, and are not brought back to `weights`."""
    invests_cash: bool = False
    """With `keep_assets`: cash goes to its target all the same, and the assets follow in proportion."""
    keep_hedges: Bools | None = None
    """(..., pairs): the same for the open forwards of some pairs."""
    hedge_ratios: Floats | None = None
    """A rule's. Its hedges follow by these if the ledger has to hold other amounts of the assets."""
    holdable: Bools | None = None
    """(assets,): the only ones that a kept book may keep."""
    solver: str | None = None
    gap: float | None = None
    objective: str | None = None
    """What the shadow prices of `constraints` are in units of."""
    constraints: tuple[ConstraintState, ...] = ()
    notes: tuple[Note, ...] = ()
    diagnostics: Mapping[str, float | str] = field(default_factory=dict)
    """Further columns for the decision's row in the results. They are shown, and never steer anything."""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Further result tables by name. Runs add the strategy and the point or date."""
    pending: tuple["Diagnosis", ...] = ()
    """Those that wait until `diagnosed` asks for them."""

    @property
    def expected_return(self) -> float:
        return self.in_sample.expected_return if self.in_sample else np.nan

    @property
    def risk(self) -> float:
        return self.in_sample.risk if self.in_sample else np.nan

    @property
    def until_next_trade(self) -> RiskReturn | None:
        return self.first_stage or self.in_sample

    @property
    def keeps_any(self) -> PerPath:
        """Its trade leaves the assets, or some hedges, off their targets."""
        return self.keep_assets | (self.keep_hedges is not None and any_item(self.keep_hedges))

    def diagnosed(self) -> "Decision":
        decision = replace(self, pending=()) if self.pending else self
        for diagnosis in self.pending:
            decision = diagnosis(decision)
        return decision

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.diagnosed())

    def noting(self, *notes: Note) -> "Decision":
        return replace(self, notes=(*self.notes, *notes)) if notes else self

    def columns(self) -> dict[str, float | str]:
        """The decision's row in the results."""
        row: dict[str, Any] = {"expected_return": np.nan, "risk": np.nan, "status": self.status}
        if self.in_sample:
            row |= self.in_sample._asdict()
        if self.first_stage:
            figures = ("expected_return", "risk", "value_at_risk", "volatility")
            row["holding_periods"] = self.first_stage.horizon
            row |= {f"period_{name}": getattr(self.first_stage, name) for name in figures}
        if self.forecast:
            row |= {"forecast_return": self.forecast.expected_return, "forecast_risk": self.forecast.risk}
            row["forecast_volatility"] = self.forecast.volatility
        row |= {"solver": self.solver, "gap": self.gap, "objective": self.objective}
        keys = ("fresh_probability", "tracking_error", "forecast_tracking_error", "funding_ratio")
        row |= {key: getattr(self, key) for key in keys}
        return {name: value for name, value in row.items() if value is not None} | dict(self.diagnostics)


Diagnosis = Callable[[Decision], Decision]
"""Adds figures or notes that steer no trade. It must not read the weights, which the ledger replaces."""
