"""Scenarios set beside the history they were made from, and the papers' tests of that history."""

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.scenarios.distributions.margins import by_series
from ipo_core.scenarios.distributions.moments import Moments
from ipo_core.scenarios.estimates import CONSTANT
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.tree import Stage

TAIL = 0.1
QUANTILE_LEVELS = (0.01, 0.025, *(np.arange(1, 20) / 20).tolist(), 0.975, 0.99)
_LEAST_FOR_TESTS = 8


def joint_tails(returns: Floats, probability: Floats) -> Floats:
    """(variables, variables): the chance that one is in its lowest tenth, given that the other is.

    Independent series give a tenth. An outcome on the edge of a tail, or tied there, counts in part.
    """
    inside = np.empty_like(returns)
    for column, values in enumerate(returns.T):
        _, tie = np.unique(values, return_inverse=True)
        mass = np.bincount(tie, probability)
        inside[:, column] = np.clip((TAIL - mass.cumsum() + mass) / np.maximum(mass, 1e-300), 0, 1)[tie]
    return inside.T @ (probability[:, None] * inside) / TAIL


def compared(names: tuple[str, ...], drawn: Stage, past: Stage | None) -> dict[str, pd.DataFrame]:
    """The tables `moments`, `dependence` and `quantiles`, with a column for `drawn` and one for `past`."""
    sides = {"scenarios": _statistics(names, drawn)}
    if past is not None:
        sides["history"] = _statistics(names, past)
    tables = {}
    for name, table in sides["scenarios"].items():
        history = sides["history"][name]["value"] if past is not None else np.nan
        tables[name] = table.drop(columns="value").assign(history=history, scenarios=table["value"])
    return tables


def _statistics(names: tuple[str, ...], stage: Stage) -> dict[str, pd.DataFrame]:
    returns, chances, labels = stage.returns, stage.probability, np.array(names)
    moments = Moments.of(returns, chances)
    first, second = np.triu_indices(len(names), 1)
    defined = np.where(moments.deviation[first] * moments.deviation[second] > 0, 1.0, np.nan)
    matrices = {
        "correlation": moments.correlation,
        "lower_tail": joint_tails(returns, chances),
        "upper_tail": joint_tails(-returns, chances),
    }
    pairs = pd.DataFrame(
        {"first": labels[first], "second": labels[second]}
        | {name: matrix[first, second] * defined for name, matrix in matrices.items()}
    )
    quantiles = np.quantile(returns, QUANTILE_LEVELS, axis=0, weights=chances, method="inverted_cdf")
    return {
        "moments": moments.table(names).melt("series", var_name="statistic"),
        "dependence": pairs.melt(["first", "second"], var_name="statistic"),
        "quantiles": pd.DataFrame(
            {
                "series": np.repeat(labels, len(QUANTILE_LEVELS)),
                "level": np.tile(QUANTILE_LEVELS, len(names)),
                "value": quantiles.T.ravel(),
            }
        ),
    }


def data_tests(history: History) -> pd.DataFrame:
    """Jarque-Bera on one-period returns, and Dickey-Fuller (a constant, no lags) on returns and log levels.

    A small p-value rejects normality, or a unit root. A constant or very short series is left empty.
    """
    from scipy.stats import jarque_bera
    from statsmodels.tsa.adfvalues import mackinnonp

    returns, levels = history.returns(), np.log(history.market.levels(history.window))
    titles = [
        test + suffix
        for test in ("jarque_bera", "dickey_fuller_returns", "dickey_fuller_levels")
        for suffix in ("", "_p")
    ]
    values = np.full((len(titles), len(history.names)), np.nan)
    for column in np.flatnonzero((returns.std(axis=0) > CONSTANT) & (len(returns) >= _LEAST_FOR_TESTS)):
        values[:2, column] = jarque_bera(returns[:, column])
        for row, series in ((2, returns[:, column]), (4, levels[:, column])):
            if np.isfinite(statistic := _dickey_fuller(series)):
                values[row : row + 2, column] = statistic, mackinnonp(statistic)
    return by_series(dict(zip(titles, values, strict=True)), history.names)


def _dickey_fuller(series: Floats) -> float:
    """The t statistic of a change's slope on the value before it; NaN if that value never moves."""
    from scipy.stats import linregress

    if series[:-1].std() <= CONSTANT:
        return np.nan
    line = linregress(series[:-1], np.diff(series))
    return float(line.slope / line.stderr) if line.stderr else np.nan
