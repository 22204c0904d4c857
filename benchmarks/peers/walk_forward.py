"""skfolio's walk-forward of least CVaR, under a floor on equities. Runs in the peers' environment."""

import sys
import time

import numpy as np
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk

if __name__ == "__main__":
    asked = np.load(sys.argv[1])
    returns, window = asked["returns"], int(asked["window"])
    model = MeanRisk(
        risk_measure=RiskMeasure.CVAR,
        max_weights=float(asked["max_weight"]),
        left_inequality=-asked["equity"][None].astype(float),
        right_inequality=-asked["least_equity"][None],
    )
    walk = WalkForward(train_size=window, test_size=1)
    cross_val_predict(model, returns[: window + 3], cv=walk)  # imports are not timed
    start = time.process_time()
    portfolios = cross_val_predict(model, returns, cv=walk)
    seconds = time.process_time() - start
    np.savez(sys.argv[2], seconds=seconds, weights=[portfolio.weights for portfolio in portfolios])
