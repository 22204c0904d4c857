"""Volatilities that follow the newest returns, around a constant mean.

They are GARCH(1,1) (Bollerslev, 1986) or its asymmetric form (Glosten, Jagannathan and Runkle, 1993), both
fitted by `arch`, or an exponentially weighted average of squared returns.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.scenarios.estimates import CONSTANT
from ipo_core.scenarios.generator import History
from ipo_core.settings import Probability, Settings

GarchMean = Literal["fitted", "sample"]
VolatilityKind = Literal["garch", "gjr", "ewma"]
Decay = Annotated[Probability, Field(ge=0.5)]

DECAY = 0.94
LEAST_OBSERVATIONS = 50
# (alpha, beta) to start from when arch's own choice does not converge.
_RESTARTS = ((0.05, 0.9), (0.2, 0.5))


class Volatility(NamedTuple):
    kind: VolatilityKind = "garch"
    mean: GarchMean = "sample"
    decay: float = DECAY


class VolatilityKeys(Settings):
    volatility: VolatilityKind = "garch"
    """`garch` is GARCH(1,1). In `gjr`, a fall raises the variance more than a rise (Glosten, Jagannathan and
    Runkle, 1993). `ewma` is an exponentially weighted average, and needs no fit."""
    decay: Decay = DECAY
    """Under `ewma`, the share of one period's variance that the next keeps."""
    garch_mean: GarchMean = "sample"
    """`sample` is the window's average, which `ewma` always takes. `fitted` is the likeliest mean: it counts
    calm periods most, and so overstates what equities earn."""

    @model_validator(mode="after")
    def _decay_has_a_use(self) -> Self:
        if self.decay != DECAY and self.volatility != "ewma":
            raise ValueError("decay needs volatility: ewma. Remove it")
        return self

    @property
    def volatility_model(self) -> Volatility:
        return Volatility(self.volatility, self.garch_mean, self.decay)


@dataclass(frozen=True, eq=False)
class Garch:
    """variance' = omega + (alpha + gamma if the shock is negative) shock^2 + beta variance.

    A shock is a return less the mean. Arrays are (variables,), in decimals.
    """

    mean: Floats
    omega: Floats
    alpha: Floats
    beta: Floats
    variance: Floats
    """Of the next period's return."""
    notes: tuple[Note, ...] = ()
    gamma: Floats | None = None
    seen: Floats | None = None
    """(2, variables): the lowest and the highest variance over the returns that it last went through."""
    is_bounded: bool = False
    """Its variances stay within those. Over many years a fitted one may otherwise explode, or die away."""

    def next_variance(self, variance: Floats, shocks: Floats) -> Floats:
        alpha = self.alpha if self.gamma is None else self.alpha + self.gamma * (shocks < 0)
        following = self.omega + alpha * shocks**2 + self.beta * variance
        return following.clip(*self.seen) if self.is_bounded and self.seen is not None else following

    def through(self, returns: Floats) -> tuple["Garch", Floats]:
        """The model after seeing (rows, variables) `returns`, and their standardised residuals.

        A return that is NaN leaves the variance as it was.
        """
        shocks, variances = returns - self.mean, [self.variance]
        for shock, unseen in zip(shocks, np.isnan(shocks), strict=True):
            variances.append(np.where(unseen, variances[-1], self.next_variance(variances[-1], shock)))
        deviations = np.sqrt(variances)[:-1]
        seen = np.array([np.min(variances, axis=0), np.max(variances, axis=0)])
        return replace(self, variance=variances[-1], seen=seen), shocks / np.where(
            deviations > 0, deviations, np.inf
        )

    def columns(self) -> dict[str, Floats]:
        parameters = {"mean": self.mean, "omega": self.omega, "alpha": self.alpha, "beta": self.beta}
        asymmetry = {} if self.gamma is None else {"gamma": self.gamma}
        return {**parameters, **asymmetry, "next_deviation": np.sqrt(self.variance)}


