"""The exact searches against brute force over every setting of the switches."""

from dataclasses import replace
from functools import cache
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

import ipo_core
from ipo_core.errors import SolverError
from ipo_core.risk import risk_measure
from ipo_core.solvers.discrete import search as searching
from ipo_core.solvers.discrete import strategy
from ipo_core.solvers.discrete.branching import Branching
from ipo_core.solvers.discrete.engines import run_engine
from ipo_core.solvers.discrete.enumeration import Enumeration
from ipo_core.solvers.discrete.search_space import SearchSpace
from ipo_core.solvers.reference import ReferenceSolver
from ipo_core.solvers.solver import Objective
from ipo_core.study.preparation import prepare
from tests.solvers.discrete.support import (
    RISKS,
    brute_force,
    check_answer,
    goals,
    hard_program,
    random_program,
    search_for,
    solver,
)
from tests.solvers.random_programs import draws, program_of
from tests.support import experiment


def check_every_search(some_goals):
    # Kept from goal to goal, with what it has learnt.
    enumeration = cache(lambda program: Enumeration(SearchSpace(program)))
    searches = {
        "enumeration": lambda search: enumeration(search.space.program).run(search, None, np.inf),
        "branching": lambda search: Branching(search).grow(np.inf),
        "engine": run_engine,
    }
    for program, objective in some_goals:
        least, _ = brute_force(program, objective)
        for name, run in searches.items():
            run(search := search_for(program, objective))
            solution = search.answer(name)
            assert solution.status == ("infeasible" if least == np.inf else "optimal"), (name, objective)
            if solution.x is not None:
                check_answer(program, objective, solution)
                assert objective.value(program, solution.x) == pytest.approx(least, abs=1e-8), (
                    name,
                    objective,
                )


@pytest.mark.parametrize("seed", range(6))
def test_every_search_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    program = random_program(rng)
    check_every_search(goals(rng, RISKS[seed % 3], program))


@pytest.mark.parametrize("kind", RISKS)
@pytest.mark.parametrize(
    ("mandate", "costs"),
    [
        ({"max_forward": 0.2}, {"forward_spread": 1e-4}),
        ({"max_cash": 0.05}, {"forward_spread": {"EURGBP": 0.004, "default": 1e-5}, "margin": 0.1}),
    ],
    ids=["max_forward binds", "margin binds and spreads differ"],
)
def test_a_cycle_of_forwards_can_be_best(kind, mandate, costs):
    returns = draws(np.random.default_rng(1), 40, 3, 3)
    returns[:, 3:] += [0.01, -0.01] - returns[:, 3:].mean(axis=0)  # euros rise and pounds fall
    # A book that must move 30% from pounds to euros, and gains nothing from doing more.
    limits = ["SYN_UK_EQ == 0.95", "exposure(EUR) == 0.3", "exposure(GBP) == 0.65"]
    mandate = {"hedging": "no_short", "pairs": "all", "max_cash": 0.05, "limits": limits} | mandate
    program = program_of(returns, 3, mandate, costs | {"forward_fixed": 1e-5})
    objective = Objective(risk_measure(kind), aversion=0.1, reward=1.0)
    assert brute_force(program, objective)[1].all()
    check_every_search([(program, objective)])


def test_switches_at_the_root_of_a_tree():
    study = experiment(
        {"kind": "multistage"},
        {"kind": "bootstrap", "window": 60, "branching": [14, 6]},
        costs={"asset": 0.001, "forward_fixed": 0.0002},
        mandate={"max_assets_in": {"USD": 1}, "max_forwards": 1, "max_weight": 0.5},
    )
    case = prepare(study, "frontier").cases[0]
    program = case.model.formulate(case.context(case.last_row, case.scenarios(case.last_row))).program
    objective = Objective(risk_measure("cvar", 0.8))
    check_every_search([(program, objective), (program, replace(objective, aversion=0.0, reward=1.0))])
    least = objective.value(program, ReferenceSolver().solve(program, objective).x)
    for method in (None, "genetic"):
        assert objective.value(program, solver(solver=method).solve(program, objective).x) == pytest.approx(
            least, abs=1e-7
        )


@pytest.mark.parametrize("kind", ["variance", "cvar"])
def test_pricing_in_assets_loses_nothing(kind):
    program, objective = (
        hard_program(assets=100, most=3, scenarios=30, currencies=2),
        Objective(risk_measure(kind, 0.8), reward=3.0),
    )
    found = solver(solver="exact").solve(program, objective)
    run_engine(search := search_for(program, objective))
    assert (found.status, found.solver, search.proven) == ("optimal", "branch and bound", True)
    assert objective.value(program, found.x) == pytest.approx(search.best.value, abs=1e-8)


def test_a_frontier_of_overlays_takes_few_solves_a_target():
    costs = {"forward_spread": 5e-5, "forward_fixed": 1e-6, "margin": 0.1}
    program = program_of(
        draws(np.random.default_rng(0), 150, 8, 4), 4, {"pairs": "all", "max_cash": 0.1}, costs
    )
    low, high = (
        objective.target for _, objective in goals(np.random.default_rng(0), "variance", program)[1:5:3]
    )
    enumeration, start, solves = Enumeration(SearchSpace(program)), None, 0
    for target in np.linspace(low, high, 60):
        enumeration.run(
            search := search_for(program, Objective(risk_measure("variance"), target=target)), start, np.inf
        )
        assert search.proven
        start, solves = search.best.on, solves + search.solves
    assert solves < 4 * 60


