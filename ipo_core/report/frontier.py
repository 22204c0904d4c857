"""The report of efficient frontiers."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ipo_core.market.calendar import PERIOD_NAMES
from ipo_core.report import convergence, costs, frontier_strategies, limits, points, sweep
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Style, Table, cell, counted
from ipo_core.report.labels import (
    LABELS,
    SHORTFALL,
    Label,
    by_strategy,
    charted,
    labelled,
    left_out,
    named,
    risk_name,
)
from ipo_core.study.case import Case
from ipo_core.study.result import StudyResult

_RETURN = LABELS["expected_return"].axis
_ABSOLUTE = "absolute"
_A_YEAR = {
    f"{end}_{figure}": Label(f"{end.capitalize()}: {figure} a year")
    for end in ("safest", "boldest")
    for figure in ("return", "volatility")
}
_IN_SAMPLE = {
    "least_risk": "Least risk",
    "its_return": "Its return",
    "highest_return": "Highest return",
    "its_risk": "Its risk",
}


class _Frontiers:
    """A result's frontiers, grouped by the terms in which their risks are stated."""

    def __init__(self, result: StudyResult) -> None:
        self.result = result
        self.points = by_strategy(result.frontier)
        self.cases = [case for case in result.study.cases if case.name in self.points]
        self.reached = by_strategy(result.frontier[result.frontier["status"] != "infeasible"])
        self.groups: dict[str, list[Case]] = {}
        for case in self.cases:
            if case.name in self.reached:
                where = f"in {case.market.universe.base} on {case.market.date_at(case.last_row)}"
                self.groups.setdefault(f"{self.measure(case)}, {where}", []).append(case)
        # A curve comes before a lone portfolio.
        self.groups = dict(sorted(self.groups.items(), key=lambda group: not self._has_curve(group[1])))

    def _has_curve(self, cases: list[Case]) -> bool:
        return any(len(self.reached[case.name]) > 1 for case in cases)

    def measure(self, case: Case) -> str:
        first = self.reached[case.name].iloc[0]
        horizon = counted(int(first.get("horizon", case.horizon)), PERIOD_NAMES[case.market.frequency])
        name = risk_name(first.get("risk_measure", ""), first.get("alpha", np.nan), first.get("relative_to"))
        return f"{name} over {horizon}"

    def over(self, case: Case) -> str:
        return points.reference_of(self.points[case.name])

    def ends(self) -> pd.DataFrame:
        """By strategy: the columns of _IN_SAMPLE."""
        rows = {}
        for name, own in self.reached.items():
            safest, boldest = own.iloc[own["risk"].argmin()], own.iloc[own["expected_return"].argmax()]
            rows[name] = [
                safest["risk"],
                safest["expected_return"],
                boldest["expected_return"],
                boldest["risk"],
            ]
        table = pd.DataFrame.from_dict(rows, "index", float, list(_IN_SAMPLE))
        return table.reindex(list(self.points)).rename_axis("strategy")

    @cached_property
    def annual(self) -> dict[str, pd.DataFrame]:
        return {
            case.name: points.a_year(case, self.points[case.name])
            for case in self.cases
            if case.name in self.reached
        }

    def at_targets(self, cases: list[Case]) -> pd.DataFrame:
        """Risk by strategy at each target that several of them were given; NaN where it is out of reach."""
        rows = pd.concat(self.points[case.name] for case in cases).dropna(subset="target")
        if self.reached[cases[0].name].iloc[0].get("risk_measure") == SHORTFALL:
            rows = rows[:0]
        rows = rows.drop_duplicates(["strategy", "target"])
        rows = rows[rows.duplicated("target", keep=False)]
        return rows.pivot(index="strategy", columns="target", values="risk").loc[rows["strategy"].unique()]


def _ends(annual: pd.DataFrame) -> pd.DataFrame:
    """The safest point and the boldest."""
    return annual.loc[[annual["annual_volatility"].idxmin(), annual["annual_return"].idxmax()]]


