"""The wide solver and its working set, against the reference and the small solvers."""

from dataclasses import replace

import numpy as np
import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_core.market.synthetic import synthetic_market
from ipo_core.risk.covariance import Covariance
from ipo_core.solvers import flat
from ipo_core.solvers.reference import ReferenceSolver
from ipo_core.solvers.wide import working_set
from ipo_core.solvers.wide.newton import Curvature
from ipo_core.solvers.wide.solver import WideProblem
from tests.solvers.random_programs import goals, random_program
from tests.support import COSTS, experiment, weights_by


def with_factor_model(program, rng):
    size = program.returns.payoff.shape[1]
    model = Covariance(rng.normal(0, 0.02, (2, size)), rng.uniform(0, 4e-4, size) * (rng.random(size) < 0.8))
    return replace(program, returns=replace(program.returns, factor_model=model))


@pytest.mark.parametrize("seed", range(24))
def test_random_programs_agree_with_the_reference(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    program = random_program(rng)
    program = with_factor_model(program, rng) if seed % 2 else program
    objectives = goals(rng, "variance", program, flat.FlatSolver())
    # With these, a small Program takes every path of a wide one.
    monkeypatch.setattr(flat, "WIDE", 0)
    monkeypatch.setattr(working_set, "_ENTERING", 1)
    monkeypatch.setattr(working_set, "_LARGEST_SHARE", 1.0 if seed % 3 else 0.0)
    solver, names = flat.FlatSolver(), set()
    for program, objective in objectives[:3] + objectives[4:]:  # the very top is too steep to compare
        found, expected = solver.solve(program, objective), ReferenceSolver().solve(program, objective)
        assert found.status == expected.status
        names.add(found.solver)
        if found.x is not None:
            assert objective.accepts(program, found.x)
            assert objective.value(program, found.x) == pytest.approx(
                objective.value(program, expected.x), abs=2e-7
            )
    assert "wide" in names


@pytest.mark.parametrize("seed", range(5))
def test_its_prices_are_the_slope_of_the_frontier(seed):
    rng = np.random.default_rng(100 + seed)
    program = random_program(rng, counts=(120,))
    objective, problem = goals(rng, "variance", program, flat.FlatSolver())[2][1], WideProblem(program)
    below, at, above = (
        problem.solve(replace(objective, target=objective.target + step)) for step in (-1e-6, 0, 1e-6)
    )
    slope = (objective.value(program, above.x) - objective.value(program, below.x)) / 2e-6
    assert at.duals.target == pytest.approx(slope, rel=2e-3)


@pytest.mark.parametrize("rank", [3, 15, 60])
def test_a_covariance_plus_a_diagonal_is_solved_at_any_rank(rank):
    rng = np.random.default_rng(rank)
    covariance = Covariance(rng.normal(size=(rank, 40)), rng.random(40))
    diagonal, sides = np.where(np.arange(40) < 15, 1e12, rng.random(40)), rng.normal(size=(40, 2))
    expected = np.linalg.solve(covariance.matrix() + np.diag(diagonal), sides)
    assert Curvature(covariance).factored(diagonal)(sides) == pytest.approx(expected, abs=1e-9)


FACTORS = {"kind": "factor_copula", "components": 1, "covariance": "factor", "arbitrage": {"test": False}}
VARIANCE = {"kind": "mean_risk", "risk": "variance"}
BENCHMARK = {"weights": {"equity": 0.6, "bond": 0.4}, "hedge_ratio": 0.5}


@pytest.mark.parametrize("relative_to", [None, "benchmark"])
def test_a_wide_backtest_on_a_factor_model_is_the_references(relative_to):
    keys = {"costs": COSTS, "benchmark": BENCHMARK, "backtest": {"start": "2023-10-31"}}
    keys["mandate"] = {"max_weight": 0.02, "max_turnover": 0.05, "limits": ["equity <= 0.5"]}
    market, model = synthetic_market(assets=240), VARIANCE | {"relative_to": relative_to}
    fast, slow = (
        ipo_core.run_backtest(
            experiment(model | {"solver": name}, FACTORS | {"size": 50}, **keys), market=market
        )
        for name in (None, "reference")
    )
    assert fast.decisions.risk.tolist() == pytest.approx(slow.decisions.risk.tolist(), abs=1e-7)
    assert "reference" not in set(fast.decisions.solver)
    parts = fast.risk_contributions.groupby("date").contribution.sum()
    assert parts.tolist() == pytest.approx(fast.decisions.risk.tolist())


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize(
    "model", [VARIANCE, {"kind": "risk_parity", "hedge_ratio": 0.5}, {"kind": "max_diversification"}]
)
def test_the_factor_covariance_is_what_many_scenarios_tend_to(model, horizon):
    frontier, gaussian = {"targets": [None], "horizon": horizon}, {"copula": "gaussian", "margins": "normal"}
    exact, sampled = (
        ipo_core.run_frontier(experiment(model, FACTORS | gaussian | keys, frontier=frontier))
        for keys in ({"size": 20}, {"size": 30_000, "covariance": "sample"})
    )
    assert exact.frontier.risk[0] == pytest.approx(sampled.frontier.risk[0], rel=0.02)
    assert weights_by(exact, "point")[0].assets == pytest.approx(
        weights_by(sampled, "point")[0].assets, abs=0.03
    )


def test_the_factor_covariance_refuses_what_it_would_ignore():
    with pytest.raises(InputError, match="would ignore"):
        experiment(VARIANCE, FACTORS | {"views": ["mean(JPY) == 0"]})
