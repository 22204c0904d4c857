"""A run's saved view in MLflow: its strategies side by side, the best first."""

import json
from collections.abc import Collection, Sequence
from typing import Any

from ipo_tasks.addresses import UNFOLDED, strategies_of, view_name
from ipo_tasks.store.measures import Point
from ipo_tasks.store.records import Record

OF_LATEST_RUN = "mlflow.sharedViewState.ipo"
"""The tag under which stores of version 0.2 hold an experiment's one view."""
_RANKINGS = {
    "lead": False,
    "sharpe": False,
    "least_risk": True,
    "funding_ratio_p5": False,
    "wealth_p5": False,
}
"""The first of these that a run has orders it, and upwards or not."""
_CURVES = ("wealth", "drawdown", "frontier", "funding_ratio_by_year/p50", "wealth_by_year/p50")
_FIGURES = (
    *("sharpe", "lead", "annual_return", "annual_volatility", "max_drawdown"),
    *("least_risk", "highest_return", "expected_return", "risk", "turnover", "leaves"),
    *("funding_ratio_p5", "wealth_p5", "probability_ever_below_floor", "contribution"),
)
_SECTION = "ipo"


def _chart(key: str, kind: str, **more: Any) -> dict[str, Any]:
    common = {"uuid": f"ipo-{key}", "metricSectionId": _SECTION, "isGenerated": False, "deleted": False}
    return {**common, "type": kind, "metricKey": key, "runsCountToCompare": 10, **more}


def _line(key: str, *, dated: bool) -> dict[str, Any]:
    axis = {"xAxisKey": "time" if dated and key in _CURVES[:2] else "step", "useGlobalXaxisKey": False}
    scales = {"scaleType": "linear", "xAxisScaleType": "linear", "lineSmoothness": 0}
    return _chart(key, "LINE", selectedMetricKeys=[key], **axis, **scales)


def tag(record: Record) -> str:
    return f"mlflow.sharedViewState.{view_name(record)}"


def saved_view(record: Record, metrics: Collection[str], milliseconds: int, *, dated: bool) -> str:
    """The tag's value, for a run whose strategies have these metrics. `dated` curves get a time axis."""
    figures = [key for key in _FIGURES if key in metrics]
    charts = [_line(key, dated=dated) for key in _CURVES if key in metrics] + [
        _chart(key, "BAR") for key in figures
    ]
    # The first figure stands beside the first curve.
    charts.sort(key=lambda chart: chart["metricKey"] not in ("wealth", "sharpe"))
    section = {"uuid": _SECTION, "name": "Strategies", "display": True, "isReordered": True, "columns": 2}
    best = next((key for key in _RANKINGS if key in metrics), "")
    state = {
        "searchFilter": strategies_of(record.mlflow_run),
        "orderByKey": f"metrics.`{best}`" if best else UNFOLDED,
        "orderByAsc": _RANKINGS.get(best, True),
        "selectedColumns": [f"metrics.`{key}`" for key in figures],
        "compareRunCharts": charts,
        "compareRunSections": [section],
        "isAccordionReordered": True,
    }
    return json.dumps(
        {"name": f"{record.job} {record.short_name}", "createdAt": milliseconds, "state": json.dumps(state)}
    )


def overview(points: Sequence[Point]) -> list[Point]:
    """The view's figures again, under a prefix, and each year's last wealth with the year as its step.

    A reload makes MLflow drop a saved view and chart every metric by its step, in sections by prefix. This
    one comes first.
    """
    by_year = {point.date.year: point.value for point in points if point.key == "wealth" and point.date}
    again = [point for point in points if point.key in (*_FIGURES, "frontier")]
    again += [Point("Wealth by year", value, year) for year, value in by_year.items()]
    return [point._replace(key=f"Overview/{point.key}") for point in again]