def fit_garch(returns: Floats, names: Sequence[str], model: Volatility) -> tuple[Garch, Floats]:
    """Each column's model by normal quasi-likelihood, and the (rows, variables) standardised residuals.

    NaN is left out. A series that cannot be fitted keeps its mean and a constant variance, with a note.
    """
    parameters, unfitted = [], dict[str, list[str]]()
    for name, column in zip(names, returns.T, strict=True):
        series = np.zeros(1) if np.isnan(column).all() else column[~np.isnan(column)]
        variance = series.var() if series.std() > CONSTANT else 0.0
        fitted = _fit_series(series, model) if variance else None
        if isinstance(fitted, str):
            unfitted.setdefault(fitted, []).append(name)
        mean, omega, alpha, gamma, beta = (
            fitted if isinstance(fitted, tuple) else (series.mean(), variance, 0.0, 0.0, 0.0)
        )
        parameters.append((mean, omega, alpha, gamma, beta, omega + (alpha + gamma / 2 + beta) * variance))
    notes = tuple(
        Note("constant_volatility", f"{', '.join(series)}: {reason}, so the volatility is held constant.")
        for reason, series in unfitted.items()
    )
    mean, omega, alpha, gamma, beta, first = np.reshape(parameters, (-1, 6)).T
    return Garch(mean, omega, alpha, beta, first, notes, gamma if model.kind == "gjr" else None).through(
        returns
    )


def _fit_series(series: Floats, settings: Volatility) -> tuple[float, ...] | str:
    """Mean, omega, alpha, gamma and beta in the series' own units, or the reason why there are none."""
    if len(series) < LEAST_OBSERVATIONS and settings.kind != "ewma":
        return f"GARCH needs {LEAST_OBSERVATIONS} returns and the window has {len(series)}"
    if np.mean(np.abs(series - np.median(series)) <= CONSTANT) > 0.5:
        return "most returns are the same, as with a peg"
    if settings.kind == "ewma":
        return series.mean(), 0.0, 1 - settings.decay, 0.0, settings.decay
    from arch import arch_model

    unit, free, asymmetric = float(series.std()), settings.mean == "fitted", int(settings.kind == "gjr")
    standard = (series - series.mean()) / unit
    model = arch_model(standard, mean="constant" if free else "zero", o=asymmetric, rescale=False)
    restarts = (np.array([0.0] * free + [1 - a - b, a] + [0.0] * asymmetric + [b]) for a, b in _RESTARTS)
    for start in (None, *restarts):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # The recursion starts from the sample variance, as in Fiorentini, Calzolari and Panattoni (1996).
            result = model.fit(
                disp="off", show_warning=False, backcast=1.0, starting_values=start, options={"ftol": 1e-9}
            )
        # The optimiser can claim success at a point less likely than a constant variance.
        steady = -len(series) / 2 * (np.log(2 * np.pi) + 1)
        if result.convergence_flag == 0 and result.loglikelihood > steady - 1e-3:
            found = result.params
            mean, alpha = series.mean() + unit * found.get("mu", 0.0), found["alpha[1]"]
            # Rounding may leave alpha + gamma just below 0, and a fall would then lower the variance.
            gamma = max(found["gamma[1]"], -alpha) if asymmetric else 0.0
            return mean, found["omega"] * unit**2, alpha, gamma, found["beta[1]"]
    return f"GARCH did not converge from {len(_RESTARTS) + 1} starting points"


def deviation_change(returns: Floats, rows: int, decay: float) -> Floats:
    """(variables,): each column's `ewma` deviation now, over what it was before the last `rows` returns."""
    earlier, later = np.split(returns, [len(returns) - rows])
    then = fit_garch(earlier, [""] * returns.shape[1], Volatility("ewma", decay=decay))[0]
    now = then.through(later)[0].variance
    return np.sqrt(np.divide(now, then.variance, out=np.ones_like(now), where=then.variance > 0))


def returns_since(history: History, dates: int) -> Floats:
    """(rows, variables): the one-period returns after the market's first `dates` dates."""
    return replace(history, window=len(history.market.dates) - dates).returns()
