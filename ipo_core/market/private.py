"""Assets that are valued seldom and late. Between their valuations they follow a listed proxy."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError, Note
from ipo_core.market.frames import Series, listed
from ipo_core.market.universe import PROXY, Universe

METHODS = ("geltner", "getmansky", "none")
_LONGEST_WAIT = np.timedelta64(400, "D")
"""From one valuation's publication to the next. After that the asset's prices have stopped."""


@dataclass(frozen=True, eq=False)
class Valuations:
    """One private asset's. Arrays are (valuations,)."""

    rows: Ints
    """The market's rows that they are of."""
    published: Ints
    """The first rows on which they were known."""
    values: Floats
    proxy: Floats
    """(dates,): its levels."""
    beta: float
    method: str

    def until(self, row: int) -> "Valuations":
        known = slice(self.published.searchsorted(row, "right"))
        parts = self.rows[known], self.published[known], self.values[known], self.proxy[: row + 1]
        return Valuations(*parts, self.beta, self.method)

    @property
    def growth_since(self) -> float:
        """From the last published valuation to the estimate of the last date."""
        return float((self.proxy[-1] / self.proxy[self.rows[-1]]) ** self.beta) if len(self.rows) else 1.0

    def estimates(self, dates: np.ndarray) -> Floats:
        """(dates,): the last published value, times the proxy's growth since its date to the power beta."""
        last = self.published.searchsorted(np.arange(len(dates)), "right") - 1
        levels = self.values[last] * (self.proxy / self.proxy[self.rows[last]]) ** self.beta
        return np.where((last >= 0) & (dates - dates[self.published[last]] <= _LONGEST_WAIT), levels, np.nan)


def with_proxies(
    levels: Series, universe: Universe, where: str
) -> tuple[Series, dict[str, Valuations], list[Note]]:
    """The prices as they were known on each date, and the valuations by asset. `where` names the assets."""
    found, values, items = {}, levels.values, []
    for at in np.flatnonzero(universe.private).tolist():
        name = universe.assets[at]
        try:
            proxy, lag, beta, method = _terms(universe, at)
        except InputError as error:
            raise InputError(f"{where}, {name}: {error}") from None
        levels.select([at]).require_positive("a valuation", "Correct it, or leave the cell empty.")
        listed_levels = np.asarray(pd.Series(values[:, proxy]).ffill(), dtype=float)
        rows = np.flatnonzero(~np.isnan(values[:, at] + listed_levels))
        rows = rows[np.diff(values[rows, at], prepend=np.nan) != 0]  # a repeated value is no valuation
        published = levels.dates.searchsorted(levels.dates[rows] + np.timedelta64(lag, "D"))
        own = Valuations(rows, published, values[rows, at], listed_levels, beta, method)
        found[name] = own = own.until(len(values) - 1)
        estimates = own.estimates(levels.dates) if len(own.rows) else np.nan
        values[:, at] = np.where(np.isnan(values[:, proxy]), np.nan, estimates)
        items.append(f"{name} follows {universe.assets[proxy]}, and is published after {lag} days")
    message = f"Between valuations, private assets count at estimates: {listed(items)}."
    return replace(levels, values=values), found, [Note("private_asset", message)] if items else []


def _terms(universe: Universe, at: int) -> tuple[int, int, float, str]:
    """The proxy, the days to publication, the beta and the method of unsmoothing."""

    def cell(column: str) -> str:
        return universe.tags[column][at] if column in universe.tags else ""

    proxy = universe.asset_index(cell(PROXY))
    if universe.private[proxy] or universe.futures[[proxy, at]].any():
        raise InputError("its `proxy` must be a listed asset, and neither may be a future. Choose another.")
    if universe.currency_of[proxy] != universe.currency_of[at]:
        raise InputError("its `proxy` is priced in another currency. Add a proxy in its own.")
    lag, beta = pd.to_numeric([cell("report_lag"), cell("beta").replace(",", ".") or 1], errors="coerce")
    if not (0 <= lag <= 730 and lag == int(lag)):
        raise InputError(
            "give its `report_lag`: the days from a valuation's date to its publication, such as 90."
        )
    if not 0 < beta <= 5:
        raise InputError(f"its `beta` is '{cell('beta')}'. Give a number above 0 and up to 5.")
    if (method := cell("unsmoothing").casefold() or METHODS[0]) not in METHODS:
        raise InputError(f"its `unsmoothing` is '{method}'. Choose from: {', '.join(METHODS)}.")
    return proxy, int(lag), float(beta), method
