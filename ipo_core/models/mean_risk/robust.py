"""Robust choice: the worst case among means, or distributions, that are near the scenarios'.

With e the exposures to the scenarios' series, which are each asset's weight and each foreign currency's net
exposure, the worst case takes these amounts off every scenario's return:

    a box of means          sum_i width_i |e_i|
    an ellipsoid of means   standard errors x the portfolio's deviation / sqrt(observations)
    a Wasserstein ball      radius x max_i |e_i|, and for the CVaR that over 1 - alpha

The first two are in Fabozzi, Kolm, Pachamanova and Focardi (2007), and the last in Mohajerin Esfahani and
Kuhn (2018).
"""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError, within
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.weights import Weights
from ipo_core.market.by_name import by_name
from ipo_core.market.universe import Universe
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import HoldingPeriod, in_sample, loadings
from ipo_core.risk.measure import RiskMeasure
from ipo_core.risk.variance import StandardDeviation
from ipo_core.scenarios.estimates import standardised
from ipo_core.scenarios.generator import Generator, Windowed
from ipo_core.settings import NonNegative, Positive, Settings, Share
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import ConstraintLabel, Program, RiskCap

_ELLIPSOID = ConstraintLabel("robust.means: ellipsoid", "fact")
# No worst case comes near this share of wealth. A bound keeps solvers steady where it costs nothing.
_FAR = 100.0


