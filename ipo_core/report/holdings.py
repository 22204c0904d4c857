"""Charts of what was held, through time or along a frontier."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipo_core.market.universe import Universe
from ipo_core.report.blocks import Axis, Chart, Series
from ipo_core.report.marks import PALETTE

_MOST_BARS = 8
_SHARE = Axis("Share of wealth", ".1%")


@dataclass(frozen=True, eq=False)
class Portfolios:
    """One strategy's rows of `positions` and `exposures`."""

    universe: Universe
    positions: pd.DataFrame
    exposures: pd.DataFrame
    key: str
    """`date` or `point`."""
    along: pd.Series
    """By key: where each portfolio stands on the axis."""
    axis: Axis

    def holdings(self, image: str = "", title: str = "Holdings") -> Chart:
        held = self.positions[self.positions["kind"].isin(["asset", "cash"])]
        names = held["name"].where(held["kind"] == "asset", held["name"] + " cash")
        every = [*self.universe.assets, *(f"{currency} cash" for currency in self.universe.currencies)]
        weights = self._wide(held.assign(name=names), "name", "weight")
        weights, caption = weights[[name for name in dict.fromkeys(every) if name in weights]], ""
        if weights.shape[1] > len(PALETTE):
            weights, caption = self._fewer(weights)
        # In a small universe an asset has one colour in every strategy.
        places = {name: at for at, name in enumerate(every[: len(PALETTE)])}
        return self._chart(
            title, weights, places if set(weights) <= set(places) else {}, caption=caption, image=image
        )

    def classes(self) -> list[Chart]:
        """As in Chatsanga and Parkes, figure 13. None if all the assets are of one class."""
        universe, held = self.universe, self.positions[self.positions["kind"].isin(["asset", "cash"])]
        if len(universe.classes) == 1:
            return []
        classes = held["name"].map(dict(zip(universe.assets, universe.tags["class"], strict=True)))
        names = classes.replace("", "(none)").where(held["kind"] == "asset", "Cash")
        places = {name: at for at, name in enumerate([*universe.classes, "Cash"])}
        return [
            self._chart(
                "Composition by class", self._wide(held.assign(name=names), "name", "weight"), places, ""
            )
        ]

    def _fewer(self, weights: pd.DataFrame) -> tuple[pd.DataFrame, str]:
        count, most = weights.shape[1], len(PALETTE) - 1
        largest = weights.abs().mean().nlargest(most)
        if largest.sum() >= 0.75 * weights.abs().mean().sum():
            rest = weights.drop(columns=largest.index).sum(axis=1)
            caption = f"The largest {most} of {count:,} holdings, by mean weight."
            return weights[largest.index].assign(**{"All others": rest}), caption
        universe = self.universe
        currencies = [universe.currencies[at] for at in universe.currency_of]
        groups = [f"{c} {kind}" for c, kind in zip(currencies, universe.tags.get("class", ()), strict=False)]
        by_class = 0 < len(set(groups)) < most
        group_of = dict(zip(universe.assets, groups if by_class else currencies, strict=True))
        grouped = weights.T.groupby(lambda name: group_of.get(name, "Cash")).sum().T
        in_order = (group_of[universe.assets[at]] for at in np.argsort(universe.currency_of, kind="stable"))
        grouped = grouped[[name for name in dict.fromkeys([*in_order, "Cash"]) if name in grouped]]
        return grouped, f"{count:,} holdings, grouped by currency{' and class' * by_class}."

    def currencies(self) -> list[Chart]:
        """Before and after hedging; one chart if there never was a forward, and none with one currency."""
        if len(self.universe.currencies) == 1:
            return []
        table = self.exposures.assign(before=self.exposures["assets"] + self.exposures["cash"])
        shown = {"before": "Currencies before hedging", "exposure": "Currencies after hedging"}
        if not table["overlay"].any():
            shown = {"exposure": "Currencies (no forwards were held)"}
        return [self._by_currency(title, table, column) for column, title in shown.items()]

    def overlay(self) -> list[Chart]:
        if not self.exposures["overlay"].any():
            return []
        caption = (
            "Currencies bought forward are above zero, and those sold below. Options count by their delta."
        )
        return [self._by_currency("Overlay", self.exposures, "overlay", caption)]

    def _by_currency(self, title: str, table: pd.DataFrame, column: str, caption: str = "") -> Chart:
        currencies = list(self.universe.currencies)
        places = {name: at for at, name in enumerate(currencies)}
        return self._chart(
            title, self._wide(table, "currency", column)[currencies], places, caption, half=True
        )

    def _wide(self, table: pd.DataFrame, names: str, values: str) -> pd.DataFrame:
        return table.groupby([self.key, names])[values].sum().unstack(fill_value=0).reindex(self.along.index)

    def _chart(
        self,
        title: str,
        wide: pd.DataFrame,
        places: Mapping[str, int],
        caption: str,
        image: str = "",
        half: bool = False,
    ) -> Chart:
        return stacked(title, wide, self.along, (self.axis, _SHARE), places, caption, image, half)


def stacked(
    title: str,
    wide: pd.DataFrame,
    along: pd.Series,
    axes: tuple[Axis, Axis],
    places: Mapping[str, int],
    caption: str,
    image: str = "",
    half: bool = False,
) -> Chart:
    """The columns of `wide` as areas, or as bars for few portfolios. `places` gives their colours."""
    x, axis = along.to_numpy(), axes[0]
    few = len(np.unique(x)) <= _MOST_BARS
    if few and x.dtype.kind == "M":
        x = np.datetime_as_string(x, unit="D")
    elif few:
        x = np.array([f"{point}: {value:z.2%}" for point, value in along.items()])
        axis = Axis(f"Point and {axis.title.lower()}")
    series = [
        Series(str(name), x, values, "bars" if few else "area", places.get(str(name)))
        for name, values in wide.items()
        if values.any()
    ]
    return Chart(title, series, axis, axes[1], caption, image, half)
