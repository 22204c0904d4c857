"""What a fund's flows came to, and the return that they earned."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ipo_core.analysis.track_record import TrackRecord
from ipo_core.arrays import Floats

_WIDEST = 5.0
"""In log growth a year."""


def money_weighted_return(years: Floats, paid_in: Floats, final_value: float, near: float) -> float:
    """The yearly r at which `paid_in`, with so many `years` left to grow, makes `final_value`.

    Flows of both signs can allow several, so this is the one nearest to `near`; NaN if there is none.
    """
    from scipy.optimize import brentq

    def surplus(growth: float) -> float:
        return float(paid_in @ np.exp(np.minimum(growth * years, 600.0))) - final_value

    centre, distances = np.log1p(near), np.r_[0.0, np.geomspace(1e-3, _WIDEST, 60)]
    for inner, outer in pairwise(distances):
        for side in (1, -1):
            ends = centre + side * inner, centre + side * outer
            if surplus(ends[0]) * surplus(ends[1]) <= 0:
                return float(np.expm1(brentq(surplus, *ends, xtol=1e-14)))
    return np.nan


def metrics(track: TrackRecord, time_weighted: float) -> dict[str, float]:
    """Nothing for a fund without flows."""
    record, performance = track.record, track.performance
    if not (record.flows.any() or record.exhausted):
        return {}
    steps = (
        np.full(performance.periods, 1 / performance.periods_per_year)
        if performance.years is None
        else performance.years
    )
    paid_in = record.flows[:-1] + record.value[0] * (np.arange(len(steps)) == 0)
    years = steps[::-1].cumsum()[::-1]
    return {
        "money_weighted_return": money_weighted_return(years, paid_in, record.value[-1], time_weighted),
        "net_flow": float(record.flows.sum()),
        "final_value": float(record.value[-1]),
        "ran_out_of_money": float(record.exhausted),
    }


def flows(track: TrackRecord) -> pd.DataFrame:
    record = track.record
    at = np.flatnonzero(record.flows)
    columns = {"amount": record.flows, "share": record.flows / record.value, "units": record.units}
    return pd.DataFrame({"date": track.dates[at], **{name: each[at] for name, each in columns.items()}})
