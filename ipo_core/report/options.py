"""The options that a strategy held: their terms and their Greeks."""

import pandas as pd

from ipo_core.report.blocks import Axis, Block, Chart, Series, Table
from ipo_core.report.labels import Label, labelled

_FIGURES = {
    "strike": Label("Strike", ".5g"),
    "size": Label("Size", ".1%"),
    "volatility": Label("Volatility", ".1%"),
    "weight": Label("Value", ".3%"),
    "delta": Label("Delta", ".1%"),
    "gamma": Label("Gamma", ".2%"),
    "vega": Label("Vega", ".3%"),
    "theta": Label("Theta", ".4%"),
}
_CAPTION = (
    "Strikes are in the base for one foreign unit, and the rest are shares of wealth. Gamma is for a rise of "
    "1% in the currency, vega for one volatility point, and theta for a day."
)


def greeks(rows: pd.DataFrame, title: str) -> Table:
    """One book's rows of `options`."""
    names = rows["name"] + rows["modelled"].map({True: " (modelled price)", False: ""})
    shown = rows.assign(option=names, expiry=rows["expiry"].dt.strftime("%Y-%m-%d"))
    return labelled(shown[["option", "expiry", *_FIGURES]], title, _CAPTION, **_FIGURES)


def along(rows: pd.DataFrame, key: str, places: pd.Series, axis: Axis) -> list[Block]:
    """One strategy's, through time or along a frontier. `places` says where each key stands on the axis."""
    sizes = (
        rows.groupby([key, rows["name"].str[4:]])["size"].sum().unstack().reindex(places.index).fillna(0.0)
    )
    series = [Series(str(leg), places, own) for leg, own in sizes.items()]
    caption = "Summed over the currencies. Sold options are below zero."
    chart = Chart("Options", series, axis, Axis("Size, as a share of wealth", ".0%"), caption)
    living = rows[key][rows["volatility"].notna()]  # On the day of its expiry an option has no Greeks.
    at = max(living, default=rows[key].max()) if key == "date" else rows[key].min()
    title = f"Options on {at:%Y-%m-%d}" if key == "date" else f"Options at point {at}"
    return [*[chart] * (len(places) > 1), greeks(rows[rows[key] == at], title)]
