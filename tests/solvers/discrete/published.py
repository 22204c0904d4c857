"""The genetic solver on problems with known answers. Tests take a sample, and a benchmark takes all."""

import numpy as np
import pandas as pd

import ipo_core
from ipo_core.risk import risk_measure
from ipo_core.solvers.solver import Objective
from tests.solvers.discrete.support import check_answer, solver
from tests.solvers.random_programs import program_of


def shared_study_misses(shared, seed):
    """How far the risk at each reachable target is above the optimum, as a share of it; and the result."""
    study = ipo_core.load_experiment(shared / "experiments/cardinality-frontier.yaml")
    result = ipo_core.run_frontier(
        study.model_copy(update={"seed": seed, "strategies": study.strategies[1:]})
    )
    expected = pd.read_csv(shared / "experiments/expected.csv").query("strategy == 'genetic'").value
    return result.frontier.risk[:2].to_numpy() / expected[:2].astype(float).to_numpy() - 1, result


def or_library(shared, number):
    """Exactly ten assets of at least 1%, on a history that has the published moments."""
    tokens = np.array((shared / f"cases/orlib-port{number}.txt").read_text().split(), dtype=float)
    count = int(tokens[0])
    mean, deviation = tokens[1 : 1 + 2 * count].reshape(-1, 2).T
    first, second, correlation = tokens[1 + 2 * count :].reshape(-1, 3).T
    upper = np.zeros((count, count))
    upper[first.astype(int) - 1, second.astype(int) - 1] = correlation
    root = np.linalg.cholesky(upper + np.triu(upper, 1).T).T * deviation * np.sqrt(count)
    return program_of(
        mean + np.vstack([root, -root]), 1, {"min_assets": 10, "max_assets": 10, "min_holding": 0.01}
    )


def or_library_misses(shared, number, rows):
    """How far each objective is above the published one, as a share of it."""
    program, searcher = or_library(shared, number), solver(solver="genetic")
    misses = []
    for weight, published in pd.read_csv(shared / f"cases/orlib-ten-assets{number}.csv").to_numpy()[rows, :2]:
        objective = Objective(risk_measure("variance"), aversion=weight, reward=1 - weight, squared=True)
        solution = searcher.solve(program, objective)
        check_answer(program, objective, solution)
        misses.append((objective.value(program, solution.x) - published) / abs(published))
    return np.array(misses)
