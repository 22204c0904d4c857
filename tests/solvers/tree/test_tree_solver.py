"""The tree method against the reference, on seeded random trees."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from ipo_core.errors import SolverError
from ipo_core.mandate.mandate import Hedging
from ipo_core.market.synthetic import synthetic_market
from ipo_core.models.multistage.model import TIE_BREAK
from ipo_core.risk import risk_measure
from ipo_core.solvers.reference import ReferenceSolver
from ipo_core.solvers.shadow import constraint_states
from ipo_core.solvers.solver import Objective
from ipo_core.solvers.tree import TreeSolver
from tests.solvers.random_programs import under_cap
from tests.support import COSTS
from tests.trees import context, multistage, random_book, random_tree

MARKET = synthetic_market(assets=6, currencies=3)
RULES = [
    {"max_weight": 0.35},
    {"max_cash": 0.2},
    {"pairs": "all"},
    {"max_overlay": 0.3},
    {"max_forward": 0.25},
    {"max_turnover": 0.3},
    {"limits": ["equity >= 0.3", "exposure(foreign) <= 0.7"]},
]
LEAST_RISK = Objective(risk_measure("cvar", 0.9))


def program_of(scenarios, mandate=None, costs=None, held=None, flows=(), **keys):
    return multistage(**keys).formulate(context(MARKET, scenarios, mandate, costs, held, flows)).program


def random_problem(seed):
    rng = np.random.default_rng(seed)
    tree = random_tree(MARKET.universe, rng, [(8, 10), (3, 3, 4), (2, 25), (12, 1)][seed % 4])
    last = tree.stages[-1]
    if seed % 5 == 0:  # many equal outcomes
        last = replace(last, returns=last.returns.round(2)[np.arange(len(last.parent)) // 2])
    first = tree.stages[0]
    if seed % 6 == 0:  # a whole branch without probability
        chance = np.r_[0.0, first.probability[1:]]
        first = replace(first, probability=chance / chance.sum())
    mandate = {"hedging": get_args(Hedging)[seed % 7]}
    for label in RULES:
        mandate |= label if rng.random() < 0.3 else {}
    costs = [{}, COSTS, COSTS, {"asset": {"equity": 0.002, "default": 0}}][rng.integers(4)]
    if "max_cash" in mandate:
        costs = costs | {"margin": 0.1}
    flows = [(1, "EUR", -0.05), (2, "GBP", 0.03)]
    program = program_of(
        replace(tree, stages=(first, *tree.stages[1:-1], last)),
        mandate,
        costs,
        random_book(MARKET.universe, rng) if rng.random() < 0.5 else None,
        flows=flows if rng.random() < 0.3 else [],
        later_forwards=["expected", "parity"][rng.integers(2)],
    )
    return program, risk_measure("cvar", [0.3, 0.8, 0.95, 0.999][rng.integers(4)])


def agreed(solver, program, objective):
    """The reference's answer, once the tree method has matched it."""
    ours, reference = solver.solve(program, objective), ReferenceSolver().solve(program, objective)
    assert ours.status == reference.status
    if ours.x is not None:
        assert objective.accepts(program, ours.x)
        assert objective.value(program, ours.x) == pytest.approx(
            objective.value(program, reference.x), abs=1e-7
        )
    return reference.x


@pytest.mark.parametrize("seed", range(14))
def test_matches_the_reference(seed):
    (program, risk), solver = random_problem(seed), TreeSolver()
    safest = agreed(solver, program, Objective(risk, reward=TIE_BREAK * (seed % 2)))
    highest = agreed(solver, program, Objective(risk, aversion=0.0, reward=1.0))
    if safest is None:
        return
    low, high = map(program.returns.expected, (safest, highest))
    assert agreed(solver, program, Objective(risk, target=0.3 * low + 0.7 * high - 1e-9)) is not None
    assert agreed(solver, program, Objective(risk, target=high + 1e-5)) is None
    assert solver.solve(program, Objective(risk, target=high - 1e-11)).status == "optimal"


@pytest.fixture(scope="module")
def tree():
    return random_tree(MARKET.universe, np.random.default_rng(0), (8, 10))


@pytest.mark.parametrize(
    "mandate", [{"max_weight": 0.1}, {"limits": ["equity >= 0.6", "bond >= 0.5"]}, {"max_weight": 0}]
)
def test_an_impossible_mandate_is_infeasible(tree, mandate):
    for target in (None, 0.0):
        assert agreed(TreeSolver(), program_of(tree, mandate), replace(LEAST_RISK, target=target)) is None


@pytest.mark.parametrize(("key", "value"), [("max_weight", 0.27), ("max_cash", 0.05), ("max_forward", 0.1)])
def test_prices_are_the_slopes_of_the_optimum(tree, key, value):
    objective = replace(LEAST_RISK, target=0.005)
    programs = [program_of(tree, {key: value + more}, COSTS) for more in (0, 1e-4)]
    tight, loose = (TreeSolver().solve(program, objective) for program in programs)
    slope = (objective.value(programs[0], tight.x) - objective.value(programs[1], loose.x)) / 1e-4
    (state,) = (state for state in constraint_states(programs[0], tight) if state.label.startswith(key))
    assert slope > 1e-3 and state.price == pytest.approx(slope, rel=1e-3)


def test_an_answer_does_not_depend_on_earlier_ones(tree):
    program, used = program_of(tree, costs=COSTS), TreeSolver()
    used.solve(program, replace(LEAST_RISK, target=0.012))
    objective = replace(LEAST_RISK, target=0.015)
    assert np.array_equal(used.solve(program, objective).x, TreeSolver().solve(program, objective).x)


def test_other_goals_are_declined(tree):
    program = program_of(tree)
    for goal in (
        (program, Objective(risk_measure("mad"))),
        (under_cap(program, LEAST_RISK, 0.1), LEAST_RISK),
    ):
        with pytest.raises(SolverError):
            TreeSolver().solve(*goal)


def test_a_ban_on_cash_is_priced_at_no_less_than_lifting_it_gains(tree):
    programs = [program_of(tree, {"max_cash": most}, COSTS) for most in (0, 1e-4)]
    banned, lifted = (TreeSolver().solve(program, LEAST_RISK) for program in programs)
    gain = LEAST_RISK.value(programs[0], banned.x) - LEAST_RISK.value(programs[1], lifted.x)
    (state,) = (
        state for state in constraint_states(programs[0], banned) if state.label.startswith("max_cash")
    )
    assert 0 < gain / 1e-4 <= state.price * 1.001 < 10 * gain / 1e-4
