"""What to expect of a portfolio, allowing for its having been chosen on the scenarios that describe it.

With s the deviation of its return over the horizon, the forecast deviation is

    s x regime / (1 - (k + 1) / T).

T is the number of returns in the window, and k that of the positions that were fitted to them. Fitting k
weights lowers the variance in the sample by 1 - k / T, and raises it out of sample by as much (Kan and
Smith, 2008). `regime` moves the variance half of the way to that of the recent past.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Floats, product
from ipo_core.errors import Note, some
from ipo_core.instruments.option_weights import log_growth
from ipo_core.instruments.payoff import payoff_matrix
from ipo_core.ledger.account import Account
from ipo_core.ledger.decision import Decision, ReferenceName, RiskReturn
from ipo_core.ledger.weights import Weights
from ipo_core.market.calendar import USUAL_YEAR
from ipo_core.models.base.compliance import TOLERANCE
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import Held, deviation
from ipo_core.models.base.model import Model
from ipo_core.risk import student
from ipo_core.risk.measure import RiskMeasure
from ipo_core.risk.quantiles import value_at_risk
from ipo_core.risk.variance import StandardDeviation
from ipo_core.scenarios.implied import at_deviations, implied_deviations
from ipo_core.scenarios.tree import Stage

HALF_LIFE = {"daily": 20, "weekly": 11, "monthly": 6, "quarterly": 4}
"""Of the recent past, in periods."""
_MOST_FITTED = 0.8
"""Beyond this k / T, the window says next to nothing about the portfolio's risk."""
_RISKLESS = 1e-12
_OWN_YEARS = 5


def fitted_positions(model: Model, context: DecisionContext, weights: Weights) -> float:
    """k. A position at its bound, such as a full hedge, was picked but not sized, and counts half."""
    universe, mandate, sizes = context.universe, context.mandate, np.abs(weights.assets)
    fits_assets, fits_forwards = model.fits_positions
    count = 0.0
    if fits_assets:
        room = np.minimum(mandate.max_weights - weights.assets, weights.assets - mandate.min_weights)
        count += np.count_nonzero(sizes > TOLERANCE) + np.count_nonzero(np.minimum(sizes, room) > TOLERANCE)
    if fits_forwards:
        net, exposure = (np.abs(each(universe)[1:]) for each in (weights.net_forwards, weights.exposure))
        count += np.count_nonzero(net > TOLERANCE) + np.count_nonzero(np.minimum(net, exposure) > TOLERANCE)
    if options := weights.new_options:
        ratios, dealt = options.ratios, options.is_chosen & (options.sizes != 0)
        room = np.minimum(options.most - ratios, ratios - options.least)
        count += np.count_nonzero(dealt) + np.count_nonzero(dealt & (room > TOLERANCE))
    # A factor model has only its factors' covariances to fit.
    return min(count / 2, len(context.factor_model.root)) if context.factor_model else count / 2


