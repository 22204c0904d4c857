"""The report of a backtest."""

from functools import partial

import numpy as np
import pandas as pd

from ipo_core.analysis.metrics import drawdown
from ipo_core.analysis.tables import ROLLING_WINDOWS
from ipo_core.analysis.trading import COSTS
from ipo_core.market.calendar import PERIOD_NAMES
from ipo_core.report import (
    answer,
    attribution,
    costs,
    evidence,
    fund,
    hedging,
    limits,
    options,
    overlay,
    risk,
    stress,
    sweep,
    tuning,
    verdict,
)
from ipo_core.report.backtest_view import BacktestView, terms
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Table
from ipo_core.report.holdings import Portfolios
from ipo_core.report.labels import LABELS, Label, by_strategy, charted, labelled, left_out, span
from ipo_core.study.case import Case
from ipo_core.study.result import StudyResult

_ROLLED = {"annual_volatility": "rolling_volatility", "annual_return": "", "sharpe": "", "value_at_risk": ""}


def opening(result: StudyResult) -> list[str]:
    return answer.sentences(BacktestView(result))


def findings(result: StudyResult) -> list[str]:
    run = BacktestView(result)
    return [*fund.findings(run), *verdict.sentences(run), *tuning.findings(run), *overlay.findings(run)]


def summary(result: StudyResult) -> Table:
    run = BacktestView(result)
    table = run.metrics[["annual_return", "annual_volatility", "sharpe", "max_drawdown"]].copy()
    labels = {}
    for metric, noun in (("annual_return", "Return"), ("sharpe", "Sharpe")):
        rows = run.interval(metric).loc[table.index]
        if rows["low"].notna().any():
            spec = LABELS[metric].format.replace(".2%", ".1%")
            spans = [span(low, high, spec) for low, high in zip(rows["low"], rows["high"], strict=True)]
            table.insert(list(table).index(metric) + 1, f"{metric}_interval", spans)
            labels[f"{metric}_interval"] = Label(f"{noun}, {run.level} interval", "s")
    caption = (
        f"Returns are geometric and {costs.basis(result)}. "
        "The Sharpe ratio is over the base currency's short rate."
    )
    if result.study.experiment.sweep and len(result.differences):
        table.insert(0, "lead", run.leads)
        table = table.iloc[np.argsort(-run.leads.round(12).to_numpy(), kind="stable")]
        caption = f"Ranked by the lead in annual return over {run.benchmark}. {caption}"
    return labelled(table.reset_index(), "", caption, **labels)


def sections(result: StudyResult) -> list[Section]:
    run = BacktestView(result)
    swept = {
        LABELS[metric]: run.interval(metric) for metric in ("sharpe", "annual_return", "annual_volatility")
    }
    swept[LABELS["annual_turnover"]] = run.metrics["annual_turnover"].to_frame("value")
    remark = f"Whiskers, if any, are {run.level} intervals. The best value is known only with hindsight."
    wealth = run.each_group(partial(_wealth, run, by_strategy(result.wealth)))
    return [
        hedging.what_they_cost(run),
        sweep.section(run.cases, swept, remark, run.leads if len(result.differences) else None),
        tuning.section(run),
        tuning.luck(run),
        fund.funding(run),
        fund.money(run),
        Section("Wealth and drawdown", [*left_out(run.cases), *wealth]),
        fund.against_benchmark(run),
        overlay.gains(run),
        overlay.collateral(run),
        overlay.signals(run),
        hedging.how_much(run),
        hedging.with_what(run),
        evidence.is_it_real(run),
        Section(
            "Rolling risk and return", run.each_group(partial(_rolling, run, by_strategy(result.rolling)))
        ),
        Section("Metrics", _metrics(run)),
        stress.episodes(result),
        attribution.section(run),
        hedging.cash_calls(run),
        evidence.forecasts(run),
        Section("Binding limits", limits.blocks(result.tables.parts("rules"))),
        Section("Each strategy", _strategies(run)),
    ]


def _wealth(run: BacktestView, curves: dict[str, pd.DataFrame], cases: list[Case]) -> list[Block]:
    first = cases[0]
    dates = curves[first.name]["date"]
    lines = [Series(case.name, dates, curves[case.name]["wealth"]) for case in cases]
    if path := first.references.judged_against:
        lines.append(
            Series(f"{path.name}{' (index)' * bool(path.index)}", dates, path.levels[: len(dates)], "guide")
        )
    falls = [Series(line.name, dates, -drawdown(np.log(np.asarray(line.y))), line.style) for line in lines]
    wide = max(np.max(line.y) for line in lines) > 2 * min(np.min(line.y) for line in lines)
    axis = Axis(f"{first.market.universe.base}{', log scale' * bool(wide)}", ".3f", log=bool(wide))
    where = f". {terms(first)}" if len(run.groups) > 1 else ""
    caption = "Choose names in a legend to make them stand out." if len(lines) > 5 else ""
    return [
        Chart(
            f"Growth of 1 {costs.basis(run.result)}{where}", lines, y=axis, caption=caption, image="wealth"
        ),
        Chart(f"Drawdown{where}", falls, y=Axis("Fall from the peak", ".1%"), image="drawdown"),
    ]


