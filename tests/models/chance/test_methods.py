from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize
from scipy.special import ndtri

from benchmarks.harness.alternating import alternate
from ipo_core.ledger.weights import Weights
from ipo_core.models.chance.discrete import solve_continuous
from tests.models.chance.support import decided, factor_market, formulated, kinds


def test_normal_factors_approach_the_closed_form_cone_program():
    import cvxpy as cp

    market, misses = factor_market(each=10, currencies=("USD",)), []
    for size in (200, 40_000):
        scenarios = {"size": size, "margins": "normal", "volatility": "constant"}
        model = {"benchmark": -0.008, "fraction": 1, "trust_sample_means": True}
        formulation = formulated(market, model=model, scenarios=scenarios, mandate={"max_weight": 0.3})
        law, answer = formulation.sampler.law, formulation.solve(0.9)
        spread = law.drivers.margins.deviation[:, None] * law.loadings
        covariance = spread.T @ law.drivers.copula.correlation @ spread + np.diag(law.residual)
        w = cp.Variable(10, nonneg=True)
        mean = law.mean @ w + market.curve().rates[0] * (1 - cp.sum(w))
        cone = mean + 0.008 >= ndtri(0.9) * cp.norm(np.linalg.cholesky(covariance).T @ w)
        cp.Problem(cp.Maximize(100 * mean), [cone, cp.sum(w) <= 1, w <= 0.3]).solve("CLARABEL")
        assert cone.dual_value > 1
        misses.append((abs(answer.expected / mean.value - 1), np.abs(answer.x[:10] - w.value).max()))
    assert misses[1][0] < min(0.005, misses[0][0])
    assert misses[1][1] < min(0.01, misses[0][1])


def random_problem(seed):
    rng = np.random.default_rng(seed)
    market = factor_market(["USD", "EUR", "HKD"][seed % 3], seed=seed, each=6)
    shares = rng.dirichlet(np.full(21, 0.5))
    held = Weights(shares[:18], shares[18:], np.zeros(3)) if seed % 2 else None
    costs = {"asset": 0.0002, "spot": 0.0001, "forward_spread": 0.00002, "margin": 0.02}
    mandate = {"hedging": "no_short", "pairs": "all", "max_weight": 0.25, "limits": "EUR0 + HKD1 >= 0.03"}
    keys = {"model": {"fraction": 0.9945}, "scenarios": {"volatility": "constant"}}
    return formulated(market, held=held, costs=costs, mandate=mandate, **keys)


@pytest.mark.parametrize("seed", range(6))
def test_the_direct_method_matches_a_dense_solver_within_the_mandate(seed):
    formulation = random_problem(seed)
    program, surplus, answer = formulation.program, formulation.surplus, formulation.solve(0.9)
    assert program.violation(answer.x) <= 1e-7
    assert 0.9 <= answer.probability < 0.9001
    lower, upper, matrix, low, high, _ = program.constraints
    rows = [
        LinearConstraint(matrix.toarray()[part], low[part], high[part]) for part in (low == high, low != high)
    ]
    promise = {"type": "ineq", "fun": lambda x: surplus.distribution(x).probability() - 0.9}
    cost, bounds = -1e3 * program.returns.mean, np.c_[lower, upper]
    options = {"method": "SLSQP", "options": {"ftol": 1e-9, "maxiter": 200}}
    dense = minimize(
        cost.dot,
        formulation.starts[1],
        jac=lambda _: cost,
        bounds=bounds,
        constraints=[*rows, promise],
        **options,
    )
    assert answer.expected == pytest.approx(program.returns.expected(dense.x), abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_the_direct_method_beats_the_papers_algorithm(seed):
    keys = {"model": {"fraction": 0.991}, "scenarios": {"size": 150}, "costs": {"asset": 0.0002}}
    formulation = formulated(factor_market(seed=seed), **keys)
    problem, top = formulation.problem(0.9), formulation.top(0.9)
    paper = alternate(problem)
    assert not top.satisfied
    assert problem.program.violation(paper.x) <= 1e-7
    assert paper.probability >= 0.9
    assert problem.surplus.distribution(paper.x).chances().min() > 0.499
    assert formulation.solve(0.9).expected >= paper.expected


def test_the_alternating_method_improves_on_its_first_round(monkeypatch):
    problem = formulated(factor_market(), model={"fraction": 0.988}, scenarios={"size": 150}).problem(0.9)
    last = alternate(problem)
    monkeypatch.setattr("benchmarks.harness.alternating.ROUNDS", 1)
    assert last.expected > 1.02 * alternate(problem).expected


def test_the_papers_method_is_a_spelling_of_the_direct_one():
    direct, named = (decided(factor_market(), model={"method": each}) for each in ("direct", "alternating"))
    assert np.array_equal(direct.weights.assets, named.weights.assets) and named.solver == "direct"
    assert kinds(named.notes) - kinds(direct.notes) == {"method_changed"}


def test_the_closest_book_is_at_least_as_likely_as_a_dense_solver_s():
    formulation = formulated(factor_market(), model={"fraction": 0.999})
    answer, size = formulation.solve(0.9), formulation.program.size
    budget = LinearConstraint(np.ones(size), 1, 1)
    dense = minimize(
        lambda x: -formulation.surplus.distribution(x).probability(),
        formulation.starts[1],
        bounds=[(0, 1)] * size,
        constraints=budget,
    )
    assert not answer.satisfied
    assert answer.probability >= -dense.fun - 1e-5


@pytest.mark.parametrize(
    ("keys", "most"),
    [
        ({"mandate": {"max_assets": 2, "min_holding": 0.1}}, 2),
        ({"mandate": {"hedging": "no_short"}, "costs": {"forward_fixed": 0.00002}}, 2),
    ],
)
def test_the_search_over_switches_finds_what_enumeration_does(keys, most):
    formulation = formulated(factor_market("EUR", each=2), model={"fraction": 0.991}, **keys)
    program, answer = formulation.program, formulation.solve(0.9)
    indicators = np.arange(len(program.indicators.names))
    settings = [
        np.isin(indicators, on) for count in range(most + 1) for on in combinations(indicators, count)
    ]
    problems = [replace(formulation.problem(0.9), program=program.fixed(on)) for on in settings]
    every = [solve_continuous(problem, []) for problem in problems]
    assert answer.satisfied and not formulation.top(0.9).satisfied
    assert program.violation(answer.x) <= 1e-7
    assert answer.expected == pytest.approx(max(a.expected for a in every if a and a.satisfied), abs=1e-7)


def test_the_working_set_loses_nothing_among_many_assets(monkeypatch):
    formulation = formulated(factor_market(each=100), model={"fraction": 0.997}, mandate={"max_weight": 0.1})
    answer = formulation.solve(0.9)
    monkeypatch.setattr("ipo_core.models.chance.direct._SPECK", -1.0)
    assert answer.satisfied
    assert answer.expected == pytest.approx(formulation.solve(0.9).expected, abs=1e-7)