def opening(result: StudyResult) -> list[str]:
    """Among the strategies whose returns are measured as the first curve's are."""
    run = _Frontiers(result)
    if not run.groups:
        return ["No portfolio reaches any of the targets, so there is nothing to choose from."]

    def terms(case: Case) -> tuple[object, ...]:
        return run.over(case), case.market.universe.base, case.market.date_at(case.last_row)

    first = next(iter(run.groups.values()))[0]
    alike = [case.name for case in run.cases if case.name in run.reached and terms(case) == terms(first)]
    table = pd.concat({name: run.annual[name] for name in alike}, names=["strategy"]).reset_index()
    safest, boldest = (row for _, row in _ends(table).iterrows())

    def described(point: pd.Series) -> str:
        where, gain = (
            f" at point {point['point']}" * (len(run.points[point["strategy"]]) > 1),
            point["hedge_gain"],
        )
        hedges = f", and its forwards {'cost' if gain < 0 else 'earn'} {abs(gain):.2%} a year"
        return (
            f"{named([point['strategy']])}{where}{',' * (len(table) > 1)} is forecast to return "
            f"{point['annual_return']:z.2%} a year{run.over(first)} with a volatility of "
            f"{point['annual_volatility']:z.1%}{hedges * bool(abs(gain) >= 5e-5)}."
        )

    verdict = "A frontier favours no strategy: it shows what risk buys, and only a backtest tests that."
    if len(table) == 1:
        return [verdict, described(safest)]
    other = f"The one with the highest return, {described(boldest)}"
    other = (
        "No other that is measured alike is forecast to return more."
        if boldest.name == safest.name
        else other
    )
    return [verdict, f"The safest portfolio, {described(safest)}", other]


def findings(result: StudyResult) -> list[str]:
    run = _Frontiers(result)
    found = []
    if len(run.groups) > 1:
        found.append(
            f"The strategies state risk in {len(run.groups)} ways, by measure, horizon, base or date. "
            "Each way has its own chart, and they cannot be compared."
        )
    for terms, cases in list(run.groups.items())[:3]:
        measure = terms if len(run.groups) > 1 else run.measure(cases[0])
        found.append(f"{_range(run, cases, measure)} {_at_one_target(run, cases)}".strip())
    if "nominal_risk" in result.frontier:
        robust = result.frontier["strategy"][result.frontier["nominal_risk"].notna()].unique()
        found.append(f"The in-sample returns and risks of {named(robust, 3)} are worst cases.")
    found += [_liabilities(result.frontier), _dearest(run), _statuses(result.frontier)]
    if run.groups:
        found.append(
            "In-sample figures come from the scenarios that chose the portfolios, and flatter them. "
            "Forecasts allow for that, and take no mean from the past."
        )
    return [sentence for sentence in found if sentence]


def _range(run: _Frontiers, cases: list[Case], measure: str) -> str:
    ends = run.ends().loc[[case.name for case in cases]]
    least, highest = ends["least_risk"].min(), ends["highest_return"].max()
    if len(cases) == 1:
        row, name = ends.iloc[0], named(ends.index)
        start = (
            f"an expected return{run.over(cases[0])} of {row['its_return']:z.3%} with a risk ({measure}) of "
            f"{least:z.3%}"
        )
        if highest - row["its_return"] < 1e-9:
            return f"In sample, {name} has {start}."
        return (
            f"In sample, {name} runs from {start}, to {highest:z.3%} with a risk of {row['its_risk']:z.3%}."
        )
    safest, boldest = (
        ends.index[ends["least_risk"] <= least + 1e-8],
        ends.index[ends["highest_return"] >= highest - 1e-8],
    )
    own = " Not all strategies share their scenarios, so each is measured on its own." * (
        len(_sharing(cases)) > 1
    )
    return (
        f"In sample, the least risk ({measure}) is {least:z.3%}, by {named(safest, 3)}. The highest "
        f"expected return{run.over(cases[0])} among the points is {highest:z.3%}, by "
        f"{named(boldest, 3)}.{own}"
    )


def _sharing(cases: list[Case]) -> list[list[Case]]:
    groups: dict[object, list[Case]] = {}
    for case in cases:
        groups.setdefault(case.scenarios_key(case.last_row), []).append(case)
    return list(groups.values())


def _at_one_target(run: _Frontiers, cases: list[Case]) -> str:
    """Compares strategies on the same scenarios, at the highest target that most of them reach."""
    table = run.at_targets(max(_sharing(cases), key=len))
    if table.empty or table.count().max() < 2:
        return ""
    target = table.count()[::-1].idxmax()
    risks = table[target].dropna()
    low, high = risks.min(), risks.max()
    if high - low < 1e-7:
        return f"At a target of {target:z.3%}, {named(risks.index, 3)} have the same risk, {low:z.3%}."
    return (
        f"At a target of {target:z.3%} and on the same scenarios, risk runs from {low:z.3%} for "
        f"{named(risks.index[risks <= low + 1e-8], 3)} to {high:z.3%} for "
        f"{named(risks.index[risks >= high - 1e-8], 3)}."
    )


