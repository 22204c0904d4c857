"""GARCH(1,1) volatilities with a constant mean (Bollerslev, 1986), fitted by `arch`."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.scenarios.estimates import CONSTANT
from ipo_core.scenarios.generator import History

GarchMean = Literal["fitted", "sample"]

LEAST_OBSERVATIONS = 50
# (alpha, beta) to start from when arch's own choice does not converge.
_RESTARTS = ((0.05, 0.9), (0.2, 0.5))


@dataclass(frozen=True, eq=False)
class Garch:
    """variance' = omega + alpha (return - mean)^2 + beta variance. Arrays are (variables,), in decimals."""

    mean: Floats
    omega: Floats
    alpha: Floats
    beta: Floats
    variance: Floats
    """Of the next period's return."""
    notes: tuple[Note, ...] = ()

    def next_variance(self, variance: Floats, shocks: Floats) -> Floats:
        return self.omega + self.alpha * shocks**2 + self.beta * variance

    def through(self, returns: Floats) -> tuple["Garch", Floats]:
        """The model after seeing (rows, variables) `returns`, and their standardised residuals."""
        shocks, variances = returns - self.mean, [self.variance]
        for shock in shocks:
            variances.append(self.next_variance(variances[-1], shock))
        deviations = np.sqrt(variances)[:-1]
        return replace(self, variance=variances[-1]), shocks / np.where(deviations > 0, deviations, np.inf)

    def columns(self) -> dict[str, Floats]:
        parameters = {"mean": self.mean, "omega": self.omega, "alpha": self.alpha, "beta": self.beta}
        return {**parameters, "next_deviation": np.sqrt(self.variance)}


def fit_garch(returns: Floats, names: Sequence[str], centre: GarchMean = "fitted") -> tuple[Garch, Floats]:
    """Each column's model by normal quasi-likelihood, and the (rows, variables) standardised residuals.

    A series that cannot be fitted keeps its mean and a constant variance, and a note says why.
    """
    parameters, unfitted = [], dict[str, list[str]]()
    for name, series in zip(names, returns.T, strict=True):
        variance = series.var() if series.std() > CONSTANT else 0.0
        fitted = _fit_series(series, centre) if variance else None
        if isinstance(fitted, str):
            unfitted.setdefault(fitted, []).append(name)
        mean, omega, alpha, beta = (
            fitted if isinstance(fitted, tuple) else (series.mean(), variance, 0.0, 0.0)
        )
        parameters.append((mean, omega, alpha, beta, omega + (alpha + beta) * variance))
    notes = tuple(
        Note("constant_volatility", f"{', '.join(series)}: {reason}, so the volatility is held constant.")
        for reason, series in unfitted.items()
    )
    mean, omega, alpha, beta, first = np.array(parameters).T
    return Garch(mean, omega, alpha, beta, first, notes).through(returns)


def _fit_series(series: Floats, centre: GarchMean) -> tuple[float, float, float, float] | str:
    """Mean, omega, alpha and beta in the series' own units, or the reason why there are none."""
    from arch import arch_model

    if len(series) < LEAST_OBSERVATIONS:
        return f"GARCH needs {LEAST_OBSERVATIONS} returns and the window has {len(series)}"
    if np.mean(np.abs(series - np.median(series)) <= CONSTANT) > 0.5:
        return "most returns are the same, as with a peg"
    unit = float(series.std())
    free = centre == "fitted"
    model = arch_model((series - series.mean()) / unit, mean="constant" if free else "zero", rescale=False)
    for start in (None, *(np.array([0.0] * free + [1 - a - b, a, b]) for a, b in _RESTARTS)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # The recursion starts from the sample variance, as in Fiorentini, Calzolari and Panattoni (1996).
            result = model.fit(
                disp="off", show_warning=False, backcast=1.0, starting_values=start, options={"ftol": 1e-9}
            )
        # The optimiser can claim success at a point less likely than a constant variance.
        steady = -len(series) / 2 * (np.log(2 * np.pi) + 1)
        if result.convergence_flag == 0 and result.loglikelihood > steady - 1e-3:
            omega, alpha, beta = result.params.iloc[-3:]
            return series.mean() + unit * result.params.get("mu", 0.0), omega * unit**2, alpha, beta
    return f"GARCH did not converge from {len(_RESTARTS) + 1} starting points"


def returns_since(history: History, dates: int) -> Floats:
    """(rows, variables): the one-period returns after the market's first `dates` dates."""
    return replace(history, window=len(history.market.dates) - dates).returns()
