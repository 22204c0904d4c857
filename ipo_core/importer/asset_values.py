"""Reads a custodian's market values by date."""

from pathlib import Path

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.reader import read_series
from ipo_core.market.assets import name_key
from ipo_core.market.currencies import sign_contradicts
from ipo_core.market.frames import checked_series
from ipo_core.market.market import Market

_HOLIDAY = np.timedelta64(4, "D")


def read_asset_values(
    path: Path, market: Market, dialect: Dialect | None
) -> tuple[dict[int, Floats], list[Note]]:
    """By the first row on which they are known: (assets,) units of the assets' indices, NaN without a value.

    A weekend counts as its Friday. Dates outside the market's are left out.
    """
    frame, universe = read_series(path, dialect=dialect), market.universe
    table, places = checked_series(frame, str(path)), []
    spelt = {name_key(name): name for name in universe.assets}
    for name in table.names:
        try:
            places.append(at := universe.asset_index(spelt.get(name_key(name), name)))
        except InputError as error:
            raise InputError(f"{path}: the column {error}") from None
        own = universe.currencies[universe.currency_of[at]]
        if (sign := frame.attrs["units"].get(name)) and sign_contradicts(sign, own):
            raise InputError(
                f"{path}: '{name}' is marked {sign}. Give each value in its asset's currency, {own}."
            )
    days, known = (np.busday_offset(each, 0, "backward") for each in (table.dates, market.dates))
    units: dict[int, Floats] = {}
    for date, day, values in zip(table.dates, days, table.values, strict=True):
        if not known[0] <= day <= known[-1] or np.isnan(values).all():
            continue
        priced = int(known.searchsorted(day, "right")) - 1
        if day - known[priced] > _HOLIDAY:
            raise InputError(f"{path}: the market has no prices for {date}. Give values on its dates.")
        prices = (market.prices[priced] / market.marked_up(priced))[places]
        for at in np.flatnonzero(np.isnan(prices) & (np.abs(values) > 0)).tolist():
            raise InputError(
                f"{path}, {date}: '{table.names[at]}' has a value, but no price yet. Add its prices."
            )
        own_units = units.setdefault(priced + int(day > known[priced]), np.full(len(universe.assets), np.nan))
        own_units[places] = np.where(np.isnan(values), own_units[places], np.nan_to_num(values / prices))
    return units, list(frame.attrs["notes"])
