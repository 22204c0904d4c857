"""One date's portfolio of many assets by skfolio. Runs in the peers' environment."""

import sys
import time

import cvxpy as cp
import numpy as np
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, RiskBudgeting


def solve(kind: str, returns: np.ndarray, book: np.ndarray, benchmark: np.ndarray, most: float) -> np.ndarray:
    if kind == "parity":
        return RiskBudgeting(max_weights=most).fit(returns).weights_
    model = MeanRisk(
        risk_measure=RiskMeasure.CVAR if kind == "cvar" else RiskMeasure.VARIANCE,
        max_weights=most,
        previous_weights=book,
        transaction_costs=0.0005,
        target_weights=benchmark if kind == "tracking" else None,
        left_inequality=1.0 * (benchmark > 0)[None],
        right_inequality=np.array([0.5]),
        # Its own max_turnover bounds each asset's change, and not their sum.
        add_constraints=lambda weights: cp.norm1(weights - book) / 2 <= 0.05,
    )
    return model.fit(returns).weights_


if __name__ == "__main__":
    asked = np.load(sys.argv[1])
    kind, returns, few = str(asked["kind"]), asked["returns"], np.full(4, 0.25)
    solve(kind, returns[:100, :4], few, 0 * few, 1.0)  # imports are not timed
    start = time.process_time()
    weights = solve(kind, returns, asked["book"], asked["benchmark"], float(asked["max_weight"]))
    np.savez(sys.argv[2], seconds=time.process_time() - start, weights=weights)
