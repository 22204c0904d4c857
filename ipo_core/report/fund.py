"""What a trustee reads first in a backtest's report: funding, money in and out, and the benchmark."""

import numpy as np
import pandas as pd

from ipo_core.analysis.active import EFFECTS
from ipo_core.report.backtest_view import BacktestView
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Table
from ipo_core.report.labels import Label, by_strategy, charted, labelled, named

_MOST_SENTENCES = 4
_FLOW_RULES = {
    "neutral": "Money in and out leaves it alone (`liabilities.flows: neutral`).",
    "both": "A payment lowers assets and liabilities by the same amount, and a contribution raises both.",
    "cash_flows": "The benefits are valued on each date's yield curve, and the fund pays them.",
    "assets": "Money in and out moves the assets alone.",
}


def _having(run: BacktestView, *metrics: str) -> pd.DataFrame:
    """These metrics of the strategies that have the first."""
    table = run.metrics.reindex(columns=list(metrics))
    return table[table[metrics[0]].notna()]


def findings(run: BacktestView) -> list[str]:
    return [text for text in (_funding(run), _active(run)) if text]


def _funding(run: BacktestView) -> str:
    table = _having(run, "funding_ratio_start", "funding_ratio_end", "funding_ratio_lowest")
    if len(table) > _MOST_SENTENCES:
        end = table["funding_ratio_end"]
        return (
            f"The funding ratio ended between {end.min():.0%} and {end.max():.0%}, and its lowest point "
            f"under any strategy was {table['funding_ratio_lowest'].min():.0%}."
        )
    each = [
        f"from {start:.0%} to {'nothing owed' if np.isnan(end) else f'{end:.0%}'} "
        f"under {named([str(name)])}, with a low of {lowest:.0%}"
        for name, start, end, lowest in table.itertuples()
    ]
    return f"The funding ratio went {'; '.join(each)}." if each else ""


def _active(run: BacktestView) -> str:
    table = _having(run, "forecast_tracking_error", "realised_tracking_error")
    forecast, realised = table["forecast_tracking_error"], table["realised_tracking_error"]
    surprised = table[(realised > 1.25 * forecast) & (realised > forecast + 0.0025)]
    each = [
        f"{named([str(name)])} ({found:.2%} against {expected:.2%})"
        for name, expected, found in surprised.head(_MOST_SENTENCES).itertuples()
    ]
    return f"The tracking error was well above its forecast for {', '.join(each)}." if each else ""


def funding(run: BacktestView) -> Section:
    names = [f"funding_ratio_{name}" for name in ("start", "end", "lowest", "worst_fall")]
    table, blocks = _having(run, *names), list[Block]()
    if len(table):
        paths = by_strategy(run.result.references)
        lines = [
            Series(name, paths[name]["date"], paths[name]["funding_ratio"])
            for name in charted(list(table.index))
        ]
        span = run.result.references["date"].agg(["min", "max"])
        rules = (case.references.liabilities for case in run.cases)
        caption = "Assets over liabilities. " + " ".join(
            dict.fromkeys(
                _FLOW_RULES["cash_flows" if each.cash_flows else each.flows] for each in rules if each
            )
        )
        lines.append(Series("Fully funded", span, np.ones(2), "guide"))
        chart = Chart("Funding ratio", lines, y=Axis("", ".0%"), caption=caption, image="funding_ratio")
        remark = "The worst fall is from a peak to a later low, as a share of that peak."
        blocks = [chart, labelled(table.reset_index(), caption=remark), *_durations(run)]
    return Section("Funding", blocks)


def _durations(run: BacktestView) -> list[Block]:
    """Of liabilities that are cash flows."""
    decisions, blocks = run.result.decisions, list[Block]()
    for column, title, spec in (
        ("liability_duration", "Duration of the liabilities, in years", ".1f"),
        ("duration_hedged", "Share of it that the assets hedge", ".0%"),
    ):
        if own := by_strategy(decisions.dropna(subset=column)) if column in decisions else {}:
            lines = [Series(name, own[name]["date"], own[name][column]) for name in charted(list(own))]
            blocks.append(Chart(title, lines, y=Axis("", spec), half=True))
    return blocks


