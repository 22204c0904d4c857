"""The series that a projection draws together, as one history that any generator can learn from."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.errors import InputError, some
from ipo_core.mandate.durations import durations_in
from ipo_core.market.calendar import USUAL_YEAR
from ipo_core.market.market import Market
from ipo_core.market.observed import own_history
from ipo_core.market.universe import Universe
from ipo_core.market.yields import KNOTS, years_between
from ipo_core.scenarios.generator import History

T = TypeVar("T")
_STILL = 1e-9
"""A series whose changes have less deviation than this does not move."""


class Series(NamedTuple, Generic[T]):
    """Something for each kind. Currencies are all the market's, and `yields` has each curve's KNOTS."""

    assets: T
    currencies: T
    rates: T
    yields: T


class Needs(NamedTuple):
    """What must be drawn, besides these assets' own currencies and curves."""

    assets: Bools
    currencies: Collection[str]
    curves: Collection[str]


@dataclass(frozen=True, eq=False)
class Drivers:
    """Prices and exchange rates enter by their returns, and rates and yields by their changes.

    A bond that follows a yield curve enters by the part of its return that the curve does not explain.
    """

    market: Market
    """Ends where the futures begin. The indices that references need are among its assets."""
    window: int
    described: Bools
    """(series,): those that have the window. The others are held fixed."""

    @classmethod
    def of(cls, market: Market, needs: Needs, window: int | None) -> "Drivers":
        """By default, the window is all the history that the needed series share."""
        assets, currencies, curves = needs
        universe, lengths = market.universe, np.concatenate(_history_lengths(market))
        homes = {universe.base, *(universe.currencies[at] for at in universe.currencies_in(assets))}
        curves = {*curves, *(code for code in market.yields if durations_in(universe, [code])[assets].any())}
        is_needed = Series(
            assets,
            np.isin(market.currencies, [*homes, *currencies]),
            np.isin(market.currencies, list(homes)),
            np.isin(list(market.yields), list(curves)).repeat(len(KNOTS)),
        )
        needed = np.concatenate(is_needed)
        least = window or USUAL_YEAR[market.frequency]
        if (short := needed & (lengths < least)).any():
            names = some(np.concatenate(_names(market))[short])
            raise InputError(
                f"a projection learns from {least} returns up to {market.date}, but "
                f"{names} can give only {max(0, lengths[short].min())}. "
                "Shorten `window`, add data, or keep such assets out with `universe`."
            )
        window = window or int(lengths[needed].min())
        inside = np.isin(market.currencies, [*universe.currencies, *currencies])
        wanted = is_needed._replace(
            assets=np.ones_like(assets),
            currencies=inside,
            rates=inside,
            yields=np.ones_like(is_needed.yields),
        )
        return cls(market, window, np.concatenate(wanted) & (lengths >= window))

    @cached_property
    def names(self) -> Series[list[str]]:
        return _names(self.market)

    def split(self, values: np.ndarray) -> Series[np.ndarray]:
        """From (..., series)."""
        return Series(*np.split(values, np.cumsum([len(part) for part in self.names])[:-1], axis=-1))

    @cached_property
    def curves(self) -> list[str]:
        """The currencies whose yields are drawn."""
        is_drawn = self.split(self.described).yields[:: len(KNOTS)]
        return [code for code, drawn in zip(self.market.yields, is_drawn, strict=True) if drawn]

    @cached_property
    def durations(self) -> Floats:
        """(assets,): of the bonds that follow a curve, and 0 for the other assets."""
        return np.asarray(durations_in(self.market.universe, self.curves) * self.split(self.described).assets)

    @cached_property
    def changes(self) -> Floats:
        """(window, series): as history had them."""
        market, rows = self.market, slice(-self.window - 1, None)
        levels = np.hstack([market.prices[rows], market.fx[rows]])
        yields = [curve.rows(rows).history(KNOTS) for curve in market.yields.values()]
        rates = np.hstack([market.rates[rows] / 100, *yields])
        with np.errstate(invalid="ignore", divide="ignore"):
            changes = np.hstack([levels[1:] / levels[:-1] - 1, np.diff(rates, axis=0)])
        return np.where(self.described, changes, 0.0)

    @cached_property
    def _shocks(self) -> Floats:
        """(window, series): the changes, with each bond's return less its regression on its curve's."""
        market, shocks, rows = self.market, self.changes.copy(), slice(-self.window - 1, None)
        steps = years_between(market.dates[rows][:-1], market.dates[rows][1:])
        for at in np.flatnonzero(self.durations):
            curve = market.yields[market.universe.currencies[market.universe.currency_of[at]]].rows(rows)
            on_curve = np.log(curve.bond_growth(market.dates[rows], self.durations[at : at + 1]))
            yields = curve.history(np.r_[self.durations[at], KNOTS])
            known = np.c_[
                np.ones(self.window), steps, on_curve, yields[:-1, 0] * steps, np.diff(yields, axis=0)
            ]
            earned = np.log1p(shocks[:, at])
            shocks[:, at] = np.expm1(earned - known @ np.linalg.lstsq(known, earned, rcond=1e-8)[0])
        return shocks

    @cached_property
    def columns(self) -> Ints:
        """(series,): each one's column in `history`, or -1 if it never moved. Equal series share one."""
        firsts: dict[bytes, int] = {}
        centred = (self._shocks - self._shocks.mean(axis=0)).round(12) + 0.0
        moves = centred.std(axis=0) > _STILL
        return np.array(
            [
                firsts.setdefault(each.tobytes(), len(firsts)) if moved else -1
                for each, moved in zip(centred.T, moves, strict=True)
            ]
        )

    def history(self, horizon: int) -> History:
        """Each series that moves stands as an asset in the base, whose returns are its shocks."""
        firsts = [int(np.argmax(self.columns == at)) for at in range(self.columns.max() + 1)]
        names, count = tuple(np.concatenate(self.names)[firsts].tolist()), len(firsts)
        base, nowhere = self.market.universe.currencies[:1], np.zeros(count, dtype=np.intp)
        universe = Universe(names, base, nowhere, {"class": ("",) * count}, np.full(count, np.nan))
        levels = np.vstack([np.ones(count), (1 + self._shocks[:, firsts]).cumprod(axis=0)])
        return History(replace(self.market, universe=universe, prices=levels), self.window, horizon)


def _names(market: Market) -> Series[list[str]]:
    return Series(
        list(market.universe.assets),
        list(market.currencies),
        [f"{code} short rate" for code in market.currencies],
        [f"{code} {knot:g}Y yield" for code in market.yields for knot in KNOTS],
    )


def _history_lengths(market: Market) -> Series[Ints]:
    """How many changes each series has had up to today, since it began or came back from a year's gap."""
    year = USUAL_YEAR[market.frequency]

    def until_today(quoted: Bools) -> Ints:
        return np.where(quoted[-year - 1 :].any(axis=0), own_history(quoted, year), -1)

    curves = np.array([curve.quoted for curve in market.yields.values()], dtype=bool)
    return Series(
        np.where(market.live(), market.history_length(), -1),
        until_today(market.fx_quoted),
        until_today(~np.isnan(market.rates)),
        until_today(curves.reshape(-1, len(market.dates)).T).repeat(len(KNOTS)),
    )
