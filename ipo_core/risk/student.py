"""The risks of Student's t with 6 degrees of freedom, scaled to a deviation of 1."""

from functools import lru_cache

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.risk.measure import RiskMeasure

_DEGREES = 6
_SCALE = np.sqrt((_DEGREES - 2) / _DEGREES)
_POINTS, _PATHS = 2000, 16


@lru_cache(maxsize=32)
def value_at_risk(alpha: float) -> float:
    from scipy.special import stdtrit

    return float(_SCALE * stdtrit(_DEGREES, alpha))


@lru_cache(maxsize=32)
def _points(count: int) -> Floats:
    """The means of so many equally likely slices, from E[X; X < x] = -(v + x^2) f(x) / (v - 1)."""
    from scipy.special import beta, stdtrit

    edges = stdtrit(_DEGREES, np.arange(1, count) / count)
    density = (1 + edges**2 / _DEGREES) ** (-(_DEGREES + 1) / 2) / (
        np.sqrt(_DEGREES) * beta(0.5, _DEGREES / 2)
    )
    return _SCALE * count * np.diff(np.r_[0.0, -(_DEGREES + edges**2) * density / (_DEGREES - 1), 0.0])


@lru_cache(maxsize=256)
def risk(measure: RiskMeasure, scenarios: int) -> float:
    """Around a mean of 0. The worst loss is that among so many `scenarios`."""
    count = scenarios if measure.tail == 0 else _POINTS
    return measure.of(_points(count), np.full(count, 1 / count))


def path_risk(measure: RiskMeasure, periods: int, mean: float, deviation: float) -> float:
    """The mean risk over some paths of independent returns, which are the same on every call."""
    paths = mean + deviation * _SCALE * np.random.default_rng(0).standard_t(_DEGREES, (_PATHS, periods))
    return float(np.mean([measure.of(path, np.full(periods, 1 / periods)) for path in paths]))
