"""Finds the strategies of a backtest that differ in one swept hedge ratio alone."""

from collections.abc import Sequence

from ipo_core.analysis.entry import Entry
from ipo_core.analysis.hedge_curves import Curve
from ipo_core.experiment.sweep import hedged_by, sets_the_tenor, shown
from ipo_core.study.case import Case


def curves_in(cases: Sequence[Case], entries: Sequence[Entry]) -> dict[Curve, dict[float, Entry]]:
    """Each curve's entries by ratio. One with a single ratio, or that never hedges, is left out.

    So is an entry that ran out of money, since its dates differ.
    """
    curves: dict[Curve, dict[float, Entry]] = {}
    for case, entry in zip(cases, entries, strict=True):
        variant = case.variant
        for key, ratio in () if entry.record.exhausted else variant.swept.items():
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
            curves.setdefault(Curve(name, hedged, variant.forwards.tenor or ""), {})[float(ratio)] = entry
    return {
        curve: own
        for curve, own in curves.items()
        if len({entry.record.legs.tobytes() for entry in own.values()}) > 1
    }
