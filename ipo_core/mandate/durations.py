"""The column `duration` of assets.csv, and what it says about changes in yields."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

from ipo_core.arrays import Floats, read_only
from ipo_core.errors import InputError
from ipo_core.ledger.benefits import Valuation
from ipo_core.mandate.limits import numeric_column
from ipo_core.market.universe import Universe

_LONGEST = 100


@lru_cache(maxsize=16)
def durations(universe: Universe) -> Floats:
    """(assets,): in years; 0 for an asset that has none."""
    if "duration" not in map(str.casefold, universe.tags):
        return read_only(np.zeros(len(universe.assets)))
    years = numeric_column("duration", universe, [])
    for at in np.flatnonzero((years < 0) | (years > _LONGEST))[:1]:
        raise InputError(
            f"the duration of {universe.assets[at]} in assets.csv is {years[at]:g}. Give years, from 0 to "
            f"{_LONGEST}."
        )
    return read_only(years)


def durations_in(universe: Universe, currencies: Collection[str]) -> Floats:
    """Those of the assets that are priced in these currencies, and 0 for the others."""
    return np.asarray(
        durations(universe) * np.isin(universe.currencies, list(currencies))[universe.currency_of]
    )


def duration_hedged(universe: Universe, assets: Floats, owed: Valuation) -> float:
    """The share of the liabilities' loss from a rise in their yields that the assets would match.

    `assets` are shares of the liabilities' worth. It is NaN if no asset has a duration.
    """
    if not durations(universe).any():
        return np.nan
    return float(assets @ durations_in(universe, owed)) / owed.duration
