"""The report's sections on hedges: what they cost, how much to hedge, with what, and their cash calls."""

import pandas as pd

from ipo_core.analysis.cash_calls import WINDOWS
from ipo_core.analysis.hedges import PARTS
from ipo_core.report.backtest_view import BacktestView
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Table
from ipo_core.report.labels import LABELS, Label, by_strategy, charted, labelled, span

_CHARTS = (
    ("annual_volatility", "Change in volatility", "change"),
    ("annual_return", "Change in annual return", "change"),
    ("annual_cost", "Trading costs a year, without carry", "value"),
    ("worst_cash_call_12m", "Worst cash call in a year", "value"),
)
_INTERVALS = {"value": ("low", "high"), "change": ("change_low", "change_high")}
_NO_TENOR = "To the next decision"
HEDGE_LABELS = {
    "gain": Label("Gain a year", "+.2%"),
    "carry": Label("Carry", "+.2%"),
    "basis": Label("Basis", "+.2%"),
    "currency_moves": Label("Currency moves", "+.2%"),
    "options": Label("Options", "+.2%"),
    "costs": Label("Spreads, fees and margin", "+.2%"),
    "annual_volatility_without": Label("Volatility without it"),
    "annual_volatility": Label("Volatility with it"),
    "max_drawdown_without": Label("Worst drawdown without it", ".1%"),
    "max_drawdown": Label("Worst drawdown with it", ".1%"),
}


def sentence(run: BacktestView, name: str, subject: str) -> str:
    """What one strategy's hedges cost or earned, and what they did to its risk."""
    table = run.result.hedges
    for row in table[(table["strategy"] == name) & (table["currency"] == "all")].to_dict("records"):
        before, after = (f"{row[key]:.1%}" for key in ("annual_volatility_without", "annual_volatility"))
        moved = "cut" if row["annual_volatility"] < row["annual_volatility_without"] else "raised"
        risk = (
            f"left its volatility at {after}"
            if before == after
            else f"{moved} its volatility from {before} to {after}"
        )
        gain = f"{'cost' if row['gain'] < 0 else 'earned'} {abs(row['gain']):.2%} a year in all"
        return f"{subject} {gain}" + ("." if pd.isna(row["annual_volatility"]) else f", and {risk}.")
    return ""


def table_of_hedges(rows: pd.DataFrame, title: str = "", caption: str = "") -> Table:
    idle = [part for part in PARTS if not rows[part].any()]
    shown = rows.drop(columns=[*idle, "max_drawdown_without", "max_drawdown"])
    return labelled(shown, title, caption, **HEDGE_LABELS)


def what_they_cost(run: BacktestView) -> Section:
    title, table = "What the hedges cost", run.result.hedges
    caption = (
        "The gain is in points of the annual return, and below zero it is a cost. It is the sum of the parts "
        "that follow it. Carry is the gap between interest rates, and the basis is what quoted prices added "
        "to "
        "that: with the spreads, they are known when a hedge is dealt. The gain on currency moves offsets "
        "the "
        "assets' own, and need not come again."
    )
    whole, parts = (table[(table["currency"] == "all") == each] for each in (True, False))
    parts = parts[parts["strategy"].isin(charted(list(whole["strategy"])))]
    base = "The base currency's row is the interest on open contracts, and on margin."
    by_currency = Section("By currency", [table_of_hedges(parts, caption=base)], collapsed=len(parts) > 16)
    blocks: list[Block] = [table_of_hedges(whole.drop(columns="currency"), caption=caption), by_currency]
    return Section(title, blocks if len(table) else [])


