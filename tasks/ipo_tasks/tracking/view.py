"""The saved view with which an experiment opens in MLflow: the latest run's strategies, side by side."""

import json
from collections.abc import Collection
from typing import Any

from ipo_tasks.addresses import UNFOLDED, VIEW, strategies_of

TAG = f"mlflow.sharedViewState.{VIEW}"
_CURVES = ("wealth", "drawdown", "frontier", "funding_ratio_by_year/p50", "wealth_by_year/p50")
_FIGURES = (
    *("sharpe", "annual_return", "annual_volatility", "max_drawdown"),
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


def saved_view(parent: str, metrics: Collection[str], milliseconds: int, *, dated: bool) -> str:
    """The tag's value, for a run whose strategies have these metrics. `dated` curves get a time axis."""
    figures = [key for key in _FIGURES if key in metrics]
    charts = [_line(key, dated=dated) for key in _CURVES if key in metrics] + [
        _chart(key, "BAR") for key in figures
    ]
    # The first figure stands beside the first curve.
    charts.sort(key=lambda chart: chart["metricKey"] not in ("wealth", "sharpe"))
    section = {"uuid": _SECTION, "name": "Strategies", "display": True, "isReordered": True, "columns": 2}
    state = {
        "searchFilter": strategies_of(parent),
        "orderByKey": UNFOLDED,
        "orderByAsc": True,
        "selectedColumns": [f"metrics.`{key}`" for key in figures],
        "compareRunCharts": charts,
        "compareRunSections": [section],
        "isAccordionReordered": True,
    }
    return json.dumps({"name": "Latest run", "createdAt": milliseconds, "state": json.dumps(state)})
