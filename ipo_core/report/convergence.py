"""How the genetic solver's search went at some points of a frontier."""

import pandas as pd

from ipo_core.report.blocks import Axis, Block, Chart, Section, Series
from ipo_core.report.labels import by_strategy, charted
from ipo_core.study.result import StudyResult

_MOST_POINTS = 4
_EXPLANATION = (
    "The objective is what the search minimises, which at a target is the risk. No portfolio lies below the "
    "bound, so a best that meets it is proven optimal. A best that still falls at the end calls for a longer "
    f"search. Each strategy shows at most {_MOST_POINTS} points, evenly spread."
)


def section(result: StudyResult) -> Section:
    searches = by_strategy(result.convergence.dropna(subset="best")) if "convergence" in result.tables else {}
    folds: list[Block] = []
    for name in charted(list(searches)):
        points = charted(list(searches[name].groupby("point")), _MOST_POINTS)
        charts = [_chart(f"Search of {name} at point {point}", own) for point, own in points]
        folds.append(Section(name, charts, collapsed=bool(folds)))
    return Section("The genetic search", [_EXPLANATION, *folds] if folds else [])


def _chart(title: str, own: pd.DataFrame) -> Chart:
    series = [
        Series("Best", own["generation"], own["best"], "line+points"),
        Series("Mean of the population", own["generation"], own["mean"]),
    ]
    if own["bound"].notna().any():
        series.append(Series("Bound", own["generation"], own["bound"], "guide"))
    axes = Axis("Generation", ",.0f"), Axis("Objective", ".3%")
    return Chart(title, series, *axes, image="convergence", half=True)
