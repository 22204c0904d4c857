"""The chance constraint's samples: those of a factor law's drivers, or any generator's scenarios."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InfeasibleError, Note
from ipo_core.instruments.payoff import payoff_matrix
from ipo_core.ledger.weights import Weights
from ipo_core.market.universe import Subset
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import certain_return, loadings, outcomes
from ipo_core.models.chance.alphas import sample_alphas
from ipo_core.models.chance.surplus import Mixture, Residuals
from ipo_core.models.chance.threshold import Threshold
from ipo_core.scenarios.distributions.factors.law import FactorLaw
from ipo_core.scenarios.drawn import MOST_SCENARIOS, MOST_VALUES, FittedProcess
from ipo_core.scenarios.floors import floor_notes
from ipo_core.scenarios.means.scaling import at_estimate
from ipo_core.scenarios.process import PIECE_VALUES
from ipo_core.scenarios.source import random_stream
from ipo_core.scenarios.tree import Stage


@dataclass(frozen=True, eq=False)
class Samples:
    returns: Floats
    """(samples, chosen assets + foreign currencies), as in a Stage."""
    required_return: Floats
    """(samples,): the return that meets the constraint."""
    residuals: Residuals
    notes: tuple[Note, ...] = ()
    weights: Floats | None = None
    """Their probabilities, unless they are equal."""


class Sampler(ABC):
    size: int
    tracked: Floats
    """(assets,): the weights whose residuals the required return shares."""
    notes: tuple[Note, ...] = ()

    @abstractmethod
    def first(self) -> tuple[Samples, DecisionContext]:
        """The samples that choose the book, and the context that has them as its scenarios."""

    @abstractmethod
    def fresh(self, weights: Weights, count: int) -> tuple[float, float] | None:
        """The probability of meeting the constraint on samples that no method saw, and its standard error."""


def sampler_for(context: DecisionContext, threshold: Threshold) -> Sampler:
    assert context.scenarios is not None
    return (ScenarioSampler if context.scenarios.law_means is None else FactorSampler)(context, threshold)


class ScenarioSampler(Sampler):
    """The scenarios as they are, with the benchmark among them."""

    def __init__(self, context: DecisionContext, threshold: Threshold) -> None:
        self.context, self.threshold, self.size = context, threshold, len(context.probability)
        self.tracked = np.zeros(len(context.universe.assets))

    def _required(self, context: DecisionContext) -> Floats:
        threshold, universe = self.threshold, context.universe
        if not (threshold.currency and threshold.is_fixed):
            return threshold.required(context.reference_returns("benchmark"))
        at = universe.currency_index(threshold.currency)
        if at not in context.flat.subset.currencies:
            raise InfeasibleError(
                f"There are no scenarios for {threshold.currency}, the benchmark's currency."
            )
        return threshold.required(context.flat.stages[0].returns[:, len(universe.assets) - 1 + at] * (at > 0))

    def first(self) -> tuple[Samples, DecisionContext]:
        context, universe = self.context, self.context.universe
        none = Residuals(self.tracked, universe.currency_of, np.ones((self.size, len(universe.currencies))))
        returns = context.flat.stages[0].returns
        return Samples(returns, self._required(context), none, weights=context.probability), context

    def fresh(self, weights: Weights, count: int) -> tuple[float, float] | None:
        if self.context.redrawn is None:
            return None
        most = MOST_VALUES // (2 * len(self.context.flat.subset.variables) + 2)
        drawn = self.context.redrawn(min(count, most, MOST_SCENARIOS)).with_own_benchmark()
        assert drawn.scenarios is not None
        scenarios = replace(drawn.scenarios, sample_means=self.context.flat.sample_means)
        context = replace(self.context, scenarios=scenarios)
        required, chances = self._required(drawn), context.probability
        alpha = sample_alphas(context, self.threshold, required) @ loadings(context, weights)
        surplus = outcomes(context, weights) - alpha - required
        kept = Mixture(surplus, 0 * surplus, chances).probability()
        return kept, float(np.sqrt(max(kept * (1 - kept), 0.0) * (chances @ chances)))


class FactorSampler(Sampler):
    """One date's factor model with a benchmark joined to it. A sample holds means given the drivers."""

    def __init__(self, context: DecisionContext, threshold: Threshold) -> None:
        assert context.scenarios is not None
        fitted, market = context.scenarios.fitted, context.market.select(context.scenarios.subset)
        self._market, self._described = market, context.scenarios
        assert isinstance(fitted, FittedProcess) and isinstance(fitted.process, FactorLaw)
        self.context, self.threshold, self.size = context, threshold, fitted.counts[0]
        own, self._stream = fitted.process, context.scenarios.stream
        # Between refits the copula stays. Only volatilities and the days without a price change.
        key = (own.last_row, own.names, threshold)
        law, notes = context.warm_start.fits.get(key, lambda: threshold.joined(own, market))
        self.notes = tuple(note for note in notes if note not in own.notes)
        self.law: FactorLaw = law.brought_up_to(own, threshold.since_fit(own, market), len(market.dates) - 1)
        self.law = self.law.with_means(context.scenarios.law_means or {})
        self._mix: tuple[Floats, float] | None = None
        self.tracked = np.zeros(len(context.universe.assets))
        if threshold.currency is None:
            if (book := context.references["benchmark"].book) is None:
                raise InfeasibleError("There are no scenarios for the benchmark, for lack of history.")
            self._mix, self.tracked = context.held_loadings(*book), threshold.share * book[0].assets

    def stream(self, purpose: str) -> np.random.Generator:
        return random_stream(self.context.seed, self.context.market.date, f"{self._stream}|chance {purpose}")

    def draw(self, rng: np.random.Generator, count: int, chosen: Bools, *, centred: bool) -> Samples:
        """Of the `chosen` assets. `centred` samples have exactly the model's means.

        The mean of a thousand daily returns is about as uncertain as it is large, and trading on that
        noise would only pay costs.
        """
        universe, (eligible, currencies) = self.context.universe, self._described.subset
        described, foreign = Subset(eligible[chosen], currencies), len(currencies) - 1
        series = np.r_[np.flatnonzero(chosen[eligible]), eligible.sum() : len(self.law.names)]
        law = self.law.select(series)
        drawn, floored = law.conditional(rng, count)
        if centred:
            drawn = at_estimate(drawn, drawn.mean(axis=0), law.expected(), law.horizon)
        assets, variance = described.assets.sum(), np.zeros(chosen.sum())
        returns = np.zeros((count, len(variance) + len(universe.currencies) - 1))
        returns[:, described.variables] = drawn[:, : assets + foreign]
        variance[described.assets] = law.residual_variance()[:assets]
        growth = np.c_[np.ones(count), 1 + returns[:, len(variance) :]]
        residuals = Residuals(variance, universe.currency_of[chosen], growth)
        if self._mix is None:
            required = self.threshold.sampled(self._market, drawn)
        else:
            required = self.threshold.required(
                self._mean_returns(returns, chosen, self._mix[0]) + self._mix[1]
            )
        return Samples(returns, required, residuals, floor_notes(floored, law.names))

    def _mean_returns(self, returns: Floats, chosen: Bools, loadings: Floats) -> Floats:
        """(samples,): of a book with these loadings on the whole universe, from samples of the `chosen`."""
        universe = self.context.universe.select(chosen)
        payoff = payoff_matrix(universe, returns, self.context.deposit_growth)
        return payoff @ loadings[np.r_[chosen, np.ones(len(universe.currencies), dtype=bool)]]

    def first(self) -> tuple[Samples, DecisionContext]:
        return self._first

    @cached_property
    def _first(self) -> tuple[Samples, DecisionContext]:
        everything = np.ones(len(self.tracked), dtype=bool)
        samples = self.draw(self.stream("samples"), self.size, everything, centred=True)
        stages = (Stage.flat(samples.returns),)
        return samples, replace(
            self.context, scenarios=replace(self._described, stages=stages, horizon=self.law.horizon)
        )

    def fresh(self, weights: Weights, count: int) -> tuple[float, float]:
        context, rng, held = self.context, self.stream("check"), (weights.assets != 0) | (self.tracked != 0)
        piece, chances = max(1000, PIECE_VALUES // int(held.sum() + len(weights.cash))), []
        exposed, certain = loadings(context, weights), certain_return(context, weights)
        first, on_first = self._first
        certain -= float(sample_alphas(on_first, self.threshold, first.required_return) @ exposed)
        for done in range(0, count, piece):
            samples = self.draw(rng, min(piece, count - done), held, centred=False)
            mean = self._mean_returns(samples.returns, held, exposed)
            deviation = samples.residuals.deviation((weights.assets - self.tracked)[held])
            chances.append(Mixture(mean + certain - samples.required_return, deviation).chances())
        every = np.concatenate(chances)
        return float(every.mean()), float(every.std() / np.sqrt(count))
