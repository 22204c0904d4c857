"""The direct method: the smooth constraint itself, by sequential convex steps on a working set."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import SolverError
from ipo_core.models.promise.conic import Restricted
from ipo_core.models.promise.problem import Answer, Problem, best
from ipo_core.models.promise.steps import AIM, PENALTY, Local, Step, blur_for, snapped
from ipo_core.solvers.program import TOLERANCE
from ipo_core.solvers.solver import Prices

_MOST_STEPS = 60
_MOST_FAILURES = 2
# A step that promises less return than this ends a climb.
_CONVERGED = 1e-8
# A climb whose weights differ by less than this in all from another's end would end there too.
_SAME_BOOK = 0.01
_ENTERING = 30
_SPECK = 1e-7


def solve_direct(problem: Problem, top: Answer, starts: Sequence[Floats]) -> Answer:
    """The best of the climbs from each start and from `top`; never worse than a start within the mandate."""
    search = _Search(problem, top.x)
    points = [*starts, top.x]
    for start in points:
        search.climb(start, problem.probability)
    if not search.solved:
        raise SolverError("Clarabel failed from every start of the chance model's search.")
    answer = best([*search.found, *map(problem.answer, points)])
    if answer.kept:
        return answer
    # The likeliest book has the most cushion at its own probability (Dinkelbach's iteration).
    for _ in range(8):
        before = answer
        search.climb(answer.x, float(np.clip(answer.probability, 0.05, problem.probability)), safest=True)
        answer = best([before, *search.found])
        if answer.kept:
            search.climb(answer.x, problem.probability)
            return best([answer, *search.found])
        if answer.probability < before.probability + 1e-6:
            break
    return replace(answer, prices=None)


class _Search:
    """Climbs that share a working set: the variables that any step has had a reason to use."""

    def __init__(self, problem: Problem, feasible: Floats) -> None:
        self.problem, self.found = problem, list[Answer | None]()
        self._ends: list[tuple[float, bool, Floats]] = []
        self.solved = False
        """Some climb ended for another reason than the cone solver's failure."""
        self._feasible = feasible > 0
        self._use(feasible)

    def _use(self, x: Floats) -> None:
        self._working = self._feasible | (x > _SPECK)
        self._restricted = Restricted(self.problem.program, self._working)

    def _widened(self, step: Step) -> bool:
        """Take in the variables that the step's prices favour most. False if there are none."""
        free = ~self._working & (self.problem.program.constraints.upper > 0)
        gains = np.where(free, -step.prices.bounds, 0.0)
        wanted = np.flatnonzero(gains > 1e-8 * max(1.0, step.prices.target))
        if len(wanted):
            most = max(_ENTERING, int(self._working.sum()) // 2)
            self._working[wanted[np.argsort(-gains[wanted], kind="stable")[:most]]] = True
            self._restricted = Restricted(self.problem.program, self._working)
        return bool(len(wanted))

    def climb(self, x: Floats, probability: float, *, safest: bool = False) -> None:
        """Step from `x`, which may break the mandate, to most return or, if `safest`, most cushion."""
        problem, odds, mean = self.problem, self.problem.odds, self.problem.program.returns.mean
        self._use(x)
        inside = problem.program.violation(x) <= TOLERANCE
        damping, worth, prices, failures, unreachable = 0.5, 0.0, None, 0, False
        passed: Answer | None = None
        for _ in range(_MOST_STEPS):
            lead = odds.lead(x)
            blur = blur_for(lead)
            tangent = odds.tangent(x, probability, blur)
            cushion = lead.floor(probability) if blur else tangent.cushion
            if inside and cushion >= 0 and not safest and (passed is None or mean @ x > mean @ passed.x):
                passed = problem.answer(x)
            goal = cushion + 10 * max(lead.spread, 1e-3) if safest else AIM
            local = Local.at(odds, x, tangent, cushion, blur, probability, damping)
            step = local.step(problem, self._restricted, goal)
            if step is None:  # a stiffer model is better conditioned
                damping, failures = 1 + 10 * damping, failures + 1
                if failures > _MOST_FAILURES:
                    break
                continue
            widened = self._widened(step)
            prices = replace(step.prices, target=step.prices.target / max(tangent.density, 1e-300))
            if not inside:
                x, inside = step.x, True
                continue
            worth = min(PENALTY, max(1.5 * step.prices.target, worth / 2) + 1e-4)
            move = step.x - x
            promised = mean @ move + worth * (min(step.cushion, goal) - min(cushion, goal))
            settled = promised < _CONVERGED * max(1.0, worth)
            unreachable = step.cushion < 0
            if settled and not widened and (safest or unreachable or cushion >= AIM / 2):
                break
            length = 1.0
            while not settled and length > 1e-3:
                reached = (
                    odds.lead(x + length * move).blurred(blur).floor(probability) + cushion - tangent.cushion
                )
                if (
                    length * (mean @ move) + worth * (min(reached, goal) - min(cushion, goal))
                    > 0.1 * length * promised
                ):
                    break
                length /= 2.5
            damping = damping / 5 if length == 1 else max(damping, 0.1) / length
            x = x + length * move
            if self._known(x, probability, safest):
                return
        self.solved |= failures <= _MOST_FAILURES
        if self._finish(x, probability, safest, prices, passed) or unreachable:
            self._ends.append((probability, safest, x[odds.assets]))

    def _known(self, x: Floats, probability: float, safest: bool) -> bool:
        weights = x[self.problem.odds.assets]
        return any(
            (level, way) == (probability, safest) and np.abs(end - weights).sum() < _SAME_BOOK
            for level, way, end in self._ends
        )

    def _finish(
        self, x: Floats, probability: float, safest: bool, prices: Prices | None, passed: Answer | None
    ) -> bool:
        """Record a climb's end, or the best book that it `passed`. True if the end keeps the promise."""
        problem = self.problem
        ends = [
            problem.answer(
                snapped(problem, x, probability, 1.0 if safest else AIM), None if safest else prices
            )
        ]
        if passed is not None and (
            ends[0] is None or not ends[0].kept or passed.expected > ends[0].expected + 1e-7
        ):
            ends.append(problem.answer(snapped(problem, passed.x, probability, AIM), prices))
            if ends[-1] is None or not ends[-1].kept:
                ends.append(passed)
        self.found += ends if any(ends) else [problem.answer(x)]
        return ends[0] is not None and ends[0].kept
