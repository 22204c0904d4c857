"""Purchasing power parities on a market's dates."""

import numpy as np

from ipo_core.arrays import Floats, read_only
from ipo_core.errors import InputError, Note
from ipo_core.market.calendar import Dates
from ipo_core.market.currencies import pair_named
from ipo_core.market.frames import Series, listed

_OLDEST = np.timedelta64(3 * 366, "D")


def parities(table: Series, dates: Dates, file: str) -> tuple[dict[str, Floats], list[Note]]:
    """By currency, (dates,): dollars for one unit, as last published, and NaN after three years."""
    found, unread = {"USD": read_only(np.ones(len(dates)))}, []
    columns: dict[str, str] = {}
    for at, name in enumerate(table.names):
        pair = pair_named(name)
        if not pair or "USD" not in pair:
            unread.append(name)
        elif pair[0] != pair[1]:
            currency = pair[pair[0] == "USD"]
            if (first := columns.setdefault(currency, name)) != name:
                raise InputError(f"{table.where}: '{first}' and '{name}' are both for {currency}. Keep one.")
            table.select([at]).require_positive("a parity", "Correct it, or leave the cell empty.")
            known = np.where(dates - table.quote_dates(at, dates) <= _OLDEST, table.known(at, dates), np.nan)
            found[currency] = read_only(1 / known if pair[0] == "USD" else known)
    message = f"{file}: columns that are neither a currency nor a dollar pair are left out: {listed(unread)}."
    return found, [Note("not_listed", message)] if unread else []
