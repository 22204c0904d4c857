"""Where a backtest's returns came from."""

import numpy as np
import pandas as pd

from ipo_core.analysis.attribution import GAINS
from ipo_core.analysis.trading import COSTS
from ipo_core.report.backtest_view import BacktestView
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series
from ipo_core.report.labels import LABELS, charted, labelled

_MOST_ASSETS = 16


def _unused(table: pd.DataFrame) -> list[str]:
    options = ["option_premium", "option_payoff"]
    return [] if table[options].any(axis=None) else options


def _costs_joined(table: pd.DataFrame) -> pd.DataFrame:
    shown = [gain for gain in GAINS if gain not in _unused(table)]
    return table[shown].assign(costs=table[list(COSTS)].sum(axis=1))


def section(run: BacktestView) -> Section:
    long = run.result.attribution_by_source
    table = _costs_joined(
        long.pivot(index="strategy", columns="source", values="annual").loc[run.metrics.index]
    )
    shown = table.loc[charted(list(table.index))]
    series = [
        Series(LABELS[source].title, shown[source], shown.index.to_numpy(dtype=object), "bars", at)
        for at, source in enumerate(shown.columns)
        if shown[source].any()
    ]
    caption = (
        "Each row adds up to the annual return. Forward carry is the gap between interest rates that the "
        "forwards locked in, and the basis is what quoted prices added to it. Forward spot is what they made "
        "or lost as exchange rates moved."
    )
    chart = Chart("Sources of the annual return", series, Axis("A year", ".2%"), image="attribution")
    totals = labelled(table.assign(total=table.sum(axis=1)).reset_index(), caption=caption)
    return Section("Attribution", [chart, totals] if series else [totals])


def through_time(periods: pd.DataFrame, wealth: pd.DataFrame) -> Chart:
    """From one strategy's rows of `attribution` and `wealth`."""
    gains = _costs_joined(periods).mul(wealth["wealth"].to_numpy()[:-1], axis=0).cumsum()
    series = [
        Series(LABELS[source].title, wealth["date"], np.r_[0.0, gains[source]], colour=at)
        for at, source in enumerate(gains.columns)
        if gains[source].any()
    ]
    series.append(Series("Total", wealth["date"], wealth["wealth"] - 1, "guide"))
    return Chart("Gains to date, by source", series, y=Axis("Share of starting wealth", ".1%"), half=True)


def tables(currencies: pd.DataFrame, assets: pd.DataFrame | None) -> list[Block]:
    """From one strategy's rows of `attribution_by_currency` and `attribution_by_asset`."""
    hidden = ["strategy", *_unused(currencies)]
    blocks: list[Block] = [labelled(currencies.drop(columns=hidden), "Annual return by currency")]
    if assets is None:
        return blocks
    ranked = assets.drop(columns="strategy").sort_values("total", key=abs, ascending=False)
    shown, rest = ranked[:_MOST_ASSETS], ranked[_MOST_ASSETS:]
    if len(rest):
        others = {"asset": f"{len(rest):,} more", "currency": "", **rest.sum(numeric_only=True).to_dict()}
        shown = pd.concat([shown, pd.DataFrame([others])])
    caption = "Before forwards, cash, and the costs of currency trades and margin."
    return [*blocks, labelled(shown, "Annual return by asset", caption)]