@pytest.mark.parametrize(("kind", "engine"), [("variance", "SCIP"), ("mad", "HiGHS")])
def test_a_long_search_is_handed_to_an_engine(monkeypatch, kind, engine):
    program, objective = (
        hard_program(assets=12, most=3, scenarios=30, currencies=2),
        Objective(risk_measure(kind)),
    )
    own = solver(solver="exact").solve(program, objective)
    monkeypatch.setattr(strategy, "budget", lambda *_: 0)
    monkeypatch.setattr(strategy, "_FIRST_DIVES", 1)
    handed = solver(solver="exact").solve(program, objective)
    assert (handed.status, handed.solver) == ("optimal", engine)
    assert objective.value(program, handed.x) == pytest.approx(objective.value(program, own.x), abs=1e-8)


@pytest.mark.parametrize("method", [None, "exact", "genetic"])
def test_a_time_limit_gives_a_true_gap_and_says_so(monkeypatch, method):
    program, objective = hard_program(assets=24, most=4), Objective(risk_measure("variance"))
    least = objective.value(program, solver(solver="exact").solve(program, objective).x)
    # A second at every look. The real module stays as it is, since other threads read the clock too.
    clock = SimpleNamespace(monotonic=count().__next__)
    monkeypatch.setattr(searching, "time", clock)
    monkeypatch.setattr(strategy, "time", clock)
    solution = solver(solver=method, time_limit=12).solve(program, objective)
    monkeypatch.undo()
    check_answer(program, objective, solution)
    found = objective.value(program, solution.x)
    assert solution.status == "feasible" and "time_limit" in [note.kind for note in solution.notes]
    assert 0 < found * (1 - solution.gap) <= least <= found + 1e-12


def test_a_time_limit_before_any_portfolio_proves_nothing():
    solution = solver(solver="exact", time_limit=1e-9).solve(
        hard_program(24, 4), Objective(risk_measure("mad"))
    )
    assert (solution.status, solution.notes[0].kind) == ("not_found", "time_limit")


@pytest.mark.parametrize("method", ["enumeration", "branching"])
def test_a_setting_that_cannot_be_sized_spoils_the_proof(method):
    costs = {"forward_fixed": 1e-4, "forward_spread": 1e-4}
    program = program_of(draws(np.random.default_rng(2), 40, 6, 3), 3, {"pairs": "all"}, costs)
    objective = Objective(risk_measure("cvar"))
    least, best = brute_force(program, objective)

    class Failing(ReferenceSolver):
        def solve(self, sized, objective):
            lower, upper = (side[program.indicators.columns] for side in sized.constraints[:2])
            if (lower == best).all() and (upper == best).all():
                raise SolverError("Numerical trouble.")
            return super().solve(sized, objective)

    search = search_for(program, objective)
    search.solvers.default_factory = Failing
    if method == "enumeration":
        Enumeration(search.space).run(search, None, np.inf)
    else:
        Branching(search).grow(np.inf)
    solution = search.answer(method)
    assert (solution.status, solution.notes[-1].kind) == ("feasible", "search_incomplete")
    assert search.bound <= least + 1e-10


def test_the_default_chooses_by_size_and_records_it(monkeypatch):
    objective = Objective(risk_measure("variance"))
    overlay = program_of(draws(np.random.default_rng(0), 40, 8, 4), 4, {"pairs": "all", "max_forwards": 2})
    monkeypatch.setattr(strategy, "budget", lambda program, _: 100 if program.size > 200 else 4000)
    programs = {
        "enumeration": overlay,
        "branch and bound": hard_program(16, 3),
        "genetic": hard_program(120, 6),
    }
    for method, program in programs.items():
        solution = solver().solve(program, objective)
        assert solution.solver == method
        assert solution.notes[-1].kind == "solver_chosen" and method in solution.notes[-1].message


@pytest.mark.parametrize("keys", [{"solver": "genetic"}, {"time_limit": 5}, {"genetic": {"stall": 3}}])
def test_keys_of_the_search_say_when_there_is_nothing_to_search(keys):
    result = ipo_core.run_frontier(experiment({"kind": "mean_risk"} | keys, frontier={"targets": [None]}))
    assert (result.frontier.status[0], result.notes.kind.tolist()) == ("optimal", ["nothing_discrete"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"solver": "reference", "time_limit": 5}, "takes no time_limit"),
        ({"solver": "exact", "genetic": {"stall": 3}}, "no use for the `genetic` settings"),
        ({"genetic": {"populaton": 9}}, "Did you mean 'population'"),
        ({"genetic": {"population": 1}}, "population"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_keys_that_cannot_apply_are_refused(keys, message):
    with pytest.raises(ipo_core.InputError, match=message):
        experiment({"kind": "mean_risk"} | keys)
