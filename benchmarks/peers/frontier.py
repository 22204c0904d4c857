"""A long-only frontier by skfolio, fortitudo.tech or cvxcla. Runs in the peers' environment."""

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


def by_cvxcla(returns: np.ndarray, risk: str, targets: np.ndarray) -> np.ndarray:
    from cvxcla import CLA

    mean, ones = returns.mean(axis=0), np.ones(returns.shape[1])
    line = CLA(
        mean=mean,
        covariance=np.cov(returns.T),
        lower_bounds=0 * ones,
        upper_bounds=ones,
        a=ones[None],
        b=ones[:1],
    )
    # Between two corners the weights are linear in the target.
    corners = np.array([point.weights for point in line.turning_points])[::-1]
    places = np.interp(targets, corners @ mean, np.arange(len(corners)))
    below, share = places.astype(int), (places % 1)[:, None]
    return (1 - share) * corners[below] + share * corners[np.minimum(below + 1, len(corners) - 1)]


if __name__ == "__main__":
    asked = np.load(sys.argv[1])
    solve = {"skfolio": by_skfolio, "fortitudo.tech": by_fortitudo, "cvxcla": by_cvxcla}[str(asked["peer"])]
    returns, risk, targets = asked["returns"], str(asked["risk"]), asked["targets"]
    solve(returns[:300, :4], risk, np.array([-0.1, -0.09]))  # imports are not timed
    seconds = []
    for _ in range(3 if solve is by_cvxcla else 1):  # A short time needs the best of several.
        start = time.process_time()
        weights = solve(returns, risk, targets)
        seconds.append(time.process_time() - start)
    np.savez(sys.argv[2], seconds=min(seconds), weights=weights)
