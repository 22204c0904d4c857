"""A market's surface on every date. It is fitted only once something asks for a price."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError, Note
from ipo_core.market.curves import Curves
from ipo_core.market.frames import listed
from ipo_core.market.volatility.fitting import Fitter
from ipo_core.market.volatility.models import modelled_pillars
from ipo_core.market.volatility.quotes import Quotes
from ipo_core.market.volatility.settings import Quoting, quoted_pair
from ipo_core.market.volatility.surface import QuotedPairs, Surface

SURFACE_NOTES = {
    "wing_left_out": "No smile with a density prices all the brokers' strangles, so the outermost wing is "
    "read off the smile through the others: {}.",
    "wings_rescaled": "A tenor without wings takes the nearest one's. Where they allowed arbitrage, that "
    "tenor's whole smile was scaled instead: {}.",
    "prices_modelled": "Option prices are modelled from `{method}`, and not quoted: {}.",
}


@dataclass(frozen=True, eq=False)
class Surfaces:
    """A view of a market shares the whole market's, and reads only its own rows."""

    quotes: Quotes | None
    settings: Quoting
    curves: Curves
    fx: Floats
    currencies: tuple[str, ...]
    """The market's."""
    held: int
    """How many of them are the universe's."""
    given: Surface | None = None
    """On all dates, in place of the fitted one."""

    @cached_property
    def pairs(self) -> QuotedPairs:
        names = [quoted_pair(code, self.currencies[0]) for code in self.currencies[1 : self.held]]
        return QuotedPairs.of(names, self.settings, self.currencies)

    @cached_property
    def _fitter(self) -> Fitter:
        quotes = self.quotes or Quotes((), np.zeros((len(self.fx), 0)))
        return Fitter(quotes, self.settings, self.curves, self.currencies)

    @cached_property
    def by_date(self) -> Surface:
        if self.given:
            return self.given
        fitter, model, count = self._fitter, self.settings.volatility_model, len(self.pairs.names)
        pillars = np.zeros((len(self.fx), count, len(fitter.tenors), 2 * len(fitter.wings) + 1))
        modelled = np.zeros(pillars.shape[:2], dtype=bool)
        for at, pair in enumerate(self.pairs.names):
            pillars[:, at] = fitter.fit(pair).pillars
            if model and (unquoted := np.isnan(pillars[:, at, 0, len(fitter.wings)])).any():
                pillars[unquoted, at] = modelled_pillars(pair, model, fitter, self.fx)[unquoted]
                modelled[:, at] = unquoted
        # On a daily calendar 4 weeks may be as long as a month.
        tenors = fitter.years + 1e-15 * np.arange(len(fitter.tenors))
        stretches, a_year = (
            np.array(list(map(fitter.stretch, self.pairs.names))),
            self.curves.calendar.time_a_year,
        )
        return Surface(self.pairs, fitter.wings, stretches, a_year, tenors, pillars, modelled)

    def check(self, currencies: Iterable[int], rows: slice, longest: float) -> list[Note]:
        """For options of up to the `longest` time on these foreign currencies and rows.

        Raises InputError where no smile through the quotes has a density, and records what is not quoted.
        """
        if self.given:
            return []
        fitter, surface, dates = self._fitter, self.by_date, self.curves.calendar.dates[rows]
        used = 1 + int((surface.tenors[rows] * surface.time_a_year < longest - 1e-9).sum(axis=1).max())
        found: dict[str, list[str]] = {kind: [] for kind in ("arbitrage", *SURFACE_NOTES)}
        for at in sorted({currency - 1 for currency in currencies}):
            pair = self.pairs.names[at]
            flags = (
                self._lack_density[:, at],
                *fitter.fit(pair)[1:],
                surface.modelled[:, at, None] & surface.priced[:, at, None],
            )
            for items, flag in zip(found.values(), flags, strict=True):
                if len(days := dates[flag[rows, :used].any(axis=1)]):
                    items.append(
                        f"{pair} on {days[0]}" + f" and {len(days) - 1} later dates" * (len(days) > 1)
                    )
        if wrong := found.pop("arbitrage"):
            raise InputError(
                f"no smile through the volatilities of {listed(wrong)} is free of arbitrage. Check those "
                "quotes and `data.butterflies`, or leave their wings empty."
            )
        model = self.settings.volatility_model
        return [
            Note(kind, SURFACE_NOTES[kind].format("; ".join(items), method=model and model.method))
            for kind, items in found.items()
            if items
        ]

    @cached_property
    def _lack_density(self) -> Bools:
        """(dates, pairs, tenors)"""
        surface = self.by_date
        lacks = np.zeros(surface.volatilities.shape[:-1], dtype=bool)
        for at in np.flatnonzero(surface.priced.any(axis=0)).tolist():
            smiles = self._fitter.smiles(self.pairs.names[at], surface.volatilities[:, at])
            lacks[:, at] = ~smiles.has_density & surface.priced[:, at, None]
        return lacks