def money(run: BacktestView) -> Section:
    table = _having(run, "net_flow", "final_value", "annual_return", "money_weighted_return")
    if table.empty:
        return Section("Money in and out", [])
    curves = by_strategy(run.result.wealth)
    table.insert(0, "capital", [curves[name]["value"].iloc[0] for name in table.index])
    bases = " or ".join(dict.fromkeys(case.market.universe.base for case in run.cases))
    size = min(int(np.log10(max(table["capital"].max(), 1.0))) // 3, 2)
    unit = f"{bases}{('', ' thousand', ' million')[size]}"
    amounts = {"capital": "Start", "net_flow": "Paid in, less paid out", "final_value": "End"}
    table[list(amounts)] /= 1000**size
    lines = [
        Series(name, curves[name]["date"], curves[name]["value"] / 1000**size)
        for name in charted(list(table.index))
    ]
    caption = (
        f"Amounts are in {unit}. Both returns are a year. The time-weighted one judges the strategy; the "
        "money-weighted one is what the fund's own money earned, given when it came and went."
    )
    labels = {name: Label(title, ",.1f" if size else ",.3f") for name, title in amounts.items()}
    labels["annual_return"] = Label("Time-weighted return")
    chart = Chart("Value of the fund", lines, y=Axis(unit, ",.1f"), image="value")
    return Section("Money in and out", [chart, labelled(table.reset_index(), "", caption, **labels)])


def against_benchmark(run: BacktestView) -> Section:
    table = _having(
        run, "benchmark_return", "active_return", "forecast_tracking_error", "realised_tracking_error"
    )
    if table.empty:
        return Section("Against the benchmark", [])
    paths, curves = by_strategy(run.result.references), by_strategy(run.result.wealth)
    lines = [
        Series(
            name,
            paths[name]["date"],
            curves[name]["wealth"].to_numpy() / paths[name]["benchmark"].to_numpy() - 1,
        )
        for name in charted(list(table.index))
    ]
    caption = (
        "A year. The benchmark bears no costs. The forecast is the root mean square of the decisions' own, "
        "and needs scenarios that describe the benchmark."
    )
    chart = Chart("Ahead of the benchmark, to date", lines, y=Axis("", ".1%"), image="active_return")
    return Section(
        "Against the benchmark", [chart, labelled(table.reset_index(), caption=caption), *_effects(run)]
    )


def _effects(run: BacktestView) -> list[Block]:
    long = run.result.active_attribution
    if long.empty:
        return ["An index has no weights, so the active return cannot be split."]
    table = long.pivot_table("annual", "strategy", "effect", "sum", sort=False)[list(EFFECTS)]
    caption = (
        "Allocation is the choice between classes, selection the choice within them, and currency the choice "
        "of exposures, hedges included. Each row adds up to the active return."
    )
    totals = table.assign(total=table.sum(axis=1)).reset_index()
    return [labelled(totals, "Where the active return came from", caption, currency=Label("Currency"))]


def one_strategy(own: dict[str, pd.DataFrame]) -> list[Block]:
    """From one strategy's rows of `active_weights` and `active_attribution`, if it has any."""
    blocks: list[Block] = []
    for kind, title in (("class", "Active weights by class"), ("exposure", "Active currency exposures")):
        if "active_weights" in own:
            rows = own["active_weights"][own["active_weights"]["kind"] == kind]
            wide = rows.pivot_table("active", "date", "name", fill_value=0.0, sort=False)
            lines = [
                Series(str(name), wide.index, each) for name, each in wide.items() if each.abs().max() > 1e-4
            ]
            blocks += [Chart(title, lines, y=Axis("Less the benchmark's", ".1%"), half=True)] if lines else []
    if "active_attribution" in own:
        parts = own["active_attribution"][["effect", "name", "annual"]]
        parts = parts[parts["annual"].abs() >= 5e-6]
        frame = parts.assign(effect=parts["effect"].str.capitalize()).set_axis(
            ["Effect", "In", "A year"], axis=1
        )
        blocks += (
            [Table(frame, {"A year": "+.3%"}, "Active return by class and currency")] if len(frame) else []
        )
    return blocks