def _rolling(run: BacktestView, rolled: dict[str, pd.DataFrame], cases: list[Case]) -> list[Block]:
    if cases[0].name not in rolled:
        return []
    frequency = cases[0].market.frequency
    window = f"{run.settings.rolling_window or ROLLING_WINDOWS[frequency]} {PERIOD_NAMES[frequency]}s"
    return [
        Chart(
            f"{LABELS[metric].title} over the last {window}",
            [Series(case.name, rolled[case.name]["date"], rolled[case.name][metric]) for case in cases],
            y=LABELS[metric].axis,
            image=image,
            half=len(cases) <= 8,
        )
        for metric, image in _ROLLED.items()
    ]


def _metrics(run: BacktestView) -> list[Block]:
    def table(title: str, caption: str, *names: str, **labels: Label) -> Table:
        shown = run.metrics[[name for name in names if name in run.metrics]]
        return labelled(shown.reset_index(), title, caption, **labels)

    period = " or ".join(dict.fromkeys(PERIOD_NAMES[case.market.frequency] for case in run.cases))
    hedged = {
        name: Label(f"{name.removeprefix('hedge_ratio_')} hedged", ".0%")
        for name in run.metrics.columns
        if name.startswith("hedge_ratio_")
    }
    blocks: list[Block] = [
        table(
            "Return",
            "The mean return is arithmetic, for a year. The upside potential ratio is not annualised.",
            *("total_return", "annual_return", "annual_mean_return", "sharpe", "sortino"),
            *("upside_potential_ratio", "calmar", "information_ratio"),
        ),
        table(
            "Risk",
            f"VaR and CVaR are a {period}'s loss, at {100 * run.settings.alpha:g}%. Deviations are annual.",
            *("annual_volatility", "downside_deviation", "max_drawdown", "value_at_risk"),
            *("normal_value_at_risk", "cvar", "tracking_error"),
        ),
        table(
            "Trading and costs",
            "Shares of wealth a year. Margin costs the interest that it forgoes."
            + " These are only a small part of what a hedge costs: see What the hedges cost."
            * bool(len(run.result.hedges)),
            *(
                "annual_turnover",
                "annual_cost",
                *(f"annual_{kind}" for kind in COSTS if run.metrics[f"annual_{kind}"].any()),
            ),
        ),
    ]
    if hedged:
        caption = "Net forward sales, with the deltas of options, over what was held in the currency."
        blocks.append(table("Hedging", caption, "foreign_exposure", "hedge_ratio", *hedged, **hedged))
    return [*blocks, Section("Return by year", _years(run), collapsed=len(run.cases) > 6)]


def _years(run: BacktestView) -> list[Block]:
    names = [case.name for case in charted(run.cases)]
    years = run.result.yearly.pivot(index="year", columns="strategy", values="total_return")[names]
    caption = "The first and last years may be partial, and are not annualised."
    tables: list[Block] = []
    for at in range(0, len(names), 6):
        part = years.iloc[:, at : at + 6].copy()
        formats = dict.fromkeys(part.columns, ".1%")
        part.insert(0, "Year", years.index.astype(str), allow_duplicates=True)
        tables.append(Table(part, formats, caption=caption, shaded=True))
    return tables


def _strategies(run: BacktestView) -> list[Block]:
    cases = charted(run.cases)
    names: tuple[str, ...] = (
        "positions",
        "exposures",
        "wealth",
        "attribution",
        "attribution_by_currency",
        "attribution_by_asset",
    )
    names += ("forecasts", "cash_calls", "active_weights", "active_attribution", "risk_by_group", "options")
    every, shown = run.result.tables, [case.name for case in cases]
    tables = {name: by_strategy(every.of(name, shown)) for name in names if name in every}
    folds: list[Block] = []
    for case in cases:
        own = {name: table[case.name] for name, table in tables.items() if case.name in table}
        blocks: list[Block] = []
        if "positions" in own:
            dates = own["exposures"]["date"].unique()
            along = pd.Series(dates, dates)
            held = Portfolios(case.market.universe, own["positions"], own["exposures"], "date", along, Axis())
            blocks += [held.holdings(title="Holdings after each trade"), *held.currencies()]
            blocks += (
                risk.along(own["risk_by_group"], held, case.model.measure().alpha)
                if "risk_by_group" in own
                else []
            )
            blocks += options.along(own["options"], "date", along, Axis()) if "options" in own else []
        blocks += fund.one_strategy(own)
        blocks.append(attribution.through_time(own["attribution"], own["wealth"]))
        if "cash_calls" in own:
            blocks.append(hedging.settlements(own["cash_calls"]))
        if "forecasts" in own:
            blocks.append(evidence.breaches(own["forecasts"]))
        blocks += attribution.tables(own["attribution_by_currency"], own.get("attribution_by_asset"))
        folds.append(Section(case.name, blocks, collapsed=bool(folds)))
    return folds
