"""Every measure against its definition, and a measure that no fast solver knows."""

import sys
from types import ModuleType

import cvxpy as cp
import numpy as np
import pytest

from ipo_core.errors import SolverError
from ipo_core.models.base.model import Model
from ipo_core.risk import MEASURES, risk_measure
from ipo_core.risk.measure import Outcomes, RiskMeasure
from ipo_core.settings import kinds_in
from ipo_core.solvers.choose import SolverOptions
from ipo_core.solvers.discrete.strategy import DiscreteSolver
from ipo_core.solvers.flat import FlatSolver
from ipo_core.solvers.solver import Objective
from tests.solvers.discrete.support import hard_program
from tests.solvers.test_reference import RETURNS, program_of


class WorstShortfall(RiskMeasure):
    kind = "worst_shortfall"
    linear = True

    def of(self, returns, probability):
        return float(probability @ returns - returns.min())

    def gradient(self, returns, probability):
        return probability - np.eye(len(returns))[returns.argmin()]

    def convex_form(self, outcomes):
        return cp.max(outcomes.mean() - outcomes.returns), []


@pytest.mark.parametrize("kind", MEASURES)
@pytest.mark.parametrize("seed", range(3))
def test_the_convex_form_and_the_traits_agree_with_the_value(kind, seed):
    rng, measure = np.random.default_rng(seed), risk_measure(kind, 0.8)
    returns, chance = rng.standard_t(4, 30), rng.dirichlet(np.ones(30))
    value, mean = measure.of(returns, chance), chance @ returns
    deviations = cp.Constant(np.sqrt(chance) * (returns - mean))
    form, rows = measure.convex_form(Outcomes(cp.Constant(returns), chance, lambda: mean, lambda: deviations))
    problem = cp.Problem(cp.Minimize(form), rows)
    assert problem.solve("CLARABEL") == pytest.approx(value, abs=1e-6)
    slopes = [(measure.of(returns + 1e-7 * step, chance) - value) / 1e-7 for step in np.eye(30)]
    assert measure.gradient(returns, chance) == pytest.approx(slopes, abs=1e-5)
    assert measure.gradient(returns, chance) @ returns == pytest.approx(value, abs=1e-12)
    if not measure.follows_path:
        assert measure.of(returns - 0.3, chance) == pytest.approx(value + 0.3 * measure.includes_mean)
    if measure.tail is not None:
        limits = measure.share_limits(chance)
        losses, thresholds = (-returns, -returns) if measure.includes_mean else (mean - returns, [0.0])
        assert min(t + limits @ (losses - t).clip(0) for t in thresholds) == pytest.approx(value)


def test_a_new_measure_goes_to_the_reference_and_is_not_taken_for_another():
    program, objective = program_of(RETURNS, 1), Objective(WorstShortfall())
    solution = SolverOptions().make_solver().solve(program, objective)
    weights = cp.Variable(RETURNS.shape[1], nonneg=True)
    worst = cp.max((RETURNS.mean(axis=0) - RETURNS) @ weights)
    least = cp.Problem(cp.Minimize(worst), [cp.sum(weights) == 1]).solve("CLARABEL")
    assert solution.solver == "reference"
    assert objective.value(program, solution.x) == pytest.approx(least, abs=1e-7)
    with pytest.raises(SolverError, match="does not take risk: worst_shortfall"):
        FlatSolver().solve(program, objective)


def test_the_discrete_search_hands_a_new_measure_over_and_says_so():
    program, objective = hard_program(assets=6, most=2, scenarios=20), Objective(WorstShortfall())
    options = SolverOptions(solver="genetic")
    solution = options.make_solver().solve(program, objective)
    assert solution.solver == "reference" and objective.accepts(program, solution.x)
    assert "`solver: genetic` had no effect" in solution.notes[-1].message
    with pytest.raises(SolverError, match="does not take risk"):
        DiscreteSolver("exact", None, options.genetic).solve(program, objective)


def test_a_subclass_cannot_take_over_a_kind(tmp_path, monkeypatch):
    package = ModuleType("two_of_a_kind")
    package.__path__ = [str(tmp_path)]
    monkeypatch.setitem(sys.modules, package.__name__, package)
    (tmp_path / "mine.py").write_text(
        "from ipo_core.models.fixed import EqualWeight\nclass Tilted(EqualWeight): ...\n"
    )
    with pytest.raises(TypeError, match=r"EqualWeight and .*Tilted both have the kind 'equal_weight'"):
        kinds_in(package, Model)
