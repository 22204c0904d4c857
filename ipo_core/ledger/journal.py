"""Each period's gains by source. With the trades' charges they explain every change in a book's value."""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import LedgerError
from ipo_core.instruments.forwards import Forwards
from ipo_core.instruments.options import Options
from ipo_core.instruments.spot import Assets, Deposits, currency_moves
from ipo_core.ledger.costs import forgone_interest
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.market import Market
from ipo_core.pathwise import per_date

_BALANCE = 1e-11
_AT_ONCE = 2000
"""Periods times paths that are checked together, so that their arrays stay in the processor's cache."""


class Gains(NamedTuple):
    """In the base, each (periods, ..., currencies). Each kind of instrument defines its own."""

    local_assets: Floats
    currency_moves: Floats
    """On assets and cash."""
    forward_carry: Floats
    forward_basis: Floats
    forward_spot: Floats
    cash: Floats
    option_premium: Floats
    option_payoff: Floats


class Journal:
    """Computed from what was held and how the market moved, never from the book's next value."""

    def __init__(self, record: BacktestRecord, market: Market) -> None:
        self.local, self.translated = Assets.gains(record.assets[:-1], market, record.rows)
        """(periods, ..., assets): `local_assets`, and their part of `currency_moves`."""
        interest, on_cash = Deposits.gains(record.cash[:-1], market, record.rows)
        base_rate = market.curves.accrual(record.first_row, record.last_row)[..., 0]
        self.forgone: Floats = forgone_interest(record.margin[:-1].reshape(base_rate.shape), base_rate)
        """(periods, ...): the interest that margin lost."""
        self.holding_costs = holding_costs(record, market)
        forwards, options = [], np.zeros((2, *interest.shape))
        for rows, each in record.open_contracts():
            if not (rows := range(rows.start, min(rows.stop, record.last_row))):
                continue
            if isinstance(each, Forwards):
                forwards.append((rows, each))
            elif isinstance(each, Options):
                options[:, rows.start - record.first_row : rows.stop - record.first_row] += each.gains(
                    rows, market
                )
        carry, basis, on_spot = (
            Forwards.gains(forwards, market, record.rows) if forwards else [0 * interest] * 3
        )
        split, moved = market.universe.split.T, record.assets[:-1] * market.universe.funded + self.local
        local, translated = self.local @ split, moved @ split * currency_moves(market, record.rows)
        self.gains = Gains(local, translated + on_cash, carry, basis, on_spot, interest, *options)


def variation_margin(record: BacktestRecord, market: Market) -> Floats:
    """(periods, ...): what the futures paid in at the end of each."""
    if not market.universe.futures.any():
        return np.zeros(record.assets[1:].shape[:-1])
    return np.add(*Assets.gains(record.assets[:-1], market, record.rows)) @ market.universe.futures


def holding_costs(record: BacktestRecord, market: Market) -> tuple[Floats, ...]:
    """What accrued, for each field of HoldingRates: (periods, ..., assets), and last (periods, ..., 1)."""
    assets, calendar = record.assets[:-1], market.calendar
    if record.holding is None:
        return (*[np.zeros(assets.shape)] * 3, np.zeros((*assets.shape[:-1], 1)))
    years = per_date(np.diff(calendar.times[record.rows])[:, None], assets) / calendar.time_a_year
    free_cash = record.cash[..., 0].reshape(record.margin.shape) - record.margin
    return tuple(part * years for part in record.holding.on_book(assets, free_cash[:-1]))


def check_balance(record: BacktestRecord, market: Market) -> None:
    """Raises LedgerError unless the gains and the costs add up to the book's value while it has one."""
    periods = max(1, _AT_ONCE // record.wealth[0].size)
    for row in range(record.first_row, record.last_row, periods):
        _check_balance(record.between(row, row + periods), market)


def _check_balance(record: BacktestRecord, market: Market) -> None:
    journal = Journal(record, market)
    opening, closing = (
        each.reshape(journal.forgone.shape) for each in (record.after_trades[:-1], record.wealth[1:])
    )
    expected = opening + np.sum(sum(journal.gains), axis=-1) - journal.forgone
    if record.holding:
        expected -= sum(part.sum(axis=-1) for part in journal.holding_costs)
    size = np.maximum(np.abs(expected), opening) + np.abs(record.legs[:-1]).sum(axis=-1)
    size += np.abs(record.assets[:-1]).sum(axis=-1)
    is_right = (np.abs(closing - expected) <= _BALANCE * size) | (record.value[1:] == 0).reshape(size.shape)
    for at in map(tuple, np.argwhere(~is_right)[:1]):
        raise LedgerError(
            f"On {market.date_at(record.first_row + at[0] + 1)} the book is worth {closing[at].item()!r}, "
            f"but its gains and costs make {expected[at].item()!r}."
        )
