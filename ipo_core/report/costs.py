"""Whether a result's returns are before or after costs."""

from dataclasses import replace

import pandas as pd

from ipo_core.report.blocks import Table
from ipo_core.report.labels import named
from ipo_core.study.result import StudyResult


def bears_costs(result: StudyResult) -> pd.Series:
    """By strategy that has a portfolio: whether it is charged anything. Margin is no charge."""
    if result.study.job == "backtest":
        metrics = result.metrics.pivot(index="strategy", columns="metric", values="value")
        charges = metrics.filter(like="annual_cost_").drop(columns="annual_cost_margin")
        return charges.any(axis=1)[result.metrics["strategy"].unique()]
    if result.study.job == "project":
        cases = [case for case in result.study.cases if case.name in set(result.metrics["strategy"])]
        traded = result.metrics.query("metric == 'annual_trading_cost'").set_index("strategy")["value"]
        return pd.Series({case.name: bool(traded[case.name] or case.costs.holding) for case in cases})
    if result.study.job in ("scenarios", "check", "performance") or (
        result.study.job == "rebalance" and result.orders.empty
    ):
        return pd.Series(dtype=bool)
    decisions = result.tables["frontier" if result.study.job == "frontier" else "decisions"]
    charges = decisions.set_index("strategy").filter(regex="^cost_").dropna(how="all")
    on_trades = charges.any(axis=1).groupby("strategy", sort=False).any()
    return on_trades | on_trades.index.isin([case.name for case in result.study.cases if case.costs.holding])


def basis(result: StudyResult, strategy: str | None = None) -> str:
    """`before costs` or `after costs`, for one strategy or for all. If they differ, it names both."""
    bears = bears_costs(result)
    bears = bears if strategy is None else bears[[strategy]]
    if bears.all():
        return "after costs"
    return "after costs, or before costs where none are borne" if bears.any() else "before costs"


def caution(result: StudyResult) -> str:
    """A sentence if any strategy bears no costs."""
    bears = bears_costs(result)
    if bears.all():
        return ""
    if not bears.any():
        return "All figures are before costs: none were charged. Give them under `costs`."
    return f"The figures of {named(bears.index[~bears])} are before costs: only the others were charged any."


def marked(summary: Table, result: StudyResult) -> Table:
    """Where only some strategies bear costs, a last column says which."""
    bears = bears_costs(result)
    if bears.nunique() < 2:
        return summary
    words = summary.frame["Strategy"].map(bears.map({True: "after costs", False: "before costs"}))
    return replace(summary, frame=summary.frame.assign(Figures=words))
