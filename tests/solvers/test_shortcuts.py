"""Shortcuts in building and tidying a Program, against the long way round."""

from dataclasses import replace

import numpy as np
import pytest

from ipo_core.ledger.weights import Weights
from ipo_core.models.base import ties
from ipo_core.models.base.holding_period import HoldingPeriod, outcomes
from ipo_core.risk import risk_measure
from ipo_core.solvers.flat import FlatSolver
from ipo_core.solvers.program import Bounds
from ipo_core.solvers.solver import Objective
from tests.solvers.random_programs import POLICIES, draws, random_program, situation_of

COSTS = {"asset": 0.001, "spot": 0.002, "forward_spread": 0.0001, "margin": 0.1}


@pytest.mark.parametrize("hedging", [*POLICIES, "hedge_only"])
def test_rows_kept_from_an_earlier_date_start_from_todays_book(hedging):
    rng = np.random.default_rng(0)
    context = situation_of(draws(rng, 50, 8, 4), 4, {"hedging": hedging, "max_cash": 0.2}, COSTS)
    objective = Objective(risk_measure("cvar"), aversion=0.1, reward=1.0)
    for invested in (1.0, 0.8, 1.05):
        held = Weights.with_base_cash(context.universe, invested * rng.dirichlet(np.ones(8)))
        today = replace(context, held=held, first_purchase=False)
        period, afresh = HoldingPeriod(today), HoldingPeriod(replace(today, first_purchase=True)).program()
        program = period.program()
        x = FlatSolver().solve(program, objective).x
        assert objective.value(program, x) == pytest.approx(
            objective.value(afresh, FlatSolver().solve(afresh, objective).x), abs=1e-12
        )
        assert program.returns.outcomes(x) == pytest.approx(
            outcomes(today, period.positions.weights(x)), abs=1e-10
        )


@pytest.mark.parametrize("seed", range(8))
def test_cheapest_forwards_cost_what_the_integer_search_finds(seed, monkeypatch):
    costs = {"forward_spread": {"EURUSD": 1e-5 * seed, "default": 2e-5}, "forward_fixed": 1e-5}
    context = situation_of(draws(np.random.default_rng(seed), 50, 8, 4), 4, {"pairs": "all"}, costs)
    period, objective = HoldingPeriod(context), Objective(risk_measure("variance"))
    program = period.program()
    solution = FlatSolver().solve(program.fixed(np.ones(6, dtype=bool)), objective)
    quick = ties.cheapest_forwards(program, period.positions, objective, solution, -program.returns.linear)
    monkeypatch.setattr(ties, "_without_search", lambda *_: None)
    searched = ties.cheapest_forwards(program, period.positions, objective, solution, -program.returns.linear)
    assert program.returns.expected(quick) == pytest.approx(program.returns.expected(searched), abs=1e-12)
    assert program.returns.expected(quick) > program.returns.expected(solution.x) + 2e-5


@pytest.mark.parametrize(
    ("overlay", "fewest"), [([0, 0, 0], 0), ([2, -2, 0], 1), ([3, 1, -2, -2], 3), ([3, 1, -3, -1], 2)]
)
def test_fewest_forwards(overlay, fewest):
    assert ties._fewest_forwards(np.array(overlay) / 10) == fewest


@pytest.mark.parametrize("seed", range(5))
def test_more_bounds_on_assembled_rows_are_those_of_a_new_assembly(seed):
    rng = np.random.default_rng(seed)
    program = random_program(rng)
    before = program.constraints.upper.copy()
    bounds = [Bounds(None, rng.permutation(program.size)[:4], *np.sort(rng.random((2, 4)), 0)) for _ in "ab"]
    quick, plain = program.bounded(*bounds).constraints, program.adding(*bounds).constraints
    assert np.array_equal([quick.lower, quick.upper], [plain.lower, plain.upper])
    assert (quick.matrix != plain.matrix).nnz == 0 and np.array_equal(program.constraints.upper, before)
