"""The genetic solver with its default settings, against known answers. `cardinality-frontier.yaml` has proven
optima at two targets, and runs on ten seeds. Beasley's OR-Library problems hold exactly ten assets of 1% or
more at 50 trade-offs between variance and return, solved in order; their published objectives come from
time-limited runs of Gurobi, so a miss can be negative. A miss is a share of the known objective.
"""

import numpy as np

from benchmarks.harness import shared_folder, timed
from tests.solvers.discrete.published import or_library_misses, shared_study_misses

TITLE = "Accuracy of the genetic solver"


def run(quick: bool) -> list[dict]:
    shared, seeds, rows = shared_folder(), range(1 if quick else 10), slice(None, None, 24 if quick else 1)
    problems = {
        "cardinality-frontier.yaml": lambda: np.concatenate(
            [shared_study_misses(shared, seed)[0] for seed in seeds]
        ),
        "OR-Library, 31 assets": lambda: or_library_misses(shared, 1, rows),
        "OR-Library, 85 assets": lambda: or_library_misses(shared, 2, rows),
    }
    table = []
    for name, work in problems.items():
        seconds, misses = timed(work)
        table.append(
            {
                "Problem": name,
                "Solves": len(misses),
                "Mean miss": f"{misses.mean():+.4%}",
                "Worst miss": f"{misses.max():+.4%}",
                "CPU s a solve": round(seconds / len(misses), 2),
            }
        )
    return table
