"""The tables that show whether picking a winner would have worked: `overfitting` and `holdout`."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd

from ipo_core.analysis.metrics import return_metrics
from ipo_core.analysis.overfitting import Overfitting, overfitting
from ipo_core.analysis.selection import distinct
from ipo_core.analysis.track_record import TrackRecord, comparable
from ipo_core.study.case import Case
from ipo_core.study.holdout import last_seen
from ipo_core.study.lazy import Source
from ipo_core.study.preparation import Study

OVERFITTING = ["strategy", "of", "base", *Overfitting._fields]
FIGURES = ("annual_return", "annual_volatility", "sharpe", "max_drawdown")


def selection_tables(study: Study, cases: Sequence[Case], tracks: Sequence[TrackRecord]) -> dict[str, Source]:
    found: dict[str, Source] = {}
    if study.experiment.sweep and study.job == "backtest":
        found["overfitting"] = partial(
            _of_sweep, {case.name: case.variant.strategy.name for case in cases}, tracks
        )
    if study.experiment.evaluation.open_holdout and study.job == "backtest":
        found["holdout"] = partial(_holdout, study, tracks)
    return found


def _of_sweep(written: dict[str, str], tracks: Sequence[TrackRecord]) -> pd.DataFrame:
    """A row for each strategy that was `written`, and each base and span of dates that it was run on."""
    rows, left_alone = [], []
    for name in dict.fromkeys(written.values()):
        for group in comparable(track for track in tracks if written[track.name] == name):
            returns, first = np.array([track.performance.returns for track in group]), group[0]
            if len(group) > 1 and returns.size:
                found = overfitting(returns, float(first.performance.periods_per_year))
                rows.append((name, "sweep", first.market.universe.base, *found))
                left_alone.append(len(distinct(returns)[0]) == 1)
    return pd.DataFrame(
        [row for row, same in zip(rows, left_alone, strict=True) if not same] or rows, columns=OVERFITTING
    )


def _holdout(study: Study, tracks: Sequence[TrackRecord]) -> pd.DataFrame:
    """Each strategy before the holdout and in it. The rank is by the lead over the benchmark."""
    rows, alpha = [], study.experiment.evaluation.alpha
    for number, group in enumerate(comparable(tracks)):
        for track in group:
            inside = track.ends > np.datetime64(last_seen(study.experiment, track.market))
            for period, mask in (("before", ~inside), ("holdout", inside)):
                if mask.any():
                    own, its = (
                        return_metrics(each.cut(itemgetter(mask)), alpha)
                        for each in (track.performance, track.against or track.performance)
                    )
                    figures = *(own[name] for name in FIGURES), own["annual_return"] - its["annual_return"]
                    dates = track.dates[:-1][mask][0], track.ends[mask][-1]
                    rows.append((number, track.name, period, *dates, *map(float, figures)))
    table = pd.DataFrame(rows, columns=["group", "strategy", "period", "start", "end", *FIGURES, "lead"])
    ranks = table["lead"].round(12).groupby([table["group"], table["period"]]).rank("min", ascending=False)
    return table.drop(columns="group").assign(rank=ranks.astype(int))
