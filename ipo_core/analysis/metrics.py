"""The metrics of a series of returns. Arrays are (..., periods), so one call serves many windows."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipo_core.arrays import Floats
from ipo_core.risk.cvar import tail_losses
from ipo_core.risk.quantiles import historical_var

NOISE = 1e-12
"""A return or a deviation below this is the ledger's rounding."""


@dataclass(frozen=True, eq=False)
class Performance:
    returns: Floats
    """Simple returns in the base, after costs."""
    base_rate: Floats
    """What base cash earned in each period."""
    periods_per_year: float | Floats
    """With (windows, periods) returns on a daily calendar, one for each window."""
    benchmark: Floats | None = None
    """The benchmark's returns."""
    years: Floats | None = None
    """The length of each period, where they differ."""

    @property
    def periods(self) -> int:
        return int(self.returns.shape[-1])

    @property
    def excess(self) -> Floats:
        return _denoised(self.returns - self.base_rate)

    def cut(self, part: Callable[[Floats], Floats]) -> "Performance":
        """The same part of every series."""
        benchmark = None if self.benchmark is None else part(self.benchmark)
        years = None if self.years is None else part(self.years)
        per_year = self.periods_per_year if years is None else 1 / years.mean(axis=-1)
        return Performance(part(self.returns), part(self.base_rate), per_year, benchmark, years)


def simple_returns(levels: Floats) -> Floats:
    return levels[1:] / levels[:-1] - 1


def return_metrics(performance: Performance, alpha: float) -> dict[str, Floats]:
    """Every metric by name. A ratio over nothing, or the deviation of one return, is NaN."""
    means = {name: term.mean(axis=-1) for name, term in terms(performance, alpha).items()}
    return smooth_metrics(means, performance, alpha) | path_metrics(performance, alpha)


def terms(performance: Performance, alpha: float) -> dict[str, Floats]:
    """The series whose means decide the smooth metrics."""
    returns, excess = performance.returns, performance.excess
    found = {
        "growth": np.log1p(returns),
        "return": returns,
        "return_squared": returns**2,
        "excess": excess,
        "excess_squared": excess**2,
        "gain": np.maximum(excess, 0),
        "shortfall_squared": np.minimum(excess, 0) ** 2,
        "tail": tail_losses(returns, historical_var(returns, alpha)[..., None], alpha),
    }
    if performance.benchmark is not None:
        active = _denoised(returns - performance.benchmark)
        found |= {"active": active, "active_squared": active**2}
    return found


def smooth_metrics(
    means: dict[str, NDArray[Any]], performance: Performance, alpha: float
) -> dict[str, NDArray[Any]]:
    """From the means of `terms`. These may be complex, which lets the bootstrap take exact derivatives."""
    year, periods = performance.periods_per_year, performance.periods
    root = np.sqrt(year)

    def deviation(name: str) -> NDArray[Any]:
        square = means[f"{name}_squared"]
        variance = square - means[name] ** 2
        variance = np.where(variance.real > 1e-13 * square.real, variance, 0.0)
        return np.sqrt(variance * (periods / (periods - 1) if periods > 1 else np.nan))

    volatility, downside = deviation("return"), np.sqrt(means["shortfall_squared"])
    found = {
        "annual_return": np.expm1(year * means["growth"]),
        "annual_mean_return": year * means["return"],
        "annual_volatility": root * volatility,
        "sharpe": root * ratio(means["excess"], deviation("excess")),
        "sortino": root * ratio(means["excess"], downside),
        "downside_deviation": root * downside,
        "upside_potential_ratio": ratio(means["gain"], downside),
        "normal_value_at_risk": NormalDist().inv_cdf(alpha) * volatility - means["return"],
        "cvar": means["tail"],
    }
    if "active" in means:
        tracking = deviation("active")
        found["tracking_error"] = root * tracking
        found["information_ratio"] = root * ratio(means["active"], tracking)
    return found


def path_metrics(performance: Performance, alpha: float) -> dict[str, Floats]:
    """The metrics that depend on the order or the ranks of the returns."""
    growth = np.log1p(performance.returns).cumsum(axis=-1)
    deepest = drawdown(growth).max(axis=-1)
    annual = np.expm1(growth[..., -1] * performance.periods_per_year / performance.periods)
    return {
        "value_at_risk": historical_var(performance.returns, alpha),
        "max_drawdown": deepest,
        "calmar": ratio(annual, deepest),
    }


def drawdown(log_wealth: Floats) -> Floats:
    """The share of the highest wealth so far, the starting wealth of 1 included, that has been lost."""
    return 0.0 - np.expm1(log_wealth - np.maximum(np.maximum.accumulate(log_wealth, axis=-1), 0))


def ratio(numerator: Any, denominator: Any) -> NDArray[Any]:
    """NaN where the denominator is not above rounding noise."""
    defined = np.real(denominator) > NOISE
    return np.where(defined, numerator / np.where(defined, denominator, 1.0), np.nan)


def _denoised(differences: Floats) -> Floats:
    return np.where(np.abs(differences) > NOISE, differences, 0.0)
