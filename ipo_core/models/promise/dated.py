"""One date's chance problem: its Program, its starts, and the Decision that an answer becomes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.models.model import Situation
from ipo_core.models.optimiser import unmet
from ipo_core.models.promise.benchmark import Benchmark
from ipo_core.models.promise.conic import linear_prices
from ipo_core.models.promise.odds import Mixture, Odds
from ipo_core.models.promise.problem import ROUNDING, Answer, Method, Problem
from ipo_core.models.promise.samples import Sampler
from ipo_core.models.promise.switching import solve_switched
from ipo_core.models.single_period import HoldingPeriod, outcomes
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.weights import DUST, Weights
from ipo_core.solvers.feasibility import cheapest
from ipo_core.solvers.program import TOLERANCE, Bounds, Rows, Rule
from ipo_core.solvers.shadow import RuleState, rule_states
from ipo_core.solvers.solver import Solution

# A promise that is broken this much more often on fresh samples than it may be is worth a note.
_OVERFITTED = 1.25
_BINDING = 1e-4


class Transfer(NamedTuple):
    """Bounds on the net amount of one foreign currency bought, as a share of wealth."""

    rule: Rule
    currency: int
    least: float
    most: float


class DateProblem:
    def __init__(self, situation: Situation, benchmark: Benchmark, transfers: Sequence[Transfer]) -> None:
        self.sampler, self._transfers = Sampler(situation, benchmark), transfers
        everything = np.ones(len(situation.universe.assets), dtype=bool)
        self.samples = self.sampler.draw(
            self.sampler.stream("samples"), self.sampler.size, everything, centred=True
        )
        self.situation = self.sampler.situation_with(self.samples)
        period = self._period()
        self.positions, self.program = period.positions, period.program()
        columns = self.positions.assets.columns.ravel()
        self.odds = Odds(self.program.returns, self.samples.hurdle, self.samples.residuals, columns)

    def _period(self, *, complete: bool = False) -> HoldingPeriod:
        period = HoldingPeriod(self.situation, foreign_cash=True, complete=complete)
        physical = period.positions.assets_by_currency + period.positions.cash_by_currency
        bought = physical - self.situation.held.physical(self.situation.universe)
        for rule, currency, least, most in self._transfers:
            period.builder.require("transfer", bought[currency : currency + 1], least, most, rule=rule)
        return period

    def problem(self, probability: float) -> Problem:
        return Problem(self.program, self.odds, probability)

    @cached_property
    def _richest(self) -> Floats | None:
        return cheapest(self.program, -self.program.returns.mean)

    def top(self, probability: float) -> Answer:
        """The book of most expected return, whatever its odds."""
        answer = self.problem(probability).answer(self._richest)
        if answer is None:
            raise unmet(self._period(complete=True).program())
        return answer

    @cached_property
    def starts(self) -> list[Floats]:
        """Yesterday's book, and equal weights. The methods bring them within the mandate."""
        held, eligible = self.situation.held, self.situation.eligible
        columns = np.r_[self.odds.assets, self.positions.cash.columns.ravel()]
        book, spread = np.zeros((2, self.program.size))
        book[columns], spread[self.odds.assets] = np.r_[held.assets, held.cash], eligible / eligible.sum()
        same = self.program.adding(Bounds(None, columns, book[columns], book[columns]))
        untraded = cheapest(same, -self.program.returns.mean)
        return [book if untraded is None else untraded, spread]

    def solve(self, probability: float, method: Method, more_starts: Sequence[Floats] = ()) -> Answer:
        problem, top = self.problem(probability), self.top(probability)
        if top.kept:
            return replace(top, prices=linear_prices(self.program, top.x))
        starts = [*more_starts, *self.starts]
        return (
            solve_switched(problem, method, top, starts)
            if self.program.switches
            else method(problem, top, starts)
        )

    def _plainest(self, x: Floats) -> Floats:
        """The same returns from the least forwards and foreign cash, which tie when they cost nothing."""
        positions, program = self.positions, self.program
        if np.abs(positions.forwards.value(x)).max(initial=0.0) <= DUST:
            return x
        deposits = (positions.cash_by_currency + positions.overlay)[1:]
        certain = np.flatnonzero(program.returns.linear)
        earned = 1e3 * program.returns.linear[certain]
        least = np.array([earned @ x[certain] - 1e-10])
        same = program.adding(
            Bounds(None, self.odds.assets, x[self.odds.assets], x[self.odds.assets]),
            Rows.of("deposits", None, deposits, deposits.value(x), deposits.value(x)),
            Rows("costs", None, np.zeros_like(certain), certain, earned, least, np.array([np.inf])),
        )
        size = positions.gross.vector(program.size) + 0.5 * positions.cash[1:].vector(program.size)
        found = cheapest(same, size)
        return found if found is not None and program.violation(found) <= TOLERANCE else x

    def judged(self, weights: Weights) -> tuple[Mixture, float]:
        """Any book's returns after costs on these samples, and its probability of keeping the promise."""
        returns = Mixture(outcomes(self.situation, weights), self.samples.residuals.deviation(weights.assets))
        return returns, returns._replace(mean=returns.mean - self.samples.hurdle).probability()

    def decision(self, answer: Answer, promised: float, check_size: int) -> Decision:
        """The answer scored from its weights alone, and checked on fresh samples."""
        x = self._plainest(answer.x)
        weights = self.positions.weights(x)
        returns, reached = self.judged(weights)
        fresh, error = self.sampler.fresh(weights, check_size)
        notes = [*self.sampler.notes, *self.samples.notes, *answer.notes]
        if reached < promised - 10 * ROUNDING:
            message = (
                f"A probability of {promised:.2%} is out of reach; took the closest book, at {reached:.2%}."
            )
            notes.append(Note("probability_missed", message))
        elif 1 - fresh - 2 * error > _OVERFITTED * (1 - promised):
            message = (
                f"The book keeps the promise in {reached:.2%} of the samples that chose it, but in "
                f"{fresh:.2%} of fresh ones. Raise scenarios.size."
            )
            notes.append(Note("promise_overfitted", message))
        facts: dict[str, float | str] = {
            "objective": "return",
            "risk_measure": "shortfall_probability",
            "horizon": self.sampler.law.horizon,
            "promised_probability": promised,
            "sample_probability": reached,
            "fresh_probability": fresh,
            "fresh_standard_error": error,
            "alpha": promised,
            "value_at_risk": -returns.floor(promised),
            "volatility": returns.spread,
        }
        slack = reached - promised if reached > promised + _BINDING * (1 - promised) else 0.0
        price = 0.0 if slack else answer.prices.target if answer.prices else np.nan
        rules = rule_states(self.program, Solution("feasible", "chance", x, answer.prices))
        promise = RuleState(f"probability: {promised:.12g}", slack, price)
        expected = float(returns.mean.mean())
        return Decision("feasible", weights, expected, 1 - reached, (*rules, promise), tuple(notes), facts)
