"""What follows from knowing which values were observed, and which were only carried over a gap."""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Ints

STALE_AFTER = {"daily": 10, "weekly": 4, "monthly": 2, "quarterly": 1}
"""The longest gap, in periods, that is still a holiday or a short halt."""


class Availability(NamedTuple):
    """What can be held and traded on one date. Whatever is closed is also live."""

    live: Bools
    """(assets,): has had a price within `stale_after` periods, in a live currency, and is worth something."""
    closed: Bools
    """(assets,): cannot be traded, since it or its currency has no quote on this date."""
    live_currencies: Bools
    """(currencies,): has had an exchange rate within `stale_after` periods, and has an interest rate."""
    closed_currencies: Bools

    @property
    def unquoted_currencies(self) -> Bools:
        """(currencies,): closed, not yet begun or ended."""
        return self.closed_currencies | ~self.live_currencies

    @property
    def is_normal(self) -> bool:
        """Every currency can be traded."""
        return not any(self.unquoted_currencies.tolist())

    def reopened(self) -> "Availability":
        return self._replace(
            closed=np.zeros_like(self.live), closed_currencies=np.zeros_like(self.live_currencies)
        )


def own_history(quoted: Bools, longest_gap: int) -> Ints:
    """(series,): the periods since each series of (dates, series) began, or came back from a longer gap.

    It is -1 for a series without any value.
    """
    count = len(quoted)
    lengths = np.full(quoted.shape[1], count - 1)
    for column in np.flatnonzero(~quoted.all(axis=0)):
        rows = quoted[:, column].nonzero()[0]
        starts = rows[np.diff(rows, prepend=-longest_gap - 2) > longest_gap + 1]
        lengths[column] = count - 1 - starts[-1] if len(rows) else -1
    return lengths


def fills_window(quoted: Bools, window: int, longest_gap: int) -> Bools:
    """(series,): the last `window` returns span no long gap, and at most half of them are carried."""
    recent = quoted[-window - longest_gap - 1 :]
    if not window or (len(quoted) > window and recent.all()):
        return np.ones(quoted.shape[1], dtype=bool)
    return (own_history(recent, longest_gap) >= window) & (2 * quoted[-window:].sum(axis=0) >= window)
