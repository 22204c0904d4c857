"""How often the bootstrap's 95% intervals hold the true value, in percent of 1,000 simulated histories.

A history is 240 months of two strategies with a correlation of 0.8. `normal` returns are independent.
`clustered` ones are Student t (8 degrees of freedom) with GARCH volatility (0.1, 0.8) and an autocorrelation
of 0.15. The truth is the metric over 5,000 further histories together; for drawdown and Calmar, their median.
Each interval takes 499 resamples. A figure has a standard error of about 0.7.
"""

import numpy as np
import pandas as pd

from ipo_core.analysis.bootstrap import Blocks, bounds, estimates
from ipo_core.analysis.metrics import Performance, path_metrics, return_metrics
from ipo_core.arrays import Floats

TITLE = "Coverage of the intervals"
PAGE = "evidence.md"
_WARM_UP = 50
_ALPHA = 0.95


def simulated(kind: str, histories: int, periods: int, rng: np.random.Generator) -> Floats:
    """(2, histories, periods)"""
    shocks = rng.standard_normal((2, histories, _WARM_UP + periods))
    shocks[1] = 0.8 * shocks[0] + 0.6 * shocks[1]
    if kind == "clustered":
        shocks *= np.sqrt(6 / rng.chisquare(8, shocks.shape[1:]))
        variance = np.ones(histories)
        for period in range(1, shocks.shape[2]):
            shocks[..., period] *= np.sqrt(variance)
            variance = 0.1 + 0.1 * shocks[0, :, period] ** 2 + 0.8 * variance
            shocks[..., period] += 0.15 * shocks[..., period - 1]
    means, deviations = np.array([[0.006, 0.004], [0.025, 0.02]])[..., None, None]
    return means + deviations * shocks[..., _WARM_UP:]


def _performance(returns: Floats, benchmark: Floats | None = None) -> Performance:
    return Performance(returns, np.full(returns.shape, 0.002), 12, benchmark)


def _truth(histories: Floats, benchmark: Floats | None = None) -> dict[str, float]:
    pooled = _performance(histories.ravel(), None if benchmark is None else benchmark.ravel())
    paths = path_metrics(_performance(histories), _ALPHA)
    truth = {name: float(value) for name, value in return_metrics(pooled, _ALPHA).items()}
    return truth | {name: float(np.median(paths[name])) for name in ("max_drawdown", "calmar")}


def coverage(kind: str, *, periods: int, histories: int, resamples: int, level: float) -> pd.DataFrame:
    """By metric: the share of intervals that hold the truth, for one `strategy` and for a `difference`."""
    rng = np.random.default_rng(0)
    many = simulated(kind, 5000, periods, rng)
    first, second = _truth(many[0], many[1]), _truth(many[1])
    rows = []
    for one, other in zip(*simulated(kind, histories, periods, rng), strict=True):
        blocks = Blocks.draw(periods, resamples, None, rng)
        own, its = (
            estimates(each, blocks, _ALPHA) for each in (_performance(one, other), _performance(other))
        )
        for name, estimate in own.items():
            low, high = bounds(name, estimate, level)
            rows.append((name, "strategy", low <= first[name] <= high))
            if name in its:
                low, high = (estimate - its[name]).interval(level, symmetric=True)
                rows.append((name, "difference", low <= first[name] - second[name] <= high))
    table = pd.DataFrame(rows, columns=["metric", "of", "held"])
    return table.pivot_table("held", "metric", "of", sort=False)


def run(quick: bool) -> list[dict]:
    shares = {
        kind: coverage(kind, periods=240, histories=100 if quick else 1000, resamples=499, level=0.95)
        for kind in ("normal", "clustered")
    }
    return [
        {"Metric": f"`{metric}`"}
        | {
            f"{kind.capitalize()}, {of}": "" if np.isnan(share) else f"{100 * share:.1f}"
            for kind, table in shares.items()
            for of, share in table.loc[metric].items()
        }
        for metric in shares["normal"].index
    ]
