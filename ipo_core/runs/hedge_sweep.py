"""Finds the strategies of a backtest that differ in one swept hedge ratio alone."""

from collections.abc import Sequence

from ipo_core.analysis.hedge_curves import Curve
from ipo_core.analysis.track_record import TrackRecord
from ipo_core.experiment.sweep import hedged_by, sets_the_tenor
from ipo_core.experiment.variant import shown
from ipo_core.study.case import Case


def curves_in(cases: Sequence[Case], tracks: Sequence[TrackRecord]) -> dict[Curve, dict[float, TrackRecord]]:
    """Each curve's tracks by ratio. One with a single ratio, or that never hedges, is left out.

    So is a track that ran out of money, since its dates differ.
    """
    curves: dict[Curve, dict[float, TrackRecord]] = {}
    for case, track in zip(cases, tracks, strict=True):
        variant = case.variant
        for key, ratio in () if track.record.exhausted else variant.swept.items():
            if (hedged := hedged_by(key)) is None or not isinstance(ratio, int | float):
                continue
            others = [
                f"{other}={shown(value)}"
                for other, value in variant.swept.items()
                if other != key and not sets_the_tenor(other)
            ]
            name = variant.strategy.name + (f"[{','.join(others)}]" if others else "")
            if len(variant.strategy.universe) == 1 and variant.strategy.universe[0].startswith("currency:"):
                currency = variant.strategy.universe[0].removeprefix("currency:")
                hedged = currency if hedged == "all" else f"{hedged} in {currency}"
            curves.setdefault(Curve(name, hedged, variant.forwards.tenor or ""), {})[float(ratio)] = track
    return {
        curve: own
        for curve, own in curves.items()
        if len({track.record.legs.tobytes() for track in own.values()}) > 1
    }