def how_much(run: BacktestView) -> Section:
    title = "How much to hedge"
    if "hedge_curves" not in run.result.tables:
        return Section(title, [])
    table = run.result.tables["hedge_curves"].replace({"tenor": {"": _NO_TENOR}})
    families = list(table.groupby(["portfolio", "hedged"], sort=False))
    folds = [
        Section(
            f"{portfolio}: {'all currencies' if hedged == 'all' else hedged}", _charts(own, not at), at > 0
        )
        for at, ((portfolio, hedged), own) in enumerate(charted(families))
    ]
    remark = (
        f"Changes are from the least hedge ratio tried, with {run.level} intervals. The ratio with the least "
        "volatility is known only with hindsight. The cash call's interval rearranges the years that were "
        "seen, so a worse one can come."
    )
    return Section(title, [_least_risk(table), remark, *folds])


def _least_risk(table: pd.DataFrame) -> Table:
    rows = []
    families = table.groupby(["portfolio", "hedged"], sort=False).ngroup()
    in_order = table.iloc[families.argsort(kind="stable")]
    for (portfolio, hedged, tenor), own in in_order.groupby(["portfolio", "hedged", "tenor"], sort=False):
        risks = own[own["metric"] == "annual_volatility"]
        ratio = risks["hedge_ratio"].iloc[int(risks["value"].argmin())]
        best = own[own["hedge_ratio"] == ratio].set_index("metric").to_dict("index")
        risk, gain = (
            f"{each['change']:+z.2%} ({span(each['change_low'], each['change_high'], '+.1%')})"
            for each in (best["annual_volatility"], best["annual_return"])
        )
        rows.append(
            {"portfolio": portfolio, "hedged": hedged, "tenor": tenor, "hedge_ratio": ratio}
            | {"annual_volatility": best["annual_volatility"]["value"], "risk": risk, "gain": gain}
            | {name: best[name]["value"] for name in ("annual_cost", "worst_cash_call_12m")}
        )
    changes = {"risk": Label("Change in volatility", "s"), "gain": Label("Change in return", "s")}
    return labelled(pd.DataFrame(rows), "The hedge ratio with the least volatility", "", **changes)


def _charts(family: pd.DataFrame, first: bool) -> list[Block]:
    charts: list[Block] = []
    for metric, title, figure in _CHARTS:
        low, high = _INTERVALS[figure]
        series = [
            Series(str(tenor), own["hedge_ratio"], own[figure], "line+points", low=own[low], high=own[high])
            for tenor, own in family[family["metric"] == metric].groupby("tenor", sort=False)
        ]
        image = f"hedging_{metric}" if first else ""
        axes = LABELS["hedge_ratio"].axis, Axis("", LABELS[metric].format)
        charts.append(Chart(title, series, *axes, image=image, half=True))
    return charts


def with_what(run: BacktestView) -> Section:
    title = "What to hedge with"
    if "hedge_choices" not in run.result.tables or len(run.cases) < 2:
        return Section(title, [])
    table = run.result.tables["hedge_choices"]
    table = table[table["strategy"].isin([case.name for case in charted(run.cases)])]
    charts: list[Block] = [
        Chart(
            LABELS[str(metric)].title,
            [Series("", own["value"], own["strategy"], "points", low=own["low"], high=own["high"])],
            Axis("", LABELS[str(metric)].format),
            half=True,
        )
        for metric, own in table.groupby("metric", sort=False)
    ]
    remark = (
        f"Whiskers are {run.level} intervals. Costs are spreads and fees. The premiums of options count in "
        "the return and, net of their payoffs, in the cash call."
    )
    return Section(title, [remark, *charts])


def cash_calls(run: BacktestView) -> Section:
    calls = by_strategy(run.result.tables["cash_calls"])
    figures = run.metrics.loc[list(calls), [*WINDOWS, "annual_assets_sold"]]
    caption = (
        "Losses on forwards and futures, and the premiums of options, are paid in cash. These are net "
        "payments as shares of wealth, and the assets that were sold to make them."
    )
    return Section("Cash calls", [labelled(figures.reset_index(), caption=caption)] if calls else [])


def settlements(calls: pd.DataFrame) -> Chart:
    """From one strategy's rows of `cash_calls`."""
    series = [Series("", calls["date"], calls["settled"], "points")]
    return Chart("Contracts settled: paid below 0", series, y=Axis("Share of wealth", ".1%"), half=True)
