"""The report of a backtest."""

from typing import TYPE_CHECKING

from ipo_core.report.blocks import Axis, Chart, Section, Series, Table

if TYPE_CHECKING:
    from ipo_core.runs.result import Result


def findings(result: "Result") -> list[str]:
    return []


def summary(result: "Result") -> Table:
    wide = result.metrics.pivot(index="strategy", columns="metric", values="value")
    return Table(wide[["annual_return", "annual_volatility", "sharpe", "max_drawdown"]].reset_index())


def sections(result: "Result") -> list[Section]:
    lines = [Series(str(name), own.date, own.wealth) for name, own in result.wealth.groupby("strategy")]
    return [Section("Wealth", [Chart("Wealth", lines, y=Axis(log=True), image="wealth")])]
