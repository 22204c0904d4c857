"""The report's sections on a given book: the overlay's own gain, its collateral, and its signals."""

import pandas as pd

from ipo_core.report.backtest_view import BacktestView
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, counted, listed
from ipo_core.report.labels import Label, by_strategy, charted, labelled, p_value_text, span
from ipo_core.study.case import Case

_GAINS = {
    "overlay_return": Label("Gain a year"),
    "overlay_active_return": Label("Over the passive hedge", "+.2%"),
    "overlay_tracking_error": Label("Tracking error"),
    "overlay_information_ratio": Label("Information ratio", ".2f"),
}
_POOL = {
    "collateral_calls": Label("Calls", "d"),
    "lowest_pool": Label("Lowest pool", ".1%"),
    "collateral_buffer_12m": Label("Buffer for any year", ".1%"),
    "collateral_buffer": Label("Buffer for the whole run", ".1%"),
}


def _overlays(run: BacktestView) -> list[Case]:
    return [case for case in run.cases if case.mandate.custody]


def _figures(run: BacktestView, labels: dict[str, Label], caption: str) -> Block:
    rows = run.metrics.loc[[case.name for case in _overlays(run)], list(labels)]
    return labelled(rows.reset_index(), "", caption, **labels)


def gains(run: BacktestView) -> Section:
    title = "The overlay's own gain"
    if not (cases := charted(_overlays(run))):
        return Section(title, [])
    tables = by_strategy(run.result.tables["overlay"])
    own = {case.name: tables[case.name] for case in cases}
    charts = [
        Chart(
            name,
            [Series(key, rows["date"], of(rows).cumsum()) for key, rows in own.items()],
            y=axis,
            half=True,
        )
        for axis in [Axis("Shares of wealth, summed", ".1%")]
        for name, of in (
            ("Gains of the hedges", lambda rows: rows["gain"]),
            ("Over the passive hedge", lambda rows: rows["gain"] - rows["passive_gain"]),
        )
    ]
    caption = (
        "After the hedges' costs, and as shares of the foreign assets. The passive hedge is struck anew in "
        "each period, without costs."
    )
    return Section(title, [_figures(run, _GAINS, caption), *charts])


def collateral(run: BacktestView) -> Section:
    if not (cases := charted(_overlays(run))):
        return Section("Collateral", [])
    tables, series = by_strategy(run.result.tables["collateral"]), []
    for case in cases:
        rows = tables[case.name]
        called = rows[rows["called"] > 0]
        series.append(Series(case.name, rows["date"], rows["pool"]))
        series += [Series(case.name, called["date"], called["pool"] - called["called"], "points")] * bool(
            len(called)
        )
    caption = (
        "Base cash less any unrealised loss, after each date's trades. A point is the pool before a call."
    )
    chart = Chart("The pool", series, y=Axis("Share of wealth", ".0%"), caption=caption, image="collateral")
    caption = "A buffer is the most that the hedges took from the pool, as a share of wealth at its start."
    return Section("Collateral", [_figures(run, _POOL, caption), chart])


def _distinct(run: BacktestView) -> pd.DataFrame:
    """Strategies with the same currencies and dates have the same factors."""
    table = run.result.tables.get("signals", pd.DataFrame(columns=["strategy", "signal"]))
    return table.drop_duplicates(list(table.columns[1:]))


def signals(run: BacktestView) -> Section:
    title = "Have the signals predicted anything?"
    if (table := _distinct(run)).empty:
        return Section(title, [])
    spans = [span(low, high, ".1%") for low, high in zip(table["low"], table["high"], strict=True)]
    shown = table.assign(low=spans, p_value=table["p_value"].map(p_value_text)).drop(columns="high")
    labels = {"low": Label(f"{run.level} interval", "s"), "hit_rate": Label("Periods with a gain", ".0%")}
    caption = "Each signal's factor buys and sells forwards by its ranks, 1 long and 1 short, without costs."
    returns = run.result.tables["signal_returns"]
    first = returns[returns["strategy"] == table["strategy"].iloc[0]].groupby("signal", sort=False)
    series = [Series(str(name), rows["date"], rows["factor_return"].cumsum()) for name, rows in first]
    chart = Chart("The factors' returns", series, y=Axis("Summed", ".0%"), image="signals")
    return Section(title, [labelled(shown, "", caption, **labels, p_value=Label("p-value", "s")), chart])


def findings(run: BacktestView) -> list[str]:
    said = []
    if (cases := _overlays(run)) and len(cases) == 1:
        own = run.metrics.to_dict("index")[cases[0].name]
        said.append(
            f"The hedges made {own['overlay_return']:z.2%} a year on the foreign assets, and needed "
            f"{counted(int(own['collateral_calls']), 'collateral call')}."
        )
    if len(table := _distinct(run)):
        # Bonferroni's correction, since each signal is one more try.
        real = table[
            (table["p_value"] * len(table) <= 1 - run.settings.level) & (table["annual_mean_return"] > 0)
        ]
        said.append(
            f"Of the currency signals, {listed(real['signal'].unique())} predicted returns beyond chance."
            if len(real)
            else "No currency signal predicted returns beyond chance."
        )
    return said