class Forecaster:
    """For any book, over the horizon of one date's scenarios."""

    def __init__(self, context: DecisionContext) -> None:
        assert context.scenarios
        self.context, self._scenarios = context, context.scenarios
        self.observations = float(self._scenarios.window or np.inf)
        if self._scenarios.states_risk:
            self.observations = min(self.observations, 1 / float(context.probability @ context.probability))

    @cached_property
    def with_forecast_means(self) -> DecisionContext:
        """The context, with each series scaled to the mean that is forecast for it."""
        references = {
            name: replace(each, index_returns=each.forecast_index_returns)
            for name, each in self.context.references.items()
        }
        return replace(self.context, scenarios=self._scenarios.recentred(), references=references)

    @cached_property
    def _moves(self) -> Floats:
        """(window, variables): one-period returns."""
        levels = self.context.market.levels(self._scenarios.window)
        described = np.zeros(levels.shape[1], dtype=bool)
        described[self._scenarios.subset.variables] = True
        return np.divide(levels[1:], levels[:-1], out=np.ones(levels[1:].shape), where=described) - 1

    @cached_property
    def _history(self) -> Floats:
        """(window, assets + currencies): the same in the base, without interest."""
        universe = self.context.universe
        return payoff_matrix(universe, self._moves, np.ones(len(universe.currencies)))

    def _past_returns(self, held: Held, relative_to: ReferenceName | None) -> Floats:
        """(window,): what this book would have returned, over any reference."""
        context, returns = self.context, product(self._history, held.loadings)
        for options in held.options:  # on a move of the horizon's size, and scaled back
            root = np.sqrt(context.flat.horizon)
            moves = Stage.flat(np.expm1(log_growth(self._moves) * root))
            returns += context.gains_on(options, moves) @ options.sizes / root
        if relative_to is None:
            return returns
        if its := context.reference_loadings(relative_to):
            return returns - self._history @ its[0]
        reference, rows = context.references[relative_to], np.arange(len(context.market.dates))
        ends = rows[-len(self._history) :]
        return returns - reference.scale * reference.past_returns(ends - 1, ends)

    @cached_property
    def _as_priced(self) -> DecisionContext:
        """`with_forecast_means`, and the volatility that options are priced at unless the user stated one."""
        context = self.with_forecast_means
        if self._scenarios.states_risk:
            return context
        deviations = implied_deviations(context.market, context.market.time_ahead(context.flat.horizon))
        stages = (at_deviations(context.flat.stages[0], deviations),)
        return replace(context, scenarios=replace(context.flat, stages=stages))

    def is_overfitted(self, fitted: float) -> bool:
        return fitted > 0 and fitted + 1 > _MOST_FITTED * self.observations

    def deviation(self, held: Held, relative_to: ReferenceName | None) -> float:
        context, horizon = self.context, self.context.flat.horizon
        spread, degrees = deviation(context, held.loadings, relative_to, held.options), held.fitted
        if not self._scenarios.states_risk:
            past = self._past_returns(held, relative_to)
            squares, degrees = (past - past.mean()) ** 2, degrees + 1
            recent = 0.5 ** (np.arange(len(past))[::-1] / max(HALF_LIFE[context.market.frequency], horizon))
            usual = float(squares.mean())
            variance = (usual + float(recent @ squares / recent.sum())) / 2
            # Scenarios may show more risk than the window does, such as a GARCH model's in a crisis.
            spread = max(
                np.sqrt(horizon * variance), spread * np.sqrt(min(1.0, variance / (usual or np.inf)))
            )
        spread /= 1 - min(degrees / self.observations, _MOST_FITTED)
        if self.is_overfitted(held.fitted):
            its = context.reference_loadings(relative_to) if relative_to else None
            exposures = context.universe.exposures(held.loadings - its[0] if its else held.loadings)
            apart = exposures * context.flat.stages[0].returns.std(axis=0)
            spread = max(spread, float(np.sqrt(apart @ apart)))
        return float(spread + self._undescribed_spread(held.loadings))

    def _undescribed_spread(self, held: Floats) -> float:
        """What the scenarios do not describe adds its own deviation, as if it moved with all the rest."""
        market, exposures = self.context.market, np.abs(self.context.universe.exposures(held))
        exposures[self._scenarios.subset.variables] = 0.0
        if not len(series := np.flatnonzero(exposures > TOLERANCE)):
            return 0.0
        levels = market.levels(_OWN_YEARS * USUAL_YEAR[market.frequency])[:, series]
        returns = np.ma.masked_invalid(levels[1:] / levels[:-1] - 1)
        own = returns.std(axis=0, ddof=1).filled(0.0)
        return float(exposures[series] @ own * np.sqrt(self.context.flat.horizon))

    def forecast(
        self, held: Held, measure: RiskMeasure, relative_to: ReferenceName | None = None
    ) -> RiskReturn:
        """Each risk is that of Student's t or of the scenarios' own shape, whichever is larger."""
        context, chances = self.with_forecast_means, self.context.probability
        returns = held.gross_returns(context)
        returns = returns - context.reference_returns(relative_to) if relative_to else returns
        gross, spread = float(chances @ returns), self.deviation(held, relative_to)
        shape = (returns - gross) / max(StandardDeviation().of(returns, chances), _RISKLESS)
        if held.options:  # a gap between the window's volatility and the market's is no gain to expect
            gap = self._as_priced.option_returns(held.options) - context.option_returns(held.options)
            gross += float(np.sum(chances * gap))
        mean = gross - held.costs
        if measure.follows_path:
            own = measure.of(gross + spread * shape, chances)
            risk = max(own, student.path_risk(measure, len(shape), gross, spread))
        else:
            risk = spread * max(measure.of(shape, chances), student.risk(measure, len(shape)))
            risk -= mean * measure.includes_mean
        quantile = max(value_at_risk(shape, chances, measure.alpha), student.value_at_risk(measure.alpha))
        horizon = context.flat.horizon
        return RiskReturn(
            mean, risk, measure.kind, measure.alpha, horizon, spread * quantile - mean, spread, relative_to
        )


