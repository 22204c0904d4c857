"""skfolio's walk-forward under a floor on equities, alone or with a grid search. Runs with the peers."""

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
        risk_measure={"cvar": RiskMeasure.CVAR, "variance": RiskMeasure.VARIANCE}[str(asked["risk"])],
        max_weights=float(asked["max_weight"]),
        left_inequality=-asked["equity"][None].astype(float),
        right_inequality=-asked["least_equity"][None],
    )
    walk = WalkForward(train_size=window, test_size=1)
    cross_val_predict(model, returns[: window + 3], cv=walk)  # imports are not timed
    start = time.process_time()
    if "caps" in asked:
        from sklearn.model_selection import GridSearchCV

        # A period's mean is its return, so the search ranks by the mean return over all its test dates.
        grid = {"l2_coef": asked["penalties"].tolist(), "max_weights": asked["caps"].tolist()}
        search = GridSearchCV(
            model, grid, cv=walk, scoring=lambda fit, rows: fit.predict(rows).mean, refit=False
        )
        found = {"means": search.fit(returns).cv_results_["mean_test_score"]}
    else:
        found = {"weights": [portfolio.weights for portfolio in cross_val_predict(model, returns, cv=walk)]}
    np.savez(sys.argv[2], seconds=time.process_time() - start, **found)
