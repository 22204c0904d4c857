"""A result's main tables for a workbook: numbers and dates, under headings that give their units."""

import pandas as pd

from ipo_core.report import frontier
from ipo_core.report.blocks import Table
from ipo_core.report.hedging import HEDGE_LABELS
from ipo_core.report.labels import LABELS, Label, charted, labelled
from ipo_core.report.verdict import COMPARED
from ipo_core.study.result import StudyResult

_MOST_CURVES = 100
_MAIN = {
    "backtest": "metrics hedges differences yearly wealth positions choices overfitting holdout",
    "frontier": "frontier stress",
    "scenarios": "moments arbitrage",
    "project": "metrics percentiles probabilities assumptions",
    "rebalance": "changes compliance risk stress",
    "check": "compliance positions",
    "performance": "performance fills order_status reconciliation holdings hedges",
}
_SHARES = """
    weight before after whole_period share probability funding_ratio volatility cash_call assets_to_sell
    hedges options interest holding_costs liabilities_return forecast_volatility margin
"""
_UNITS = {name: Label(name.replace("_", " ").capitalize()) for name in _SHARES.split()} | {
    "pbo": Label("Probability of overfitting", ".0%"),
    "horizon": Label("Horizon (periods)", "d"),
    "amount": Label("Amount", ",.2f"),
}
_IN_BASE = ("cost", "slippage", "net_flow", "final_value")
_ON_ORDERS = dict.fromkeys(("amount", "counter_amount", "base_value", "cost", "premium"), ",.2f")
_PARTS = {"value": "", "low": ": low", "high": ": high", "adjusted_p_value": ": p"}


def main_tables(result: StudyResult) -> dict[str, Table]:
    """Orders keep the columns of orders.csv, so the sheet can come back as fills."""
    job, found = result.study.job, {}
    if job == "rebalance":
        found["Orders"] = Table(result.orders.drop(columns="strategy"), _ON_ORDERS)
    if job == "frontier" and (tables := frontier.tables_by_point(result)):
        found["Points"] = _points(tables)
    for name in (*_MAIN[job].split(), "notes"):
        if name == "positions" and job == "backtest":
            latest = (
                own[own["date"] == own.groupby("strategy")["date"].transform("max")]
                for own in result.tables.parts(name)
            )
            found["Latest holdings"] = _labelled(result, name, pd.concat(latest))
        elif name in result.tables and len(frame := result.tables[name]):
            own = {"wealth": _curves, "differences": _differences}.get(name)
            found[name.replace("_", " ").capitalize()] = own(frame) if own else _labelled(result, name, frame)
    return found


def _points(tables: dict[str, Table]) -> Table:
    frame = pd.concat({name: table.frame for name, table in tables.items()}, names=["Strategy"]).reset_index(
        0
    )
    weights = frame.filter(regex="^Weight of ")
    frame = frame.drop(columns=weights.columns).assign(
        **{str(name): own.fillna(0.0) for name, own in weights.items()}
    )
    return Table(frame, {name: spec for table in tables.values() for name, spec in table.formats.items()})


def _curves(wealth: pd.DataFrame) -> Table:
    names = charted(list(wealth["strategy"].unique()), _MOST_CURVES)
    wide = wealth.pivot(index="date", columns="strategy", values="wealth")[names].add_prefix("Growth of 1: ")
    return Table(wide.reset_index(names="Date"), dict.fromkeys(wide.columns, ".4f"))


def _differences(table: pd.DataFrame) -> Table:
    """Wide, so that a column has one unit."""
    columns, labels = {}, {}
    for metric in COMPARED:
        own, label = table[table["metric"] == metric].set_index(["strategy", "benchmark"]), LABELS[metric]
        for part, end in _PARTS.items():
            columns[metric + end] = own[part]
            labels[metric + end] = Label(
                f"{label.title} less the benchmark's{end}", ".3f" if end == ": p" else label.format
            )
    return labelled(pd.DataFrame(columns).reset_index(), "", "", **labels)


def _labelled(result: StudyResult, name: str, frame: pd.DataFrame) -> Table:
    if name == "metrics":
        wide = frame.pivot(index="strategy", columns="metric", values="value")
        frame = wide.loc[frame["strategy"].unique(), frame["metric"].unique()].reset_index()
    base = " or ".join(dict.fromkeys(case.market.universe.base for case in result.study.cases))
    known = _UNITS | LABELS | (HEDGE_LABELS if name == "hedges" else {})

    def label(column: str) -> Label:
        title = column if "." in column else column.replace("_", " ").capitalize()
        if column in _IN_BASE:
            return Label(f"{title} ({base})", ",.2f")
        if column.startswith("hedge_ratio_"):
            return Label(f"{column.removeprefix('hedge_ratio_')} hedged", ".0%")
        if column.startswith("funding_ratio"):
            return Label(title, ".1%")
        own = known.get(column) or Label(title, "")
        return (
            Label(f"{own.title}, over the horizon", own.format)
            if name == "frontier" and own.format == ".3%"
            else own
        )

    labels = list(map(label, frame.columns))
    return Table(frame.set_axis([each.title for each in labels], axis=1), dict(labels))
