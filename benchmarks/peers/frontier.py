"""A long-only frontier by skfolio or fortitudo.tech. Runs in the peers' environment."""

import sys
import time

import numpy as np


def by_skfolio(returns: np.ndarray, risk: str, targets: np.ndarray) -> np.ndarray:
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    measures = {
        "cvar": RiskMeasure.CVAR,
        "mad": RiskMeasure.MEAN_ABSOLUTE_DEVIATION,
        "variance": RiskMeasure.VARIANCE,
    }
    # An array of targets is its fastest way: the problem is compiled once.
    return MeanRisk(risk_measure=measures[risk], min_return=targets).fit(returns).weights_


def by_fortitudo(returns: np.ndarray, risk: str, targets: np.ndarray) -> np.ndarray:
    from fortitudo.tech import MeanCVaR

    assets = returns.shape[1]
    model = MeanCVaR(returns, -np.eye(assets), np.zeros(assets), alpha=0.95, options={"demean": False})
    return np.array([model.efficient_portfolio(float(target)).ravel() for target in targets])


if __name__ == "__main__":
    asked = np.load(sys.argv[1])
    solve = {"skfolio": by_skfolio, "fortitudo.tech": by_fortitudo}[str(asked["peer"])]
    returns, risk, targets = asked["returns"], str(asked["risk"]), asked["targets"]
    solve(returns[:300, :4], risk, np.array([-0.1, -0.09]))  # imports are not timed
    start = time.process_time()
    weights = solve(returns, risk, targets)
    np.savez(sys.argv[2], seconds=time.process_time() - start, weights=weights)