def _liabilities(rows: pd.DataFrame) -> str:
    """Of those that are cash flows."""
    if "liability_duration" not in rows:
        return ""

    def spread(column: str, spec: str) -> str:
        values = rows[column][rows["liability_duration"].notna()]
        return " to ".join(dict.fromkeys(format(end, spec) for end in (values.min(), values.max())))

    found = f"The fund is {spread('funding_ratio', '.0%')} funded, and its liabilities have a duration of "
    found += f"{spread('liability_duration', '.1f')} years."
    hedged = f" The portfolios hedge {spread('duration_hedged', '.0%')} of it."
    return found + hedged * bool(rows["duration_hedged"].notna().any())


def _dearest(run: _Frontiers) -> str:
    rules = run.result.rules
    rules = rules[(rules["objective"] == "risk") & (rules["gain_per_point_bp"] > 0.005)]
    # At the highest return a frontier is vertical, and a slope there says little.
    tops = {
        name: own["point"].iloc[own["expected_return"].argmax()]
        for name, own in run.reached.items()
        if len(own) > 1
    }
    rules = rules[rules["point"] != rules["strategy"].map(tops)]
    if rules.empty or len(run.groups) > 1:
        return ""
    row = rules.iloc[rules["gain_per_point_bp"].argmax()]
    on = f", on {row['names']}" * bool(row["names"])
    return (
        f"The limit that adds most to the risk of {named([row['strategy']])} is {named([row['rule']])}{on}."
    )


def _statuses(frontier: pd.DataFrame) -> str:
    unreached = frontier[frontier["status"] == "infeasible"]
    solved = frontier["solver"].notna() if "solver" in frontier else False
    unproven = frontier[(frontier["status"] == "feasible") & solved]
    return " ".join(
        f"{len(rows):,} of {counted(len(frontier), 'point')} {'is' if len(rows) == 1 else 'are'} {what}, for "
        f"{named(rows['strategy'].unique(), 3)}."
        for rows, what in ((unreached, "out of reach"), (unproven, "not proven optimal"))
        if len(rows)
    )


def summary(result: StudyResult) -> Table:
    run, rows = _Frontiers(result), []
    for case in run.cases:
        own, basis = run.reached.get(case.name, ()), run.over(case).strip()
        row = {"strategy": case.name, "measure": cell(None), "basis": basis or _ABSOLUTE}
        row["reached"] = f"{len(own)} of {len(run.points[case.name])}"
        if len(own):
            figures = _ends(run.annual[case.name])[["annual_return", "annual_volatility"]].to_numpy().ravel()
            row |= dict(zip(_A_YEAR, figures, strict=True), measure=run.measure(case))
        rows.append(row)
    table = pd.DataFrame(rows, columns=["strategy", "measure", "basis", *_A_YEAR, "reached"])
    labels = {
        "measure": Label("Risk measure", ""),
        "basis": Label("Return", ""),
        "reached": Label("Points reached", "s"),
    }
    caption = (
        "Forecasts for the point with the lowest volatility, and for that with the highest return. "
        f"Returns are {costs.basis(result)}, for a year at the start of which the portfolio is bought."
    )
    if (table["basis"] == _ABSOLUTE).all():
        return labelled(table.drop(columns="basis"), "", caption, **labels, **_A_YEAR)
    caption += " A return over a reference, and its volatility, cannot be compared with an absolute one."
    return labelled(table, "", caption, **labels, **_A_YEAR)


def tables_by_point(result: StudyResult) -> dict[str, Table]:
    """For each strategy that is charted and has a portfolio."""
    run = _Frontiers(result)
    positions, exposures = by_strategy(result.positions), by_strategy(result.exposures)
    return {
        case.name: points.by_point(case, run.points[case.name], positions[case.name], exposures[case.name])
        for case in charted(run.cases)
        if case.name in run.reached
    }


def sections(result: StudyResult) -> list[Section]:
    run = _Frontiers(result)
    ends = run.ends()
    swept = {
        Label("Least risk", ".3%"): ends["least_risk"].to_frame("value"),
        Label("Highest expected return", ".3%"): ends["highest_return"].to_frame("value"),
    }
    curves = [
        block
        for at, terms in enumerate(charted(list(run.groups)))
        for block in _curves(run, terms, f"_{at + 1}" * (at > 0))
    ]
    labels = {name: Label(title, ".3%") for name, title in _IN_SAMPLE.items()}
    caption = "What each model optimised, on its own scenarios and over its horizon."
    if any(map(run.over, run.cases)):
        ends.insert(0, "basis", [run.over(case).strip() or _ABSOLUTE for case in run.cases])
    in_sample = labelled(ends.reset_index(), "In sample", caption, **labels, basis=Label("Return", ""))
    held = [
        Section(name, [points.side_by_side(table)], at > 2)
        for at, (name, table) in enumerate(tables_by_point(result).items())
    ]
    return [
        Section("What each point holds", held),
        Section("Frontiers", [*left_out(run.cases), *curves, in_sample]),
        sweep.section(run.cases, swept, "Each strategy's risk is in sample, and in its own measure."),
        Section("What each limit costs", limits.blocks(result.tables.parts("rules"))),
        convergence.section(result),
        Section("Each strategy", frontier_strategies.blocks(result, charted(run.cases))),
    ]


