"""The genetic solver against proven optima and published results."""

import random
import threading
from dataclasses import replace

import numpy as np
import pytest
from deap import algorithms, creator, tools

from ipo_core.risk import risk_measure
from ipo_core.solvers.discrete.genetic import Evolution
from ipo_core.solvers.discrete.search_space import SearchSpace
from ipo_core.solvers.discrete.settings import Genetic
from ipo_core.solvers.solver import Objective
from tests.solvers.discrete.published import or_library_misses, shared_study_misses
from tests.solvers.discrete.support import (
    RISKS,
    check_answer,
    goals,
    hard_program,
    random_program,
    search_for,
    solver,
)
from tests.solvers.random_programs import program_of, under_cap

BRIEF = {"population": 8, "stall": 4}


@pytest.mark.parametrize("seed", range(2))
def test_the_shared_study_is_within_half_a_percent(shared, seed):
    misses, result = shared_study_misses(shared, seed)
    assert ((misses >= -1e-6) & (misses <= 0.005)).all()
    assert result.frontier.status[2] == "infeasible" and "not_proven" not in set(result.notes.kind)
    assert set(result.convergence.point) >= {0, 1}


@pytest.mark.parametrize("number", [1, 2])
def test_or_library_with_ten_assets(shared, number):
    assert or_library_misses(shared, number, [0, 20, 35, 44, 49]).mean() <= 0.001


@pytest.mark.parametrize("seed", range(20, 26))
def test_answers_are_feasible_and_gaps_are_true(seed):
    rng = np.random.default_rng(seed)
    whole, exact, genetic = (
        random_program(rng),
        solver(solver="exact"),
        solver(solver="genetic", genetic=BRIEF),
    )
    for program, objective in goals(rng, RISKS[seed % 3], whole):
        proven, found = exact.solve(program, objective), genetic.solve(program, objective)
        if proven.x is None:
            assert found.x is None
            continue
        check_answer(program, objective, found)
        least, value = (objective.value(program, each.x) for each in (proven, found))
        assert value - found.gap * abs(value) - 1e-8 <= least <= value + 1e-8
        assert (found.status == "optimal") == (found.gap == 0)


def test_evolution_alone_finds_the_optimum_without_any_seed():
    program, objective = hard_program(20, 4), Objective(risk_measure("variance"))
    table = Evolution(search := search_for(program, objective), Genetic(), 2000).run(None)
    least = objective.value(program, solver(solver="exact").solve(program, objective).x)
    assert table.best.iloc[0] > 1.02 * least
    assert search.best.value == pytest.approx(least, abs=1e-9)


def test_convergence_and_the_ways_to_stop():
    program, objective = hard_program(40, 5), Objective(risk_measure("variance"))
    solution = solver(solver="genetic", genetic=BRIEF).solve(program, objective)
    table = solution.tables["convergence"]
    assert table.columns.tolist() == ["generation", "best", "mean", "evaluations", "bound"]
    assert table.best.is_monotonic_decreasing and (table["mean"] >= table.best).all()
    assert np.ptp(table.best.iloc[-5:]) < 1e-10 and (
        len(table) == 5 or table.best.iloc[-6] > table.best.iloc[-1]
    )
    assert table.best.iloc[-1] == pytest.approx(objective.value(program, solution.x))
    assert solution.gap == pytest.approx(1 - table.bound.iloc[-1] / table.best.iloc[-1])
    capped = solver(solver="genetic", genetic={"evaluations": 37, "stall": 99}).solve(program, objective)
    assert 37 <= capped.tables["convergence"].evaluations.iloc[-1] <= 45  # a dive under way is finished


def test_the_last_answer_seeds_the_next_search():
    program, objective = hard_program(40, 5), Objective(risk_measure("variance"))
    searcher = solver(solver="genetic")
    first, second = (searcher.solve(program, objective).tables["convergence"].best for _ in range(2))
    assert second.iloc[0] == pytest.approx(first.iloc[-1]) and first.iloc[0] > 1.001 * first.iloc[-1]


def test_the_seed_alone_decides_and_no_global_state_moves():
    program = hard_program(40, 5)
    tables = {}

    def evolve(name, seed):
        solution = solver(solver="genetic", genetic=BRIEF).solve(
            program, Objective(risk_measure("variance"), seed=seed)
        )
        tables[name] = solution.tables["convergence"]

    def state():
        numpy = np.random.get_state()  # noqa: NPY002
        return random.getstate(), numpy[1].tolist(), numpy[2], set(vars(creator))

    before = state()
    evolve("alone", 1)
    assert state() == before and algorithms.random is tools.selection.random is random
    threads = [threading.Thread(target=evolve, args=each) for each in (("again", 1), ("other", 2))]
    own, expected = random.Random(), []
    own.setstate(random.getstate())
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        expected.append(random.random() == own.random())
        threads[0].join(0.002)
    assert all(expected)
    assert tables["again"].equals(tables["alone"]) and not tables["other"].equals(tables["alone"])


def test_finding_nothing_is_told_from_a_proof():
    program, safest = hard_program(24, 3), Objective(risk_measure("variance"))
    least = safest.value(program, solver(solver="exact").solve(program, safest).x)
    boldest, genetic = replace(safest, aversion=0.0, reward=1.0), solver(solver="genetic", genetic=BRIEF)
    assert genetic.solve(under_cap(program, safest, 0.99 * least), boldest).status == "not_found"
    assert genetic.solve(under_cap(program, safest, 0.1 * least), boldest).status == "infeasible"
    assert genetic.solve(program, replace(safest, target=0.5)).status == "infeasible"


def test_repair_meets_the_counts_from_any_genes():
    returns = np.random.default_rng(0).normal(0, 0.03, (30, 19))
    mandate = {"min_assets": 5, "max_assets": 6, "max_assets_in": {"bond": 2, "EUR": 1}, "min_holding": 0.18}
    space = SearchSpace(program_of(returns, 4, mandate | {"pairs": "all", "max_forwards": 2}))
    rng = np.random.default_rng(1)
    for density in rng.random(100):
        on = space.repaired(rng.random(len(space)) < density, rng.random(len(space)))
        assert on[:16].sum() == 5 and on[16:].sum() <= 2  # six holdings of 18% would not fit
        assert on[[1, 5, 9, 13]].sum() <= 1 and on[[4, 5, 6, 7, 12, 13, 14, 15]].sum() <= 2
        assert (space.repaired(on, rng.random(len(space))) == on).all()
