"""Checks the assets' price levels, and carries them over their gaps."""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats, read_only
from ipo_core.errors import InputError, Note
from ipo_core.market.frames import Series, listed
from ipo_core.market.universe import Universe

LEVELS_REMEDY = (
    "Correct it, or leave the cell empty. If these are returns, `ipo data import` turns them into levels."
)
_LEFT_OF_A_LOSS = 1e-12
"""Of the price before. A true 0 would leave a strategy that held nothing else without weights or returns."""


class FilledPrices(NamedTuple):
    """The fields of a Market that have these names."""

    prices: Floats
    quoted: Bools
    lost: dict[str, int]
    notes: list[Note]


def filled_prices(levels: Series, universe: Universe, stale_after: int, file: str) -> FilledPrices:
    """It fills the values of `levels` in place."""
    lost, values = _total_losses(levels), levels.values
    levels.require_positive("a price", LEVELS_REMEDY)
    quoted = ~np.isnan(values)
    notes = _price_gaps(universe, quoted, stale_after, file)
    if lost:
        names = listed([f"{universe.assets[at]} on {levels.dates[row]}" for at, row in lost.items()])
        message = f"{file}: a price of 0 is a total loss: {names}. If it is none, leave the cells empty."
        notes.append(Note("total_loss", message))
    if (units := universe.price_units) is not None and (units != 1).any():
        np.divide(values, units, out=values)
        names = listed([name for name, unit in zip(universe.assets, units, strict=True) if unit != 1])
        notes.append(Note("pence", f"{file}: prices in hundredths are divided by 100: {names}."))
    for row in (np.flatnonzero(~quoted[1:].all(axis=1)) + 1).tolist():
        np.copyto(values[row], values[row - 1], where=~quoted[row])
    by_name = {universe.assets[at]: row for at, row in lost.items()}
    return FilledPrices(read_only(values), read_only(quoted), by_name, notes)


def _total_losses(levels: Series) -> dict[int, int]:
    """By column, the row of the 0 that ends its prices. It becomes tiny, and later rows empty."""
    lost, zero = {}, levels.values == 0
    for at in np.flatnonzero(zero.any(axis=0) & ~(levels.values < 0).any(axis=0)).tolist():
        column, row = levels.values[:, at], int(zero[:, at].argmax())
        earlier = column[:row][column[:row] > 0]
        if not len(earlier) or (column[row:] > 0).any():
            raise InputError(
                f"{levels.where}, {levels.dates[row]}, column '{levels.names[at]}': a price must be "
                "positive, but this is 0. Only a 0 after the last positive price is a total loss. For a "
                "missing price, leave the cell empty."
            )
        column[row], column[row + 1 :], lost[at] = _LEFT_OF_A_LOSS * earlier[-1], np.nan, row
    return lost


def _price_gaps(universe: Universe, quoted: Bools, stale_after: int, file: str) -> list[Note]:
    """A short gap at the end counts too. After a longer one the asset is gone, which the checks report."""
    before, after, counts = quoted.argmax(axis=0), quoted[::-1].argmax(axis=0), quoted.sum(axis=0)
    gaps = np.where(counts > 0, len(quoted) - counts - before - after * (after > stale_after), 0)
    if not gaps.any():
        return []
    worst = [f"{universe.assets[at]} {gaps[at]}" for at in np.argsort(-gaps, kind="stable") if gaps[at]]
    return [
        Note(
            "gaps_filled",
            f"{file}: the last known price is carried over {gaps.sum():,} gaps: {listed(worst)}.",
        )
    ]
