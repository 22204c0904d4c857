"""The reference solver against closed forms and brute force, and its verdicts when engines fail."""

import numpy as np
import pytest

from ipo_core.errors import SolverError
from ipo_core.risk import risk_measure
from ipo_core.solvers import reference
from ipo_core.solvers.reference import ReferenceSolver
from ipo_core.solvers.solver import Objective
from tests.solvers.random_programs import program_of, under_cap

RETURNS = np.random.default_rng(5).normal(0.005, [0.02, 0.03], (60, 2))


def test_least_variance_of_two_assets():
    inverse = np.linalg.inv(np.cov(RETURNS.T)).sum(axis=1)
    x = ReferenceSolver().solve(program_of(RETURNS, 1), Objective(risk_measure("variance"))).x
    assert x[:2] == pytest.approx(inverse / inverse.sum(), abs=1e-5)


@pytest.mark.parametrize("kind", ["cvar", "mad"])
def test_least_risk_of_two_assets_by_search(kind):
    shares = np.linspace(0, 1, 20001)
    outcomes = np.sort(RETURNS @ [shares, 1 - shares], axis=0)
    risks = (
        -outcomes[:3].mean(axis=0) if kind == "cvar" else abs(outcomes - outcomes.mean(axis=0)).mean(axis=0)
    )
    program, objective = program_of(RETURNS, 1), Objective(risk_measure(kind))
    assert (
        -1e-6 < objective.value(program, ReferenceSolver().solve(program, objective).x) - risks.min() < 1e-12
    )


def test_one_engine_cannot_declare_infeasibility(monkeypatch):
    honest = reference._Model.run
    monkeypatch.setattr(
        reference._Model,
        "run",
        lambda model, engine: "infeasible" if engine == "HiGHS" else honest(model, engine),
    )
    solution = ReferenceSolver().solve(program_of(RETURNS, 1), Objective(risk_measure("mad")))
    assert (solution.status, solution.notes[0].kind) == ("optimal", "solver_retry")


@pytest.mark.parametrize(("key", "beyond", "within"), [("target", 0.5, -0.5), ("cap", 1e-4, 0.5)])
def test_a_stall_is_infeasible_only_beyond_the_frontiers_end(key, beyond, within, monkeypatch):
    honest = reference._Model.run

    def stalling(model, engine):
        is_free = model.objective.target is None and not model.program.caps
        return honest(model, engine) if is_free else "user_limit"

    def solved(level):
        program, objective = program_of(RETURNS, 1), Objective(risk_measure("mad"))
        if key == "cap":
            return ReferenceSolver().solve(under_cap(program, objective, level), objective)
        return ReferenceSolver().solve(program, Objective(objective.risk, target=level))

    monkeypatch.setattr(reference._Model, "run", stalling)
    assert solved(beyond).status == "infeasible"
    with pytest.raises(SolverError):
        solved(within)
