"""The fast solver against the reference, against calculus, and with its engines made to lie."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from ipo_core.errors import SolverError
from ipo_core.risk import risk_measure
from ipo_core.solvers import flat
from ipo_core.solvers.continuous import ContinuousSolver
from ipo_core.solvers.fast import extremes, shortfall
from ipo_core.solvers.flat import FlatSolver
from ipo_core.solvers.program import Bounds
from ipo_core.solvers.reference import ReferenceSolver
from ipo_core.solvers.solver import Objective
from tests.solvers.random_programs import draws, goals, program_of, random_program, under_cap

KINDS = ["cvar", "mad", "variance"]
COSTS = {"asset": 0.0005, "spot": 0.0001, "forward_spread": 0.0001}
MANDATE = {"max_weight": 0.2, "limits": ["equity >= 0.57", "exposure(foreign) <= 0.2"]}


def assert_as_reference(solver, program, objective):
    fast, slow = solver.solve(program, objective), ReferenceSolver().solve(program, objective)
    assert fast.status == slow.status
    if fast.x is not None:
        assert objective.accepts(program, fast.x)
        assert objective.value(program, fast.x) == pytest.approx(objective.value(program, slow.x), abs=1e-7)
    return fast


def plain(seed=0, count=150):
    return program_of(draws(np.random.default_rng(seed), count, 8, 4), 4, MANDATE, COSTS)


def halfway(program, kind):
    safest = Objective(risk_measure(kind))
    ends = (
        FlatSolver().solve(program, objective).x
        for objective in (safest, replace(safest, aversion=0, reward=1))
    )
    return replace(safest, target=np.mean([program.returns.expected(x) for x in ends]))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(12))
def test_every_goal_matches_the_reference(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    program, solver = random_program(rng), FlatSolver()
    every = goals(rng, kind, program, FlatSolver())
    for at in rng.permutation(len(every)):
        assert_as_reference(solver, *every[at])


@pytest.mark.parametrize("kind", ["cvar", "mad"])
@pytest.mark.parametrize("seed", range(6))
def test_a_band_gives_the_optimum_of_all_scenarios(kind, seed, monkeypatch):
    rng = np.random.default_rng(100 + seed)
    program, solver = random_program(rng, counts=[1500]), FlatSolver()
    chosen = [objective for _, objective in goals(rng, kind, program, FlatSolver())[:7]]
    monkeypatch.setattr(shortfall, "_WIDTH", 0.3)
    banded = [solver.solve(program, objective) for objective in chosen]
    monkeypatch.setattr(shortfall, "_WIDTH", 1e3)
    for objective, found in zip(chosen, banded, strict=True):
        whole = solver.solve(program, objective)
        assert found.status == whole.status
        if whole.x is not None:
            assert objective.value(program, found.x) == pytest.approx(
                objective.value(program, whole.x), abs=1e-9
            )


@pytest.mark.parametrize("kind", KINDS)
def test_one_solver_follows_changing_bounds(kind):
    rng, solver, program = np.random.default_rng(1), FlatSolver(), plain()
    objective, statuses = halfway(program, kind), set()
    for closed in (0, 1, 5, 2, 8, 1, 2, 0):
        narrowed = program.adding(Bounds(None, rng.permutation(8)[:closed], 0.0, 0.0))
        statuses.add(assert_as_reference(solver, narrowed, objective).status)
    assert statuses == {"optimal", "infeasible"}


@pytest.mark.parametrize("kind", KINDS)
def test_one_solver_follows_changing_programs(kind):
    rng, solver = np.random.default_rng(2), FlatSolver()
    for _ in range(8):
        assert_as_reference(solver, random_program(rng), Objective(risk_measure(kind), target=0.001))


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_left_to_decide(kind):
    program = program_of(draws(np.random.default_rng(0), 50, 8, 4), 4, {"hedging": "none"})
    for weight, status in ((1 / 8, "optimal"), (1 / 9, "infeasible")):
        pinned = program.adding(Bounds(None, np.arange(8), weight, weight))
        for objective in (
            Objective(risk_measure(kind)),
            Objective(risk_measure(kind), aversion=0.0, reward=1.0),
        ):
            assert FlatSolver().solve(pinned, objective).status == status


@pytest.mark.parametrize("kind", KINDS)
def test_more_assets_than_scenarios(kind):
    program = program_of(
        draws(np.random.default_rng(3), 30, 150, 2), 2, {"max_weight": 0.05, "max_cash": 0.1}
    )
    assert_as_reference(FlatSolver(), program, halfway(program, kind))


@pytest.mark.parametrize("kind", KINDS)
def test_cash_is_the_least_risk_among_many_scenarios(kind):
    program = program_of(draws(np.random.default_rng(4), 6000, 8, 4), 4, {"max_cash": 1.0}, COSTS)
    assert FlatSolver().solve(program, Objective(risk_measure(kind))).x[8] == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("solver", [FlatSolver, ReferenceSolver])
@pytest.mark.parametrize("way", ["target", "trade-off", "cap"])
@pytest.mark.parametrize("kind", KINDS)
def test_prices_are_the_derivatives_of_the_objective(solver, way, kind):
    program = plain().adding(Bounds(None, np.array([2]), 0.05, 0.05))
    objective = halfway(program, kind)
    if way == "trade-off":
        objective = Objective(objective.risk, aversion=0.2, reward=1.0, squared=kind == "variance")
    elif way == "cap":
        cap = objective.value(program, FlatSolver().solve(program, objective).x)
        objective = Objective(objective.risk, aversion=0.0, reward=1.0)
        program = under_cap(program, objective, cap)
    duals, step = solver().solve(program, objective).duals, 1e-6

    def slope(moved):
        low, high = (g.value(p, FlatSolver().solve(p, g).x) for p, g in map(moved, (-step, step)))
        return pytest.approx((high - low) / (2 * step), rel=0.01, abs=3e-5)

    def with_pin(by):
        pin = Bounds(None, np.array([2]), 0.05 + by, 0.05 + by)
        return replace(program, bounds=(*program.bounds[:-1], pin)), objective

    assert duals.bounds[2] == slope(with_pin)
    if way == "target":
        assert duals.target == slope(lambda by: (program, replace(objective, target=objective.target + by)))
    for at in (-1, -2):  # the limits

        def with_limit(by, at=at):
            rows = list(program.rows)
            rows[at] = replace(rows[at], lower=rows[at].lower + by, upper=rows[at].upper + by)
            return replace(program, rows=tuple(rows)), objective

        assert duals.rows[at] == slope(with_limit)
    assert np.abs(duals.rows[-2:]).max() > 1e-4


@pytest.mark.parametrize("lie", ["suboptimal", "outside", "silent"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_wrong_answer_goes_to_the_reference_with_a_note(kind, lie, monkeypatch):
    program = plain()
    objective = halfway(program, kind)
    best = FlatSolver().solve(program, objective).x
    boldest = FlatSolver().solve(program, Objective(objective.risk, aversion=0.0, reward=1.0)).x
    wrong = {"suboptimal": best + 1e-4 * (boldest - best), "outside": best * (1 - 1e-6)}
    honest = FlatSolver._attempt

    def lying(*arguments):
        name, found = honest(*arguments)
        return name, found._replace(x=wrong[lie]) if found and lie in wrong else None

    monkeypatch.setattr(FlatSolver, "_attempt", lying)
    solution = ContinuousSolver().solve(program, objective)
    assert (solution.solver, solution.notes[0].kind) == ("reference", "solver_fallback")
    assert objective.value(program, solution.x) == pytest.approx(objective.value(program, best), abs=1e-8)


def test_infeasibility_needs_a_proof(monkeypatch):
    monkeypatch.setattr(flat, "highest_return", lambda *_: None)
    with pytest.raises(SolverError, match="could not prove"):
        FlatSolver().solve(plain(), Objective(risk_measure("cvar"), aversion=0.0, reward=1.0))


def test_rules_that_conflict_only_together_are_refuted(monkeypatch):
    mandate = {"limits": ["equity >= 0.6", "bond >= 0.400001"]}
    program = program_of(draws(np.random.default_rng(0), 50, 8, 4), 4, mandate)
    assert FlatSolver().solve(program, Objective(risk_measure("mad"))).status == "infeasible"
    monkeypatch.setattr(extremes, "refutes", lambda *_: False)
    assert ContinuousSolver().solve(program, Objective(risk_measure("mad"))).solver == "reference"


SCRIPT = """
import hashlib, sys
import numpy as np
from ipo_core.solvers.continuous import ContinuousSolver
from tests.solvers.random_programs import draws, goals, program_of
rng, solver, digest = np.random.default_rng(0), ContinuousSolver(), hashlib.sha256()
program = program_of(draws(rng, 8000, 8, 4), 4, {"max_weight": 0.3}, {"asset": 0.001})
for kind in ("cvar", "mad", "variance"):
    for goal in goals(rng, kind, program, solver):
        x = solver.solve(*goal).x
        digest.update(b"none" if x is None else x.tobytes())
print(digest.hexdigest(), "cvxpy" in sys.modules)
"""


def test_answers_need_no_cvxpy_and_do_not_depend_on_threads(pytestconfig):
    def printed(threads):
        environment = os.environ | {"OPENBLAS_NUM_THREADS": threads, "OMP_NUM_THREADS": threads}
        command = [sys.executable, "-c", SCRIPT]
        return subprocess.check_output(command, env=environment, cwd=pytestconfig.rootpath, text=True).split()

    one, two = printed("1"), printed("2")
    assert one == two
    assert one[1] == "False"
