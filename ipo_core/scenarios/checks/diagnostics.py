"""Scenarios set beside the history they were made from, and the papers' tests of that history."""

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.scenarios.distributions.margins import by_series, fit_student
from ipo_core.scenarios.distributions.moments import Moments
from ipo_core.scenarios.estimates import CONSTANT
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.tree import Stage

TAIL = 0.1
QUANTILE_LEVELS = (0.01, 0.025, *(np.arange(1, 20) / 20).tolist(), 0.975, 0.99)
_LEAST_FOR_TESTS = 8
_TESTS = [
    test + suffix
    for test in ("jarque_bera", "dickey_fuller_returns", "dickey_fuller_levels")
    for suffix in ("", "_p")
]
_BINS = 41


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
    returns, levels = history.returns(), np.log(history.market.levels(history.window))
    tests = pd.DataFrame(
        [_tests(*columns) for columns in zip(returns.T, levels.T, strict=True)], columns=_TESTS
    )
    return pd.concat([by_series({}, history.names), tests], axis=1)


def _tests(returns: Floats, levels: Floats) -> Floats:
    """In the order of `_TESTS`."""
    from scipy.stats import jarque_bera
    from statsmodels.tsa.adfvalues import mackinnonp

    values = np.full(len(_TESTS), np.nan)
    if len(returns) >= _LEAST_FOR_TESTS and returns.std() > CONSTANT:
        values[:2] = jarque_bera(returns)
        for at, series in ((2, returns), (4, levels)):
            if np.isfinite(statistic := _dickey_fuller(series)):
                values[at : at + 2] = statistic, mackinnonp(statistic)
    return values


def factor_tests(names: tuple[str, ...], returns: Floats) -> dict[str, pd.DataFrame]:
    """Liu and Wei's tables 3 and 4, and figure 4, for (window, drivers) returns. NaN is left out."""
    from scipy import stats

    margins, rows, densities = fit_student(returns, names), [], []
    for at, name in enumerate(names):
        seen = returns[~np.isnan(returns[:, at]), at]
        moments = Moments.of(seen[:, None], np.full(len(seen), 1 / len(seen))).table((name,))
        tests = dict(zip(_TESTS, _tests(seen, np.log1p(seen).cumsum()), strict=True))
        rows.append(moments.assign(observations=len(seen), **tests))
        if deviation := margins.deviation[at]:
            mean, edges = margins.mean[at], margins.mean[at] + deviation * np.linspace(-5, 5, _BINS + 1)
            middles = (edges[1:] + edges[:-1]) / 2
            fits = {
                "observed": np.histogram(seen, edges)[0] / len(seen) / np.diff(edges),
                "normal": stats.norm.pdf(middles, mean, deviation),
                "student_t": stats.t.pdf(middles, margins.dof[at], mean, margins.scale[at]),
            }
            densities.append(pd.DataFrame({"series": name, "value": middles, **fits}))
    tables = {"factor_tests": rows, "factor_densities": densities}
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items() if parts}


def _dickey_fuller(series: Floats) -> float:
    """The t statistic of a change's slope on the value before it; NaN if that value never moves."""
    from scipy.stats import linregress

    if series[:-1].std() <= CONSTANT:
        return np.nan
    line = linregress(series[:-1], np.diff(series))
    return float(line.slope / line.stderr) if line.stderr else np.nan