class Robust(Settings):
    means: Literal["box", "ellipsoid"] | None = None
    """In a `box` every mean may be wrong at once. In an `ellipsoid` errors are correlated as returns are."""
    standard_errors: NonNegative = 1.0
    """How far the means may be wrong. A standard error is the series' deviation over the root of the number
    of horizons in the window."""
    years: Positive | None = None
    """The years of data behind the means. Scenarios without a window need it. Default: the window."""
    widths: dict[str, Share] | None = None
    """For a `box`, in place of standard errors: how far each mean may be wrong, a year, by asset, class, tag
    or currency. The horizon takes its share of the year."""
    wasserstein_radius: Share = 0.0
    """For distributionally robust CVaR (Mohajerin Esfahani and Kuhn, 2018): how far scenarios may be moved on
    average. A move is the sum of the changes in all series' returns."""

    @model_validator(mode="after")
    def _keys_have_a_use(self) -> Self:
        sized = self.standard_errors != 1 or self.years is not None
        if self.widths is not None and (self.means != "box" or sized):
            raise ValueError("widths need means: box, and replace standard_errors and years. Remove a key")
        if sized and self.means is None:
            raise ValueError("standard_errors and years need `means`. Set it to box or ellipsoid")
        return self

    def check(self, universe: Universe, generator: Generator | None) -> None:
        if self.widths is not None:
            with within("widths"):
                self._annual_widths(universe)
        elif self.means and self.years is None and not isinstance(generator, Windowed):
            raise InputError("these scenarios have no window to give standard errors. Add `years`.")

    def _annual_widths(self, universe: Universe) -> Floats:
        return np.nan_to_num(by_name(self.widths or {}, universe.variables, universe.series, "widths"))

    def _error(self, context: DecisionContext) -> float:
        """By how many of its own deviations a mean over the horizon may be wrong."""
        periods = self.years * context.market.periods_per_year if self.years else context.flat.window
        return float(self.standard_errors * np.sqrt(context.flat.horizon / periods))

    def _box(self, context: DecisionContext, index: Floats) -> Floats:
        """The half-widths over the horizon: the series', then those of the (scenarios, 0 or 1) `index`."""
        if self.widths is not None:
            return (
                np.r_[self._annual_widths(context.universe), np.zeros(index.shape[1])] / context.to_annual**2
            )
        returns = np.hstack([context.flat.stages[0].returns, index])
        return self._error(context) * standardised(returns, context.probability)[1]

    def program(self, period: HoldingPeriod, measure: RiskMeasure) -> tuple[Program, Ints]:
        """The period's Program with the worst case's returns and risk, and the variables that this adds."""
        if not (self.means or self.wasserstein_radius):
            program = period.program()
            before_costs = period.before_costs(program.returns, measure)
            return replace(program, risk_returns=before_costs) if before_costs else program, np.zeros(
                0, np.intp
            )
        context, builder, positions = period.context, period.builder, period.positions
        reference, index = _reference(context)
        own = Linear.stacked(positions.assets, (positions.assets_by_currency + period.deposits)[1:])
        exposures = Linear.stacked(own, Linear.given(np.zeros(index.shape[1]))) - reference
        first, on_means = builder.size, Linear.given(np.zeros(1))
        if self.means == "box":
            on_means = (builder.magnitude("box", exposures) * self._box(context, index)).total()
        if is_ellipsoid := self.means == "ellipsoid" and self.standard_errors > 0:
            on_means = builder.variables(1, _FAR)
        on_all = Linear.given(np.zeros(1))
        if self.wasserstein_radius:
            largest = builder.variables(1, _FAR)
            for side in (exposures, -exposures):
                builder.require("largest", largest[np.zeros(side.shape[1], np.intp)] - side, lower=0.0)
            on_all = self.wasserstein_radius * largest
        added, program = np.arange(first, builder.size), period.program()
        if is_ellipsoid:
            bound, scale = int(on_means.columns.item()), self._error(context)
            cap = RiskCap(_ELLIPSOID, StandardDeviation(), program.returns, 0.0, scale, bound)
            program = replace(program, caps=(*program.caps, cap))
        returns = program.returns.plus(-on_means - on_all)
        at_risk = period.before_costs(returns, measure)
        if self.wasserstein_radius:
            at_risk = returns.plus(-_beyond_the_mean(measure) * on_all)
        return replace(program, returns=returns, risk_returns=at_risk), added

    def decision(self, context: DecisionContext, weights: Weights, measure: RiskMeasure) -> Decision:
        """Its expected return and risk are the worst case's, from the weights alone."""
        nominal = in_sample(context, weights, measure)
        if not (self.means or self.wasserstein_radius):
            return Decision("feasible", weights, nominal)
        reference, index = _reference(context)
        own = context.universe.exposures(loadings(context, weights))
        sizes = np.abs(np.r_[own, np.zeros(index.shape[1])] - reference)
        on_all, on_means = self.wasserstein_radius * float(sizes.max()), 0.0
        if self.means == "box":
            on_means = float(self._box(context, index) @ sizes)
        elif self.means == "ellipsoid":
            on_means = self._error(context) * nominal.volatility
        worst = in_sample(context, weights, measure, -on_means - on_all)
        risk = worst.risk + _beyond_the_mean(measure) * on_all
        return Decision(
            "feasible",
            weights,
            nominal._replace(expected_return=worst.expected_return, risk=risk),
            diagnostics={"nominal_return": nominal.expected_return, "nominal_risk": nominal.risk},
        )


def _beyond_the_mean(measure: RiskMeasure) -> float:
    """A Wasserstein ball raises the CVaR by 1 / (1 - alpha) of what it takes off the mean: this, and 1."""
    return measure.alpha / (1 - measure.alpha)


def _reference(context: DecisionContext) -> tuple[Floats, Floats]:
    """The exposures that a relative return takes off. An index is one more series, (scenarios, 0 or 1)."""
    nothing, no_index = np.zeros(len(context.universe.variables)), np.zeros((len(context.probability), 0))
    if context.relative_to is None:
        return nothing, no_index
    reference = context.references[context.relative_to]
    if its := context.reference_loadings(context.relative_to):
        return context.universe.exposures(its[0]), no_index
    returns = context.reference_returns(context.relative_to) / reference.scale
    if reference.index and reference.index[1] in context.universe.currencies[1:]:
        at = context.universe.variables.index(reference.index[1], len(context.universe.assets))
        nothing[at], returns = (
            reference.scale,
            (1 + returns) / (1 + context.flat.stages[0].returns[:, at]) - 1,
        )
    return np.r_[nothing, reference.scale], returns[:, None]
