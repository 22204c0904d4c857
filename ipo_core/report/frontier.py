"""The report of a frontier."""

from typing import TYPE_CHECKING

from ipo_core.report.blocks import Axis, Chart, Section, Series, Table

if TYPE_CHECKING:
    from ipo_core.runs.result import Result


def findings(result: "Result") -> list[str]:
    return []


def summary(result: "Result") -> Table:
    return Table(result.frontier[["strategy", "point", "expected_return", "risk", "status"]])


def sections(result: "Result") -> list[Section]:
    curves = result.frontier.groupby("strategy")
    lines = [Series(str(name), own.risk, own.expected_return, "line+points") for name, own in curves]
    chart = Chart("Frontiers", lines, Axis("Risk", ".2%"), Axis("Expected return", ".2%"), image="frontier")
    return [Section("Frontiers", [chart])]
