"""A frontier's points as a committee reads them: figures a year, weights and hedge ratios."""

import numpy as np
import pandas as pd

from ipo_core.report.blocks import Table
from ipo_core.report.labels import Label, charted, labelled
from ipo_core.study.case import Case

_MOST_POINTS, _MOST_ASSETS = 10, 60
_HELD = 1e-6


def reference_of(points: pd.DataFrame) -> str:
    """What one strategy's returns are measured from, as in ` over the benchmark`; or nothing."""
    names = list(points["relative_to"].dropna()) if "relative_to" in points else []
    return f" over the {names[0]}" if names else ""


def a_year(case: Case, points: pd.DataFrame) -> pd.DataFrame:
    """By point that was reached: forecasts a year, and what its forwards cost or earn at today's rates.

    The assets are bought once, and the contracts are dealt again at each roll.
    """
    own = points[points["status"] != "infeasible"].set_index("point")
    periods = case.market.until(case.last_row).periods_per_year
    times, stages = periods / own["horizon"], periods / case.horizon
    rolls = 1 / case.schedule.tenor.years if case.schedule.tenor else stages
    paid, forwards, spreads = (
        own.filter(regex=f"^cost_{kinds}").sum(axis=1) for kinds in ("", "forward", "(forward|option)")
    )
    gross = (1 + own["forecast_return"] + paid) ** times - 1
    figures = {
        "annual_return": gross - (paid - spreads) - spreads * rolls,
        "annual_volatility": own["forecast_volatility"] * np.sqrt(times),
        "hedge_gain": own["carry"] * stages - forwards * rolls,
    }
    return pd.DataFrame(figures).astype(float)


def by_point(case: Case, points: pd.DataFrame, positions: pd.DataFrame, exposures: pd.DataFrame) -> Table:
    """A row a point: its figures a year, its hedge ratios and its weights."""
    figures, held = a_year(case, points), positions[positions["kind"].isin(["asset", "cash"])]
    names, over = held["name"].where(held["kind"] == "asset", held["name"] + " cash"), reference_of(points)
    weights = held.assign(name=names).pivot_table("weight", "point", "name", "sum", fill_value=0.0)
    order = [name for name in case.market.universe.assets if name in weights]
    weights = weights[[*order, *weights.columns.difference(order)]].add_prefix("Weight of ")
    foreign = exposures[exposures["currency"] != case.market.universe.base]
    physical = foreign["assets"] + foreign["cash"]
    ratios = foreign.assign(ratio=-foreign["overlay"] / physical.where(physical > _HELD) + 0.0)
    ratios = ratios.pivot(index="point", columns="currency", values="ratio").dropna(axis=1, how="all")
    ratios = ratios.add_suffix(" hedged")
    labels = {
        "annual_return": Label(f"Forecast return{over}, a year"),
        "annual_volatility": Label(f"Volatility{over.replace('over', 'against')}, a year"),
        "hedge_gain": Label("Forwards' carry less spreads, a year", "+.2%"),
    }
    table = labelled(figures, "", "", **labels)
    frame = pd.concat([table.frame, ratios, weights], axis=1).reindex(figures.index)
    formats = {
        **table.formats,
        **dict.fromkeys(ratios.columns, ".0%"),
        **dict.fromkeys(weights.columns, ".1%"),
    }
    return Table(frame.reset_index(names="Point"), formats)


def side_by_side(table: Table) -> Table:
    """`by_point` with a column a point, which suits a page."""
    frame = table.frame.set_index("Point")
    small = frame.filter(regex="^Weight of ").abs().max().sort_values(ascending=False).index[_MOST_ASSETS:]
    shown = Table(frame.drop(columns=small).loc[charted(list(frame.index), _MOST_POINTS)], table.formats)
    text = shown.text().set_axis([f"Point {point}" for point in shown.frame.index]).T
    caption = "A hedge ratio is a currency's net sale over what is held in it, or a dash if nothing is held."
    caption += f" {len(small):,} smaller weights are left out." * bool(len(small))
    caption += " The workbook has every point." * (len(frame) > _MOST_POINTS)
    return Table(text.reset_index(names=""), dict.fromkeys(text.columns, "s"), caption=caption)
