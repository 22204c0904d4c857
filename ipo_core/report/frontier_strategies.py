"""Each strategy's own part of a frontier's report."""

from dataclasses import replace

import pandas as pd

from ipo_core.report import options, risk, stress
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Table
from ipo_core.report.holdings import Portfolios
from ipo_core.report.labels import LABELS, Label, by_strategy, labelled
from ipo_core.report.points import reference_of
from ipo_core.study.case import Case
from ipo_core.study.result import StudyResult

_RETURN = LABELS["expected_return"].axis
_TABLES = (
    "frontier",
    "positions",
    "exposures",
    "rules",
    "contributions",
    "risk_contributions",
    "risk_by_group",
    "stress",
    "options",
)


def blocks(result: StudyResult, cases: list[Case]) -> list[Block]:
    tables = {name: by_strategy(result.tables[name]) for name in _TABLES if name in result.tables}
    folds: list[Block] = []
    for case in cases:
        own = {name: table[case.name] for name, table in tables.items() if case.name in table}
        points = own["frontier"]
        over = reference_of(points)
        costs = points.filter(regex="^cost_").sum(axis=1, min_count=1)
        shown = points.filter(
            [
                "point",
                "forecast_return",
                "forecast_risk",
                "target",
                "expected_return",
                "risk",
                "nominal_return",
                "nominal_risk",
                "status",
                "total_overlay",
                "carry",
                "duration_hedged",
            ]
        )
        worst = " They are the worst case's, and the nominal ones the scenarios' own." * (
            "nominal_risk" in shown
        )
        shown = shown.dropna(axis=1, how="all") if "nominal_risk" in shown else shown
        table = labelled(
            shown.assign(costs=costs),
            "Points",
            f"Figures are over the horizon. The target, expected return and risk are in sample.{worst}",
            costs=Label("Costs", ".3%"),
            **{
                name: Label(LABELS[name].title + over, ".3%")
                for name in ("forecast_return", "target", "expected_return")
            },
        )
        folds.append(Section(case.name, [*_portfolios(case, own), table], collapsed=bool(folds)))
    return folds


def _portfolios(case: Case, own: dict[str, pd.DataFrame]) -> list[Block]:
    reached = own["frontier"][own["frontier"]["status"] != "infeasible"]
    if reached.empty:
        return []
    along, alpha = (
        reached.set_index("point")["expected_return"].sort_values(kind="stable"),
        case.model.measure().alpha,
    )
    axis = replace(_RETURN, title=_RETURN.title + reference_of(reached))
    held = Portfolios(case.market.universe, own["positions"], own["exposures"], "point", along, axis)
    found: list[Block] = [
        held.holdings("composition", f"Composition of {case.name}"),
        *held.classes(),
        *held.currencies(),
        *held.overlay(),
    ]
    found += options.along(own["options"], "point", along, axis) if "options" in own else []
    found += _prices(own["rules"], along, axis) if "rules" in own else []
    found += [_budgets(own["contributions"])] if "contributions" in own else []
    if "risk_contributions" in own and len(along) > 1:
        found += risk.along(own["risk_by_group"], held, alpha)
    elif "risk_contributions" in own:
        found.append(
            risk.largest(
                own["risk_contributions"], "Where the risk is", alpha, own["positions"], reference_of(reached)
            )
        )
    return found + (stress.along_frontier(own["stress"]) if "stress" in own else [])


def _budgets(own: pd.DataFrame) -> Table:
    labels = {name: Label(name.capitalize(), ".1%") for name in ("budget", "contribution")}
    return labelled(own[["asset", "budget", "contribution"]], "Shares of risk", "", **labels)


def _prices(rules: pd.DataFrame, along: pd.Series, returns: Axis) -> list[Chart]:
    priced = (
        rules[rules["objective"] == "risk"].groupby(["point", "rule"])["gain_per_point_bp"].max().unstack()
    )
    priced = priced.loc[:, priced.max() > 1e-6].reindex(along.index)
    series = [Series(str(rule), along, gains, "line+points") for rule, gains in priced.items()]
    axis = Axis("Basis points of risk", ".2f")
    return [Chart("Gain from a limit one point looser", series, returns, axis, half=True)] if series else []
