"""What each hedge did to risk, return, costs and cash calls: by swept hedge ratio, or by instrument."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipo_core.analysis import cash_calls
from ipo_core.analysis.bootstrap import LEAST_PERIODS, Blocks, Estimate, bounds, estimates
from ipo_core.analysis.significance import Significance
from ipo_core.analysis.track_record import TrackRecord

METRICS = ("annual_volatility", "annual_return", "annual_cost", "worst_cash_call_12m")
_FIGURES = ("value", "low", "high", "change", "change_low", "change_high")


class Curve(NamedTuple):
    """Strategies that differ in one hedge ratio alone."""

    portfolio: str
    hedged: str
    """What the ratio applies to: a currency, a class or `all`."""
    tenor: str


def hedge_curves(curves: dict[Curve, dict[float, TrackRecord]], tests: Significance) -> pd.DataFrame:
    """A row for each metric at each ratio. A change is from the least ratio, over the same resamples."""
    rows = [
        (track.name, *curve, ratio, *figures)
        for curve, tracks in curves.items()
        for ratio, track, figures in _along(sorted(tracks.items()), tests)
    ]
    return pd.DataFrame(rows, columns=["strategy", *Curve._fields, "hedge_ratio", "metric", *_FIGURES])


def hedge_choices(track: TrackRecord, tests: Significance) -> pd.DataFrame:
    found = _estimates(track, tests.blocks(track.performance.periods, track.last_date), tests)
    rows = [(name, found[name].value, *bounds(name, found[name], tests.level)) for name in METRICS]
    return pd.DataFrame(rows, columns=["metric", "value", "low", "high"])


def _along(
    points: Sequence[tuple[float, TrackRecord]], tests: Significance
) -> Iterator[tuple[float, TrackRecord, tuple[str | float, ...]]]:
    first = points[0][1]
    blocks = tests.blocks(first.performance.periods, first.last_date)
    least = _estimates(first, blocks, tests)
    for ratio, track in points:
        own = least if track is first else _estimates(track, blocks, tests)
        for name in METRICS:
            change = own[name] - least[name]
            span = change.interval(tests.level, symmetric=True)
            yield (
                ratio,
                track,
                (name, own[name].value, *bounds(name, own[name], tests.level), change.value, *span),
            )


def _estimates(track: TrackRecord, blocks: Blocks, tests: Significance) -> dict[str, Estimate]:
    costs = track.trading.costs.sum(axis=1) * track.performance.periods_per_year
    every = (np.arange(len(costs))[:, None] + np.arange(blocks.length)) % len(costs)
    resampled = costs[every].mean(axis=1)[blocks.starts].mean(axis=1)
    if len(costs) < LEAST_PERIODS:
        resampled[:] = np.nan
    return estimates(track.performance, blocks, tests.alpha) | {
        "annual_cost": Estimate(costs.mean(), resampled, blocks.starts.shape[1]),
        "worst_cash_call_12m": cash_calls.worst_year(
            track, tests.resamples, tests.stream(track.last_date, "years")
        ),
    }