def with_forecast(
    decision: Decision, weights: Weights, model: Model, forecaster: Forecaster, *, first_stage: bool = False
) -> Decision:
    """The decision with the forecast of `weights`, in the terms of its in-sample figures, and any findings.

    With `first_stage`, a tree's forecast is only up to the next trade.
    """
    if decision.in_sample is None:
        return decision
    figures, held = decision.in_sample, _held(forecaster.context, weights, model)
    findings = _findings(forecaster, weights, held, model)
    if first_stage and forecaster.context.first_stage is not forecaster.context:
        forecaster = Forecaster(forecaster.context.first_stage)
        held = _held(forecaster.context, weights, model)
    context = forecaster.context
    known = {name for name, each in context.references.items() if each.is_in_scenarios}
    relative_to = figures.relative_to if figures.relative_to in known else None
    forecast = forecaster.forecast(held, replace(model.measure(), alpha=figures.alpha), relative_to)
    if figures.risk_measure != forecast.risk_measure:  # the chance of falling short of a benchmark
        fresh = np.nan if decision.fresh_probability is None else decision.fresh_probability
        forecast = forecast._replace(
            risk=float(np.fmax(figures.risk, 1 - fresh)), risk_measure=figures.risk_measure
        )
    tracking = context.to_annual * forecaster.deviation(held, "benchmark") if "benchmark" in known else None
    return replace(decision, forecast=forecast, forecast_tracking_error=tracking).noting(*findings)


def _held(context: DecisionContext, weights: Weights, model: Model) -> Held:
    held, fitted = Held.of(context, weights), fitted_positions(model, context, weights)
    return held._replace(costs=held.costs * Account(1.0, context.inflow).staying_share, fitted=fitted)


def _findings(forecaster: Forecaster, weights: Weights, held: Held, model: Model) -> Iterator[Note]:
    context = forecaster.context
    if (unseen := (weights.assets != 0) & ~context.flat.eligible).any():
        names = some(np.array(context.universe.assets)[unseen])
        yield Note(
            "held_without_scenarios",
            f"The scenarios do not describe {names}. In-sample figures count that as riskless, and the "
            "forecast adds its own deviation.",
        )
    if forecaster.is_overfitted(fitted := held.fitted):
        yield Note(
            "forecast_unreliable",
            f"About {fitted:.0f} positions were fitted to {forecaster.observations:.0f} observations, "
            "too few to tell their risk. The forecast is rough. Lengthen the window, or hold fewer.",
        )
    for label, limit in (context.mandate.risk_limits | model.risk_limits).items():
        if limit.relative_to and not context.references[limit.relative_to].is_in_scenarios:
            continue
        risk = forecaster.forecast(held, limit.measure, limit.relative_to).risk
        risk *= limit.scale(context.to_annual)
        exceeds = f"forecast risk of {risk:.2%} exceeds '{label.text}'"
        if risk > limit.most + TOLERANCE and model.follows_mandate:
            advice = "The cap binds only the scenarios that chose the portfolio, so tighten it."
            yield Note("forecast_exceeds_cap", f"The {exceeds}. {advice}")
        elif risk > limit.most + TOLERANCE:
            yield Note("mandate_breached", f"The mandate does not bind it, and its {exceeds}.")
