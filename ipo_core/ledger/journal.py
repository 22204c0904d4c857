"""Each period's gains by source. With the trades' charges they explain every change in a book's value."""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import LedgerError
from ipo_core.ledger.costs import forgone_interest
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.market import Market

_BALANCE = 1e-11


class Gains(NamedTuple):
    """In the base, each (periods, currencies)."""

    local_assets: Floats
    currency_moves: Floats
    """On assets and cash. The cross term of a local return and a currency's move counts here."""
    forward_carry: Floats
    """What each leg earned above the base rate, by parity. The base has the interest on their sum."""
    forward_basis: Floats
    """What the quotes added to that."""
    forward_spot: Floats
    cash: Floats


class Journal:
    """Computed from what was held and how the market moved, never from the book's next value."""

    def __init__(self, record: BacktestRecord, market: Market) -> None:
        universe, count = market.universe, len(market.universe.currencies)
        prices, fx = market.prices[record.rows], market.curves.spot[record.rows, :count]
        interest = market.curves.accrual(record.first_row, record.last_row)[:, :count]
        assets, cash, moves = record.assets[:-1], record.cash[:-1], fx[1:] / fx[:-1] - 1
        self.local: Floats = np.where(assets != 0, assets * (prices[1:] / prices[:-1] - 1), 0.0)
        """(periods, assets): `local_assets` by asset."""
        self.translated: Floats = (assets + self.local) * moves[:, universe.currency_of]
        """(periods, assets): their part of `currency_moves`."""
        self.forgone: Floats = forgone_interest(record.margin[:-1], interest[:, 0])
        """(periods,): the interest that margin lost."""
        self.holding_costs = holding_costs(record, market)
        carry, basis, on_spot = _forward_gains(record, market)
        self.gains = Gains(
            self.local @ universe.membership.T,
            self.translated @ universe.membership.T + cash * (1 + interest) * moves,
            carry,
            basis,
            on_spot,
            cash * interest,
        )


def holding_costs(record: BacktestRecord, market: Market) -> tuple[Floats, ...]:
    """What accrued, for each field of HoldingRates: (periods, assets) twice, then (periods, 1)."""
    assets, calendar = record.assets[:-1], market.calendar
    if record.holding is None:
        return (*[np.zeros(assets.shape)] * 2, np.zeros((len(assets), 1)))
    years = np.diff(calendar.times[record.rows])[:, None] / calendar.time_a_year
    yearly = record.holding.on_book(assets, (record.cash[:, 0] - record.margin)[:-1])
    return tuple(part * years for part in yearly)


def _forward_gains(record: BacktestRecord, market: Market) -> Floats:
    """(3, periods, currencies): the legs' carry, basis and gain on the spot.

    A leg worth L grows to L x p x b x X: p is the change in its discount factor by parity, b that in the
    basis, and X the currency's. So it gains L (p - 1), L p (b - 1) and L p b (X - 1).
    """
    count = len(market.universe.currencies)
    gains = np.zeros((3, len(record.wealth), count))
    held = [
        (range(rows.start, min(rows.stop, record.last_row)), each) for rows, each in record.open_contracts()
    ]
    if not held:
        return gains[:, :-1]
    lengths = [len(rows) for rows, _ in held]
    rows = np.array([row for rows, _ in held for row in rows], dtype=np.intp)
    dues = np.repeat([each.due for _, each in held], lengths)
    amounts = np.repeat([each.legs(np.ones(count)) for _, each in held], lengths, axis=0)
    (parity, basis), (parity_next, basis_next) = (
        [part[:, :count] for part in market.curves.discounts(at, dues)] for at in (rows, rows + 1)
    )
    spot, spot_next = market.curves.spot[rows, :count], market.curves.spot[rows + 1, :count]
    legs, by_parity, by_basis = amounts * spot * parity * basis, parity_next / parity, basis_next / basis
    carry = legs * (by_parity - by_parity[:, :1])
    carry[:, 0] = legs.sum(axis=1) * (by_parity[:, 0] - 1)
    parts = carry, legs * by_parity * (by_basis - 1), legs * by_parity * by_basis * (spot_next / spot - 1)
    for total, part in zip(gains, parts, strict=True):
        np.add.at(total, rows - record.first_row, part)
    return gains[:, :-1]


def check_balance(record: BacktestRecord, market: Market) -> None:
    """Raises LedgerError unless the gains and the costs add up to the book's value on every date."""
    journal = Journal(record, market)
    expected = record.after_trades[:-1] + np.sum(journal.gains, axis=(0, 2)) - journal.forgone
    expected -= sum(part.sum(axis=1) for part in journal.holding_costs)
    size = np.maximum(np.abs(expected), record.after_trades[:-1]) + np.abs(record.legs[:-1]).sum(axis=1)
    size -= record.assets[:-1].clip(max=0).sum(axis=1)
    for at in np.flatnonzero(~(np.abs(record.wealth[1:] - expected) <= _BALANCE * size)).tolist():
        date, wealth = market.date_at(record.first_row + at + 1), record.wealth[at + 1].item()
        raise LedgerError(
            f"On {date} the book is worth {wealth!r}, but its gains and costs make {expected[at].item()!r}."
        )
