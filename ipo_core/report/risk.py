"""Where the risk is."""

import pandas as pd

from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Table
from ipo_core.report.holdings import Portfolios, stacked
from ipo_core.report.labels import Label, labelled, risk_name

_CONTRIBUTION = Axis("Contribution to risk", ".3%")
_NETTED = "Assets count as if fully hedged, and a currency by the net exposure to it."
_MOST_BARS = 20


def _caption(table: pd.DataFrame, alpha: float) -> str:
    which = "forecast" if "book" in table else "in-sample"
    return f"The parts add up to the {which} {risk_name(table['risk_measure'].iloc[0], alpha)}. {_NETTED}"


def along(groups: pd.DataFrame, held: Portfolios, alpha: float) -> list[Chart]:
    """One strategy's `risk_by_group`, through time or along a frontier."""
    charts, universe = [], held.universe
    for by, title, first in (
        ("class", "Risk by class", universe.classes),
        ("currency", "Risk by currency, with its assets", universe.currencies),
    ):
        wide = groups[groups["by"] == by].groupby([held.key, "group"])["contribution"].sum().unstack()
        places = {name: at for at, name in enumerate(dict.fromkeys([*first, *wide.columns]))}
        wide = wide.reindex(index=held.along.index, columns=list(places)).fillna(0.0)
        caption = _caption(groups, alpha) * (by == "class")
        charts.append(
            stacked(title, wide, held.along, (held.axis, _CONTRIBUTION), places, caption, half=True)
        )
    return charts


def largest(parts: pd.DataFrame, title: str, alpha: float, positions: pd.DataFrame, over: str) -> Table:
    """One portfolio's rows of `risk_contributions`. If its return is `over` a reference's, so are they."""
    shown = parts.sort_values("contribution", key=abs, ascending=False, kind="stable")
    labels = {"weight": Label("Weight", ".1%")}
    if over:
        held = positions[positions["kind"] == "asset"].set_index("name")["weight"]
        shown = shown.assign(held=shown["name"].map(held).fillna(0.0).where(shown["kind"] == "asset"))
        labels = {"held": Label("Weight held", ".1%"), "weight": Label(f"Exposure{over}", "+.1%")}
    labels |= {"contribution": Label("Contribution", ".3%"), "share": Label("Share", ".1%")}
    return labelled(shown[["kind", "name", *labels]], title, _caption(parts, alpha), **labels)


def before_and_after(parts: pd.DataFrame, groups: pd.DataFrame, alpha: float) -> list[Block]:
    if parts.empty:
        return []
    names = parts["name"].where(parts["kind"] != "currency", parts["name"] + " exposure")
    wide = (
        parts.assign(name=names)
        .groupby(["name", "book"], sort=False)["contribution"]
        .sum()
        .unstack(fill_value=0)
    )
    sizes = wide.abs().max(axis=1)
    wide = wide.loc[sizes[sizes >= 1e-3 * sizes.max()].nlargest(_MOST_BARS).index]
    series = [Series(str(book).capitalize(), own, list(wide.index), "points") for book, own in wide.items()]
    summed = groups.groupby(["by", "group", "book"], sort=False)["contribution"].sum().unstack(fill_value=0)
    summed = summed.sort_index(level="by", sort_remaining=False).reset_index().rename(columns=str.capitalize)
    return [
        Chart("Contributions to risk", series, _CONTRIBUTION, caption=_caption(parts, alpha), image="risk"),
        Section("By group", [Table(summed, dict.fromkeys(("Before", "After"), ".3%"))]),
    ]