def _returns(over: str) -> Axis:
    return replace(_RETURN, title=_RETURN.title + over)


def _curves(run: _Frontiers, terms: str, suffix: str) -> list[Block]:
    cases = run.groups[terms]
    series, forecasts = [], []
    for case in charted(cases):
        own = run.reached[case.name].sort_values("expected_return")
        style: Style = "points" if len(own) == 1 else "line" if len(own) > 40 else "line+points"
        series.append(Series(case.name, own["risk"], own["expected_return"], style))
        forecasts.append(Series(case.name, own["forecast_risk"], own["forecast_return"], style))
    over = run.over(cases[0])
    axes = LABELS["forecast_risk"].axis, Axis(f"Forecast return{over}", _RETURN.format)
    caption = "The same portfolios as in the next chart. A bolder one need not be expected to earn more."
    blocks: list[Block] = [
        Chart(f"Forecast: {terms}", forecasts, *axes, caption, f"forecast{suffix}"),
        Chart(f"In sample: {terms}", series, LABELS["risk"].axis, _returns(over), image=f"frontier{suffix}"),
    ]
    blocks += _rise_in_risk(run, cases) + _with_single_assets(run, cases, series, suffix)
    table = run.at_targets(cases)
    if table.empty or cases[0].variant.experiment.frontier.targets is None:
        return blocks
    shown = table[charted(list(table.columns), 8)]
    shown = shown.rename(columns=lambda target: f"{100 * target:z.5g}%")
    caption = (
        "A dash is a target out of reach. On the same scenarios, gaps within a column price the mandates."
    )
    formats = dict.fromkeys(shown.columns, ".3%")
    return [*blocks, Table(shown.reset_index(names="Strategy"), formats, "Risk at each target", caption)]


def _with_single_assets(run: _Frontiers, cases: list[Case], curves: list[Series], suffix: str) -> list[Block]:
    """Chatsanga and Parkes, figure 2, beside the frontiers that share the first one's scenarios."""
    singles, names = run.result.single_assets, [case.name for case in _sharing(cases)[0]]
    singles = singles[singles["strategy"].isin(names)].drop_duplicates(["kind", "name"])
    if singles.empty:
        return []
    series = [each for each in curves if each.name in names]
    for kind, own in singles.groupby("kind"):
        title = "Each asset" if kind == "asset" else "Each foreign deposit"
        series.append(Series(title, own["risk"], own["expected_return"], "points", labels=own["name"]))
    caption = "A single holding is unhedged and before costs, and the mandate does not bind it."
    axis = LABELS["risk"].axis
    return [
        Chart(
            "Beside each asset alone",
            series,
            axis,
            _returns(run.over(cases[0])),
            caption,
            f"single_assets{suffix}",
        )
    ]


def _rise_in_risk(run: _Frontiers, cases: list[Case]) -> list[Block]:
    """Chatsanga and Parkes, figure 8: against the first frontier, at the same expected return."""
    curves = {
        case.name: run.reached[case.name].sort_values("expected_return")
        for case in charted(max(_sharing(cases), key=len))
        if len(run.reached[case.name]) > 1
    }
    if len(curves) < 2:
        return []
    (first, standard), *others = curves.items()
    colours, series = {case.name: at for at, case in enumerate(charted(cases))}, []
    for name, own in others:
        ends = standard["expected_return"].iloc[[0, -1]] + [-1e-9, 1e-9]
        own = own[own["expected_return"].between(*ends)]
        risks = np.interp(own["expected_return"], standard["expected_return"], standard["risk"])
        # A CVaR can be zero or less, and a rise is then no share of it.
        if (usable := risks > 1e-6).any():
            rise = own["risk"][usable] / risks[usable] - 1
            series.append(
                Series(name, own["expected_return"][usable], rise, "line+points", colours.get(name))
            )
    caption = "At the same expected return and on the same scenarios. The first frontier is interpolated."
    axis = Axis("Relative rise in risk", ".1%")
    return (
        [Chart(f"Risk against {named([first])}", series, _returns(run.over(cases[0])), axis, caption)]
        if series
        else []
    )
