"""The chance model's part of a report: what it promised, and how that turned out."""

import numpy as np
import pandas as pd

from ipo_core.models.base.model import ChanceConstraint
from ipo_core.report import costs
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Table, counted, listed
from ipo_core.report.labels import MOST_CHARTED, p_value_text
from ipo_core.study.result import StudyResult

_MOST_FINDINGS = 3


def _constraints(result: StudyResult) -> dict[str, ChanceConstraint]:
    return {case.name: own for case in result.study.cases if (own := case.model.chance_constraint())}


def _records(result: StudyResult) -> pd.DataFrame:
    """The promise's metrics, a row a strategy that has a whole holding period."""
    if "promise" not in result.tables or result.promise.empty:
        return pd.DataFrame()
    metrics = result.metrics.pivot(index="strategy", columns="metric", values="value")
    return metrics.loc[result.promise["strategy"].unique()]


def _verdict(record: pd.Series, level: float) -> str:
    if record["promise_kupiec_p_value"] >= 1 - level:
        return "as promised"
    return (
        "more often than promised" if record["promise_held"] > record["promise_probability"] else "too seldom"
    )


def findings(result: StudyResult) -> list[str]:
    records, constraints = _records(result), _constraints(result)
    level = result.study.experiment.evaluation.level
    if len(records) > _MOST_FINDINGS:
        failed = [str(name) for name, record in records.iterrows() if _verdict(record, level) == "too seldom"]
        return [f"By Kupiec's test the promise held too seldom for {listed(failed) or 'no strategy'}."]
    return [
        f"{name} stayed above {constraints[str(name)].description} in {record['promise_held']:.1%} of "
        f"{counted(int(record['promise_periods']), 'period')}, against {record['promise_probability']:.1%} "
        f"promised. By Kupiec's test it held {_verdict(record, level)}."
        for name, record in records.iterrows()
    ]


def sections(result: StudyResult) -> list[Section]:
    blocks = _frontier(result) if result.study.job == "frontier" else _backtest(result)
    return [Section("The promise", blocks)] if blocks else []


def _frontier(result: StudyResult) -> list[Block]:
    points, constraints = result.frontier, _constraints(result)
    if "fresh_probability" not in points:
        return []
    points = points.dropna(subset="fresh_probability")
    columns = {
        "promised_probability": "Promised",
        "sample_probability": "On its own samples",
        "fresh_probability": "On fresh samples",
        "fresh_standard_error": "Standard error",
        "expected_return": "Expected return",
    }
    table = points[["strategy", "point"]].rename(columns=str.capitalize)
    table["Stays above"] = [constraints[name].description for name in points["strategy"]]
    table[list(columns.values())] = points[list(columns)].to_numpy()
    formats = dict.fromkeys(columns.values(), ".2%") | {"Expected return": ".3%"}
    caption = "A fresh probability well below the promised one means that the book fits its samples' luck."
    return [Table(table, formats, caption=caption)]


def _backtest(result: StudyResult) -> list[Block]:
    records, constraints = _records(result), _constraints(result)
    if records.empty:
        return []
    table = pd.DataFrame(
        {
            "Strategy": records.index,
            "Stays above": [constraints[name].description for name in records.index],
            "Periods": records["promise_periods"],
            "Broken": records["promise_broken"],
            "Held": records["promise_held"],
            "Promised": records["promise_probability"],
            "p, promised": records["promise_kupiec_p_value"].map(p_value_text),
            "Forecast": records["promise_forecast"],
            "p, forecast": records["promise_forecast_kupiec_p_value"].map(p_value_text),
        }
    )
    formats = {"Periods": ",d", "Broken": ",d"} | dict.fromkeys(("Held", "Promised", "Forecast"), ".1%")
    caption = (
        "Each p is Kupiec's two-sided test of how often the promise held. The forecast is the mean "
        "probability on fresh samples: above the promised one where the promise did not bind, and below it "
        "where it was out of reach."
    )
    blocks: list[Block] = [Table(table, formats, caption=caption)]
    for place, name in enumerate(records.index[:MOST_CHARTED]):
        periods = result.promise[result.promise["strategy"] == name]
        charts = _charts(periods, constraints[name].probability, costs.basis(result, name))
        blocks.append(Section(name, charts, collapsed=place > 0))
    return blocks


def _charts(periods: pd.DataFrame, probability: float, basis: str) -> list[Block]:
    lead, ends, held = (
        periods["portfolio_return"] - periods["required_return"],
        periods["end"],
        periods["held"],
    )
    leads = [
        Series(name, ends[which], lead[which], "points", colour=colour)
        for name, which, colour in (("Held", held, 0), ("Broken", ~held, 1))
        if which.any()
    ]
    counts = [
        Series("Broken", ends, (~held).cumsum(), colour=1),
        Series("Forecast", ends, (1 - periods["forecast"].fillna(probability)).cumsum(), colour=0),
        Series("Allowed", ends, (1 - probability) * np.arange(1, len(ends) + 1), "guide"),
    ]
    return [
        Chart("Return over the required one", leads, y=Axis(f"Each period, {basis}", ".2%"), half=True),
        Chart("Broken promises so far", counts, y=Axis("Periods", ".1f"), half=True),
    ]
