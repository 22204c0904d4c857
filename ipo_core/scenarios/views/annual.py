"""Views on means, which are linear in means a year and so not in means over the horizon.

Each series' mean is converted by itself, as (1 + a year's)^years - 1. So 8%, 5% and a gap of 3% agree at
every horizon, which they would not if the gap were converted like a return.
"""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.scenarios.floors import WORST_RETURN
from ipo_core.scenarios.views.statements import Comparison, Mix

ROUNDS = 100
_Returns = TypeVar("_Returns", Floats, float)


def a_year(means: Floats, years: float) -> Floats:
    return np.maximum(1 + means, 1e-300) ** (1 / years) - 1


def over_horizon(annual: _Returns, years: float) -> _Returns:
    return (1 + annual) ** years - 1


def coefficients(view: Comparison, weights: Mapping[Mix, Floats]) -> Floats:
    """(variables,): a view on means compares coefficients @ the means a year with its value."""
    return np.sum([factor * weights[statistic.mixes[0]] for statistic, factor in view.terms], axis=0)


def nearest_that_meet(annual: Floats, rows: Floats, values: Floats) -> Floats:
    """The (variables,) means a year that are nearest to `annual` and give these (views,) values."""
    return np.maximum(annual + np.linalg.lstsq(rows, values - rows @ annual)[0], WORST_RETURN)


def tangent(rows: Floats, values: Floats, annual: Floats, years: float) -> tuple[Floats, Floats]:
    """The same views as rows and values for means over the horizon, to first order around `annual`."""
    slopes = (1 + annual) ** (1 - years) / years
    return rows * slopes, values - rows @ (annual - slopes * over_horizon(annual, years))


def values_over_horizon(rows: Floats, values: Floats, means: Floats, years: float) -> Floats:
    """(views,): each row times the horizon's `means`, once they have moved along it to meet its value."""
    annual = np.where(rows.any(axis=0), a_year(means, years), 0.0)
    lengths = np.maximum((rows**2).sum(axis=1), 1e-300)
    moved = np.maximum(annual + rows * ((values - rows @ annual) / lengths)[:, None], WORST_RETURN)
    return (rows * over_horizon(moved, years)).sum(axis=1)
