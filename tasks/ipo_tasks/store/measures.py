"""A stored result's figures by strategy, as single values and as curves."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipo_tasks.store.result_folder import StoredResult

_DAY_ZERO = pd.Timestamp("1899-12-30")
"""That of spreadsheets. Steps that count days line up runs with different dates and frequencies."""
_FORECASTS = ("forecast_return", "forecast_risk")
_MOST_SEARCHES = 25
"""A strategy's genetic searches that get curves. The table `convergence` has them all."""


class Point(NamedTuple):
    key: str
    value: float
    step: int = 0
    date: pd.Timestamp | None = None


def _by_strategy(result: StoredResult, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if name in result.manifest["tables"]:
        for strategy, rows in result.table(name).groupby("strategy", sort=False):
            yield str(strategy), rows


def values(result: StoredResult) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = defaultdict(dict)
    for strategy, rows in _by_strategy(result, "metrics"):
        found[strategy] |= zip(rows["metric"], rows["value"], strict=True)
    if result.manifest["settings"].get("sweep") and result.manifest["tables"].get("differences"):
        leads = result.table("differences").query("metric == 'annual_return'").set_index("strategy")["value"]
        for strategy, own in found.items():
            own["lead"] = leads.get(strategy, 0.0)
    for strategy, rows in _by_strategy(result, "frontier"):
        solved = rows.dropna(subset=["risk", "expected_return"]).sort_values("risk", kind="stable")
        found[strategy]["points"] = len(solved)
        if len(solved):
            safest, richest = solved.iloc[0], solved.iloc[solved["expected_return"].argmax()]
            found[strategy] |= {
                "least_risk": safest["risk"],
                "return_at_least_risk": safest["expected_return"],
                "highest_return": richest["expected_return"],
                "risk_at_highest_return": richest["risk"],
            }
            for end, point in (("least_risk", safest), ("highest_return", richest)):
                found[strategy] |= {f"{key}_at_{end}": point[key] for key in _FORECASTS if key in point}
    if result.manifest["job"] == "scenarios":
        for strategy, rows in _by_strategy(result, "scenarios"):
            found[strategy] |= {"nodes": len(rows), "leaves": (~rows["node"].isin(rows["parent"])).sum()}
    if result.manifest["job"] == "rebalance":
        for strategy, rows in _by_strategy(result, "decisions"):
            found[strategy] |= {str(k): v for k, v in rows.select_dtypes("number").iloc[0].items()}
            found[strategy]["orders"] = result.manifest["tables"]["orders"]
    if result.manifest["job"] == "check":
        for strategy, rows in _by_strategy(result, "compliance"):
            found[strategy] |= {"rules": len(rows), "breaches": (~rows["holds"]).sum()}
    for strategy, rows in _by_strategy(result, "notes"):
        if strategy:
            found[strategy]["notes"] = rows["count"].sum() if "count" in rows else len(rows)
    return {name: {key: float(value) for key, value in own.items()} for name, own in found.items()}


def curves(result: StoredResult) -> dict[str, list[Point]]:
    found: dict[str, list[Point]] = defaultdict(list)
    for strategy, rows in _by_strategy(result, "wealth"):
        drawdown = 1 - rows["wealth"] / rows["wealth"].cummax()
        for date, wealth, fall in zip(rows["date"], rows["wealth"], drawdown, strict=True):
            day = (date - _DAY_ZERO).days
            found[strategy] += [Point("wealth", wealth, day, date), Point("drawdown", fall, day, date)]
    for strategy, rows in _by_strategy(result, "frontier"):
        solved = rows[["point", "risk", "expected_return"]].dropna()
        best: dict[int, float] = {}
        for point, risk, mean in solved.itertuples(index=False):
            found[strategy] += [Point("point_risk", risk, point), Point("point_return", mean, point)]
            basis_points = round(risk * 1e4)
            best[basis_points] = max(mean, best.get(basis_points, mean))
        found[strategy] += [Point("frontier", mean, step) for step, mean in sorted(best.items())]
    for strategy, rows in _by_strategy(result, "percentiles"):
        fans = rows[rows["percentile"].isin([5, 50, 95]) & (rows["quantity"] != "worst_cash_call")].dropna(
            subset="value"
        )
        keys = fans["quantity"] + "_by_year/p" + fans["percentile"].astype(str)
        found[strategy] += map(Point, keys, fans["value"], fans["year"])
    for strategy, rows in _by_strategy(result, "probabilities"):
        found[strategy] += map(
            Point, "probability_by_year/" + rows["event"], rows["probability"], rows["year"]
        )
    for strategy, rows in _by_strategy(result, "convergence"):
        found[strategy] += _searches(rows)
    return found


def _searches(rows: pd.DataFrame) -> Iterator[Point]:
    labels = "point_" + rows["point"].astype(str) if "point" in rows else rows["date"].dt.strftime("%Y-%m-%d")
    searches = list(rows.groupby(labels, sort=False))
    for at in np.unique(np.linspace(0, len(searches) - 1, _MOST_SEARCHES).round().astype(int)):
        label, search = searches[at]
        for column in search.columns.intersection(["best", "mean", "bound"]):
            for generation, value in zip(search["generation"], search[column], strict=True):
                yield Point(f"convergence/{label}/{column}", value, generation)
