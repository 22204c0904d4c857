"""One date's chance problem: its Program, its starts, and the Decision that an answer becomes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.ledger.decision import Decision, RiskReturn
from ipo_core.ledger.weights import DUST, Weights
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import HoldingPeriod, loadings, outcomes
from ipo_core.models.base.optimiser import infeasibility_error
from ipo_core.models.chance.alphas import sample_alphas
from ipo_core.models.chance.conic import linear_duals
from ipo_core.models.chance.counting import on_the_edge
from ipo_core.models.chance.direct import solve_direct
from ipo_core.models.chance.discrete import solve_discrete
from ipo_core.models.chance.problem import ROUNDING, ChanceProblem, ChanceSolution, is_allowed, richest
from ipo_core.models.chance.samples import sampler_for
from ipo_core.models.chance.surplus import Mixture, Surplus
from ipo_core.models.chance.threshold import Threshold
from ipo_core.solvers.feasibility import solve_linear
from ipo_core.solvers.program import Bounds, ConstraintLabel, Program, Rows
from ipo_core.solvers.shadow import ConstraintState, constraint_states
from ipo_core.solvers.solver import Solution

# A constraint that is broken this much more often on fresh samples than it may be is worth a note.
_OVERFITTED = 1.25
_BINDING = 1e-4


class Transfer(NamedTuple):
    """Bounds on the net amount of one foreign currency bought, as a share of wealth."""

    label: ConstraintLabel
    currency: int
    least: float
    most: float


class ChanceFormulation:
    def __init__(
        self,
        context: DecisionContext,
        threshold: Threshold,
        transfers: Sequence[Transfer],
        judged: DecisionContext,
    ) -> None:
        """Caps on risk are of the `judged` context's scenarios, since samples may leave out residuals."""
        self.sampler, self._transfers, self._judged = sampler_for(context, threshold), transfers, judged
        self.samples, self.context = self.sampler.first()
        period = self._period()
        self.positions, self._deposits = period.positions, period.deposits
        # Residual risk needs one variable for each asset. One that may be short gets its weight plus a shift.
        shortable, columns = self.positions.shortable, self.positions.long.columns.ravel().copy()
        self._shift = np.isin(np.arange(len(columns)), shortable).astype(float) * self.positions.largest
        shifted = period.builder.variables(len(shortable))
        period.builder.require("shift", shifted - (self.positions.assets + self._shift)[shortable], 0.0, 0.0)
        columns[shortable], self.program = shifted.columns.ravel(), self._program(period)
        self._alphas = sample_alphas(self.context, threshold, self.samples.required_return)
        returns = self.program.returns
        self.surplus = Surplus(
            replace(returns, linear=returns.linear - self._alphas @ returns.loadings),
            self.samples.required_return,
            self.samples.residuals,
            columns,
            self.sampler.tracked + self._shift,
            self.samples.weights,
        )

    def _period(self, *, complete: bool = False) -> HoldingPeriod:
        period = HoldingPeriod(self.context, foreign_cash=True, complete=complete)
        physical = period.positions.assets_by_currency + period.positions.cash_by_currency
        bought = physical - self.context.held.physical(self.context.universe)
        for label, currency, least, most in self._transfers:
            period.builder.require("transfer", bought[currency : currency + 1], least, most, label=label)
        return period

    def _program(self, period: HoldingPeriod) -> Program:
        caps = period.caps(self._judged)
        return period.uncapped_program().with_caps(*caps)

    def problem(self, probability: float) -> ChanceProblem:
        return ChanceProblem(self.program, self.surplus, probability)

    @cached_property
    def _richest(self) -> Floats | None:
        return richest(self.program)

    def top(self, probability: float) -> ChanceSolution:
        """The book of most expected return, whatever its probability."""
        answer = self.problem(probability).answer(self._richest)
        if answer is None:
            raise infeasibility_error(self._program(self._period(complete=True)))
        return answer

    @cached_property
    def starts(self) -> list[Floats]:
        """Yesterday's book, and equal weights. The search brings them within the mandate."""
        held, eligible, positions = self.context.held, self.context.eligible, self.positions
        cash, longs = positions.deposited.columns.ravel(), positions.long.columns.ravel()
        book, spread = np.zeros((2, self.program.size))
        for x, assets in ((book, held.assets), (spread, eligible / eligible.sum())):
            x[longs], x[positions.short.columns.ravel()] = (
                assets.clip(0),
                (-assets[positions.shortable]).clip(0),
            )
            x[self.surplus.assets] = assets + self._shift
        book[cash] = held.cash.clip(0 if positions.may_borrow else -np.inf)
        columns = np.r_[self.surplus.assets, cash]
        same = self.program.adding(Bounds(None, columns, book[columns], book[columns]))
        untraded = solve_linear(same, -self.program.returns.mean)
        return [book if untraded is None else untraded, spread]

    def solve(self, probability: float, more_starts: Sequence[Floats] = ()) -> ChanceSolution:
        problem, top = self.problem(probability), self.top(probability)
        if top.satisfied:
            return replace(top, duals=linear_duals(self.program, top.x))
        starts = [*more_starts, *self.starts]
        answer = (solve_discrete if self.program.indicators else solve_direct)(problem, top, starts)
        return answer if self.samples.weights is None else on_the_edge(problem, answer)

    def _plainest(self, x: Floats) -> Floats:
        """The same returns from the least forwards and foreign cash, which tie when they cost nothing."""
        positions, program = self.positions, self.program
        if np.abs(positions.forwards.value(x)).max(initial=0.0) <= DUST:
            return x
        deposits = self._deposits[1:]
        certain = np.flatnonzero(program.returns.linear)
        earned = 1e3 * program.returns.linear[certain]
        least = np.array([earned @ x[certain] - 1e-10])
        same = program.adding(
            Bounds(None, self.surplus.assets, x[self.surplus.assets], x[self.surplus.assets]),
            Rows.of("deposits", None, deposits, deposits.value(x), deposits.value(x)),
            Rows("costs", None, np.zeros_like(certain), certain, earned, least, np.array([np.inf])),
        )
        size = positions.gross.vector(program.size) + 0.5 * positions.cash[1:].vector(program.size)
        found = solve_linear(same, size)
        return found if found is not None and is_allowed(program, found) else x

    def evaluate(self, weights: Weights) -> tuple[Mixture, float]:
        """Any book's returns after costs on these samples, and its probability of meeting the constraint."""
        samples, means = self.samples, outcomes(self.context, weights)
        credited = means - self._alphas @ loadings(self.context, weights)
        active = samples.residuals.deviation(weights.assets - self.sampler.tracked)
        return (
            Mixture(means, samples.residuals.deviation(weights.assets), samples.weights),
            Mixture(credited - samples.required_return, active, samples.weights).probability(),
        )

    def decision(self, answer: ChanceSolution, required: float, check_size: int) -> Decision:
        """The answer scored from its weights alone, and checked on fresh samples."""
        x = self._plainest(answer.x)
        weights = self.positions.weights(x)
        returns, reached = self.evaluate(weights)
        fresh, error = self.sampler.fresh(weights, check_size) or (np.nan, np.nan)
        notes = [*self.sampler.notes, *self.samples.notes]
        if reached < required - 10 * ROUNDING:
            message = (
                f"A probability of {required:.2%} is out of reach; took the closest book, at {reached:.2%}."
            )
            notes.append(Note("probability_missed", message))
        elif 1 - fresh - 2 * error > _OVERFITTED * (1 - required):
            message = (
                f"The book keeps the promise in {reached:.2%} of the samples that chose it, but in "
                f"{fresh:.2%} of fresh ones. Raise scenarios.size."
            )
            notes.append(Note("promise_overfitted", message))
        diagnostics = {
            "promised_probability": required,
            "sample_probability": reached,
            "fresh_standard_error": error,
        }
        forecast = RiskReturn(
            expected_return=returns.average(returns.mean),
            risk=1 - reached,
            risk_measure="shortfall_probability",
            alpha=required,
            horizon=self.context.flat.horizon,
            value_at_risk=-returns.lower_quantile(required),
            volatility=returns.spread,
        )
        slack = reached - required if reached > required + _BINDING * (1 - required) else 0.0
        price = 0.0 if slack else answer.duals.target if answer.duals else np.nan
        states = constraint_states(self.program, Solution("feasible", "chance", x, answer.duals))
        own = ConstraintState(f"probability: {required:.12g}", slack, price)
        return Decision(
            "feasible",
            weights,
            forecast,
            fresh_probability=fresh,
            objective="return",
            solver="direct",
            constraints=(*states, own),
            notes=tuple(notes),
            diagnostics=diagnostics,
        )
