"""Walks a book through time. Each decision starts from the last one's drifted book."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.backtest.record import BacktestRecord
from ipo_core.backtest.schedule import Schedule
from ipo_core.errors import InfeasibleError, LedgerError, Note, SolverError, some
from ipo_core.market.market import Market
from ipo_core.portfolio.book import Book
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.sizing import CannotTrade
from ipo_core.portfolio.weights import Weights

Decide = Callable[[Weights, float, bool], Decision]
"""From the weights held, wealth, and whether this is the first purchase."""


class Simulator:
    """Starts in base cash, trades on the rows that it is given, and marks the book on every date."""

    def __init__(self, market: Market, costs: CostRates, schedule: Schedule) -> None:
        self._market, self._costs, self._schedule = market, costs, schedule
        self._book = Book.in_cash(market, schedule.rows[0])
        self._record = BacktestRecord.blank(self._book, schedule.last_row)
        self._record.wealth[0] = self._book.wealth
        self._last: Weights | None = None

    def _move_to(self, row: int) -> None:
        record = self._record
        while True:
            book, at = self._book, self._book.row - record.first_row
            record.assets[at], record.cash[at], record.legs[at] = (
                book.assets,
                book.cash,
                book.marks.legs.sum(axis=0),
            )
            if book.row == row:
                return
            self._book, record.gains[at], record.forgone[at] = book.advanced(self._costs)
            record.wealth[at + 1] = self._book.wealth
            if self._book.wealth <= 0:
                date = self._market.date_at(self._book.row)
                raise LedgerError(f"On {date} the forwards have lost all wealth. Lower max_forward.")

    def trade(self, row: int, decide: Decide, notes: Iterable[Note] = ()) -> None:
        self._move_to(row)
        book, record, last = self._book.settled(), self._record, self._last
        market, held = self._market, book.weights
        record.notes.extend((row, note) for note in notes)
        gone = (held.assets > 0) & ~market.live(row)
        try:
            decision = decide(held, book.wealth, last is None)
        except (InfeasibleError, SolverError) as error:
            if last is None:
                raise type(error)(
                    f"on {market.date_at(row)} there is no earlier decision to keep. {error}"
                ) from error
            kind = "mandate_unmet" if isinstance(error, InfeasibleError) else "solver_failed"
            note = Note(kind, f"Kept the drifted assets, with the last decision's cash and forwards. {error}")
            decision = Decision("kept", _kept(np.where(gone, 0.0, held.assets), last), notes=(note,))
        assert decision.weights is not None
        closed = market.closed(row)
        if closed.any():
            names = some(market.universe.assets[asset] for asset in np.flatnonzero(closed))
            record.notes.append((row, Note("market_closed", f"Not traded, for lack of a price: {names}.")))
        try:
            maturities = np.array(self._schedule.maturities(row)) - book.curve.time
            self._book, trade = book.traded(self._costs, decision.weights, maturities, closed)
        except CannotTrade:
            message = "The open markets cannot pay for the trade, so the book and its forwards were carried."
            record.notes.append((row, Note("trade_postponed", message)))
            return
        for asset in np.flatnonzero(gone):
            name, delay = market.universe.assets[asset], market.stale_after
            message = f"{name} was sold at its last price, having had none for over {delay} periods."
            record.notes.append((row, Note("asset_gone", message)))
        at = row - record.first_row
        record.trades[row], record.paid[at] = trade, trade.charges.paid
        record.turnover[at] = 0.0 if last is None else trade.weights.turnover(held)
        record.decisions[row] = replace(decision, weights=trade.weights)
        self._last = trade.weights

    def finish(self) -> BacktestRecord:
        self._move_to(self._record.rows.stop - 1)
        return self._record


def _kept(drifted: Floats, last: Weights) -> Weights:
    if drifted.any():
        return replace(last, assets=drifted / drifted.sum() * last.assets.sum())
    if not last.assets.any():
        return last
    # Every asset is gone, and the forwards that hedged them would be bare bets.
    cash = last.cash.copy()
    cash[0] += last.assets.sum()
    return Weights(drifted, cash, np.zeros_like(last.forwards))


def replay(
    market: Market, costs: CostRates, positions: Mapping[int, Weights], last_row: int
) -> BacktestRecord:
    """The record of given weights by market row."""
    simulator = Simulator(market, costs, Schedule((*sorted(positions), last_row), last_row))
    for row in sorted(positions):
        simulator.trade(row, partial(lambda weights, *_: Decision("feasible", weights), positions[row]))
    return simulator.finish()
