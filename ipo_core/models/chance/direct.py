"""The direct method: the smooth constraint itself, by sequential convex steps on a working set."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import SolverError
from ipo_core.models.chance.conic import Cut, Restricted
from ipo_core.models.chance.convex_step import (
    AIM,
    PENALTY,
    ConvexStep,
    LocalModel,
    bandwidth_for,
    nearest_vertex,
)
from ipo_core.models.chance.problem import ChanceProblem, ChanceSolution, best, is_allowed
from ipo_core.solvers.solver import Duals

_MOST_STEPS = 60
_MOST_FAILURES = 2
# A step that predicts less gain than this ends a climb.
_CONVERGED = 1e-8
# A climb whose weights differ by less than this in all from another's end would end there too.
_SAME_BOOK = 0.01
# No step gains with this much damping: the climb is at a kink, such as the benchmark's own book.
_STALLED = 1e12
_ENTERING = 30
_SPECK = 1e-7


def solve_direct(problem: ChanceProblem, top: ChanceSolution, starts: Sequence[Floats]) -> ChanceSolution:
    """The best of the climbs from each start and from `top`; never worse than a start within the mandate."""
    search = _Search(problem, top.x)
    points = [*starts, top.x]
    for start in points:
        search.climb(start, problem.probability)
    if not search.solved:
        raise SolverError("Clarabel failed from every start of the chance model's search.")
    answer = best([*search.found, *map(problem.answer, points)])
    if answer.satisfied:
        return answer
    # The likeliest book has the highest quantile at its own probability (Dinkelbach's iteration).
    for _ in range(8):
        before = answer
        search.climb(answer.x, float(np.clip(answer.probability, 0.05, problem.probability)), safest=True)
        answer = best([before, *search.found])
        if answer.satisfied:
            search.climb(answer.x, problem.probability)
            return best([answer, *search.found])
        if answer.probability < before.probability + 1e-6:
            break
    return replace(answer, duals=None)


class _Search:
    """Climbs that share a working set: the variables that any step has had a reason to use."""

    def __init__(self, problem: ChanceProblem, feasible: Floats) -> None:
        self.problem, self.found = problem, list[ChanceSolution | None]()
        self._ends: list[tuple[float, bool, Floats]] = []
        self._cuts: list[Cut] = []
        self.solved = False
        """Some climb ended for another reason than the cone solver's failure."""
        self._feasible = (feasible > 0) | (problem.surplus.origin != 0)
        self._use(feasible)

    def _use(self, x: Floats) -> None:
        self._working = self._feasible | (x > _SPECK)
        self._restricted = Restricted(self.problem.program, self._working, self._cuts)

    def _widened(self, step: ConvexStep) -> bool:
        """Take in the variables that the step's prices favour most. False if there are none."""
        free = ~self._working & (self.problem.program.constraints.upper > 0)
        gains = np.where(free, -step.duals.bounds, 0.0)
        wanted = np.flatnonzero(gains > 1e-8 * max(1.0, step.duals.target))
        if len(wanted):
            most = max(_ENTERING, int(self._working.sum()) // 2)
            self._working[wanted[np.argsort(-gains[wanted], kind="stable")[:most]]] = True
            self._restricted = Restricted(self.problem.program, self._working, self._cuts)
        return bool(len(wanted))

    def climb(self, x: Floats, probability: float, *, safest: bool = False) -> None:
        """Maximise return, or if `safest` the quantile, starting from an `x` that may break the mandate."""
        problem, surplus, mean = self.problem, self.problem.surplus, self.problem.program.returns.mean
        self._use(x)
        inside = is_allowed(problem.program, x)
        damping, worth, duals, failures, unreachable = 0.5, 0.0, None, 0, False
        passed: ChanceSolution | None = None
        for _ in range(_MOST_STEPS):
            mixture = surplus.distribution(x)
            bandwidth = bandwidth_for(mixture)
            tangent = surplus.tangent(x, probability, bandwidth)
            quantile = mixture.lower_quantile(probability) if bandwidth else tangent.quantile
            if inside and quantile >= 0 and not safest and (passed is None or mean @ x > mean @ passed.x):
                passed = problem.answer(x)
            objective = quantile + 10 * max(mixture.spread, 1e-3) if safest else AIM
            local = LocalModel.at(surplus, x, tangent, quantile, bandwidth, probability, damping)
            step = local.step(problem, self._restricted, objective)
            if step is None:  # a stiffer model is better conditioned
                damping, failures = 1 + 10 * damping, failures + 1
                if failures > _MOST_FAILURES:
                    break
                continue
            widened = self._widened(step)
            duals = replace(step.duals, target=step.duals.target / max(tangent.density, 1e-300))
            if not inside:
                x, inside = step.x, True
                continue
            worth = min(PENALTY, max(1.5 * step.duals.target, worth / 2) + 1e-4)
            move = step.x - x
            predicted = mean @ move + worth * (min(step.quantile, objective) - min(quantile, objective))
            settled = predicted < _CONVERGED * max(1.0, worth)
            unreachable = step.quantile < 0
            if settled and not widened and (safest or unreachable or quantile >= AIM / 2):
                break
            length = 1.0
            while not settled and length > 1e-3:
                reached = (
                    surplus.distribution(x + length * move).smoothed(bandwidth).lower_quantile(probability)
                    + quantile
                    - tangent.quantile
                )
                if (
                    length * (mean @ move) + worth * (min(reached, objective) - min(quantile, objective))
                    > 0.1 * length * predicted
                ):
                    break
                length /= 2.5
            damping = damping / 5 if length == 1 else max(damping, 0.1) / length
            x = x + length * move
            if self._known(x, probability, safest):
                return
            if damping > _STALLED:
                break
        self.solved |= failures <= _MOST_FAILURES
        if self._finish(x, probability, safest, duals, passed) or unreachable:
            self._ends.append((probability, safest, x[surplus.assets]))

    def _known(self, x: Floats, probability: float, safest: bool) -> bool:
        weights = x[self.problem.surplus.assets]
        return any(
            (level, way) == (probability, safest) and np.abs(end - weights).sum() < _SAME_BOOK
            for level, way, end in self._ends
        )

    def _finish(
        self, x: Floats, probability: float, safest: bool, duals: Duals | None, passed: ChanceSolution | None
    ) -> bool:
        """Record a climb's end, or the best book that it `passed`. True if the end meets the constraint."""
        problem = self.problem
        ends = [
            problem.answer(
                nearest_vertex(problem, x, probability, 1.0 if safest else AIM), None if safest else duals
            )
        ]
        if passed is not None and (
            ends[0] is None or not ends[0].satisfied or passed.expected > ends[0].expected + 1e-7
        ):
            ends.append(problem.answer(nearest_vertex(problem, passed.x, probability, AIM), duals))
            if ends[-1] is None or not ends[-1].satisfied:
                ends.append(passed)
        self.found += ends if any(ends) else [problem.answer(x)]
        return ends[0] is not None and ends[0].satisfied
