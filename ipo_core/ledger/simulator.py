"""Takes a book through time. Each decision starts from the last one's drifted book."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.backtest.execution import target_of, untouched
from ipo_core.errors import LedgerError, Note
from ipo_core.ledger.account import Account, after_flow, can_pay
from ipo_core.ledger.book import Book
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.flows import Flows
from ipo_core.ledger.journal import check_balance
from ipo_core.ledger.notes import unquoted_notes
from ipo_core.ledger.record import BacktestRecord, TradeEntry
from ipo_core.ledger.schedule import Schedule
from ipo_core.ledger.size_costs import SizeCosts
from ipo_core.ledger.sizing import CannotTrade, Trade
from ipo_core.ledger.targets import drifted_target
from ipo_core.ledger.weights import Weights, staying_share
from ipo_core.market.market import Market


class PreTrade(NamedTuple):
    """The book that a trade will meet, at today's prices."""

    book: Book
    """With the contracts that are due by then settled, and the earlier trades made."""
    cash_moved: bool
    """By a settlement or a flow on the trade's date."""
    last: Weights | None
    """The weights of the last decision before it."""
    account: Account
    lag: int = 0
    """Periods from today to the trade."""
    settled: Floats | None = None
    """(pairs,): what those contracts paid."""


Decide = Callable[[PreTrade], Decision]
Review = Callable[[Decision, PreTrade], Decision]
"""Fits a decision that has waited to the book that it meets."""
_NO_FLOWS, _NO_SIZE_COSTS = Flows(), SizeCosts()


def maturities(market: Market, schedule: Schedule, row: int) -> list[float]:
    """The times to maturity of the forwards that are opened on `row`."""
    return [market.calendar.time(due) - market.calendar.time(row) for due in schedule.maturities(row)]


class Simulator:
    """Starts in base cash, marks the book on every date, and trades on decisions, rolls and flows."""

    def __init__(
        self,
        market: Market,
        costs: CostRates,
        schedule: Schedule,
        allowed: Bools,
        flows: Flows = _NO_FLOWS,
        size_costs: SizeCosts = _NO_SIZE_COSTS,
    ) -> None:
        """`allowed` are the strategy's assets. Nothing is recorded about the others."""
        self._market, self._costs, self._schedule, self._allowed = market, costs, schedule, allowed
        self._flows, self._size_costs = flows, size_costs
        self._book = Book.in_cash(market, schedule.rows[0])
        self.record = BacktestRecord.blank(self._book, schedule.last_row, costs.holding)
        """Filled up to the book's date."""
        self._interest = market.curves.accrual(self._book.row, schedule.last_row)[:, : len(self._book.cash)]
        self._waiting: dict[int, tuple[Decision, Review | None]] = {}
        """By the row of their trade."""
        self._last: Weights | None = None
        """The last decision that the model made."""
        self._done = -1
        """The last row whose trade has been made or tried."""
        self._units, self._flow_waits = flows.capital, False
        self.account = self._opened()

    def decide(
        self, row: int, decide: Decide, review: Review | None = None, notes: Iterable[Note] = ()
    ) -> None:
        self._move_to(row)
        if self.record.exhausted:
            return
        if lag := self._schedule.lag:
            self._trade_if_due()
        self.record.notes.extend((row, note) for note in notes)
        before = self._projected(lag) if lag else self._before_trade()
        self._waiting[row + lag] = decide(before), review if lag else None
        if not lag:
            self._trade(before)

    def _before_trade(self) -> PreTrade:
        book, settled = self._book.settled()
        return PreTrade(book, settled is not None or self._flow_waits, self._last, self.account, 0, settled)

    def _projected(self, lag: int) -> PreTrade:
        """The book after so many periods of waiting trades and rolls, if prices stand still."""
        market, row, last = self._market, self._book.row, self._last
        book = self._book.ignoring_holidays() if market.frequency == "daily" else self._book
        for ahead in range(1, lag + 1):
            book, settled = book.settled(market.time_ahead(ahead, row))
            account = Account(self._units * book.wealth)
            before = PreTrade(book, settled is not None, last, account, ahead)
            if ahead < lag and (before.cash_moved or row + ahead in self._waiting):
                decision = self._reviewed(before)
                with suppress(CannotTrade):
                    book, trade = self._traded(before, decision)
                    last = _last_weights(decision, trade) or last
        return before

    def finish(self) -> BacktestRecord:
        self._move_to(self._schedule.last_row)
        self._write()
        check_balance(self.record, self._market)
        return self.record

    def _write(self) -> None:
        book, record = self._book, self.record
        at = book.row - record.first_row
        record.assets[at], record.cash[at], record.legs[at] = book.assets, book.cash, book.legs
        record.margin[at], record.owed[at] = self._costs.margin * book.gross, book.owed

    def _move_to(self, row: int) -> None:
        while self._book.row < row and not self.record.exhausted:
            self._trade_if_due()
            self._write()
            self._book = self._book.advanced(
                self._interest[self._book.row - self.record.first_row], self._costs
            )
            if self._book.wealth <= 0:
                raise LedgerError(
                    f"On {self._market.date_at(self._book.row)} forwards, shorts or borrowing have lost all "
                    "wealth. Lower max_forward, max_gross or max_borrowing."
                )
            self.account = self._opened()

    def _opened(self) -> Account:
        """Records the book's value on its date, and pays that date's flow."""
        book, record, market = self._book, self.record, self._market
        at, value = book.row - record.first_row, self._units * book.wealth
        record.wealth[at], record.value[at] = book.wealth, value
        if book.row not in self._flows or book.row == self._schedule.last_row:
            return Account(value)
        received = self._flows.on(market, book.row, value)
        total = float(received.sum())
        if total < 0 and not can_pay(
            book, self._size_costs.applied(self._costs, book.row, value), -total / value
        ):
            message = (
                f"The fund ran out of money: {market.universe.base} {-total:,.2f} was due, and it was worth "
                f"{value:,.2f}, before the costs of selling. Its backtest ends here."
            )
            record.notes.append((book.row, Note("out_of_money", message)))
            self.record = record.exhausted_on(book.row)
            return Account(value)
        self._book, account = after_flow(book, value, received)
        record.flows[at], self._units, self._flow_waits = total, account.value / book.wealth, True
        return account

    def _trade_if_due(self) -> None:
        book = self._book
        if self._done < book.row and (book.row in self._waiting or self._flow_waits or book.has_due()):
            self._trade(self._before_trade())
            self.account = Account(self._units * self._book.wealth)

    def _reviewed(self, before: PreTrade) -> Decision | None:
        """The decision that is waiting for this trade, if there is one."""
        decision, review = self._waiting.get(before.book.row + before.lag, (None, None))
        return review(decision, before) if decision and review else decision

    def _traded(self, before: PreTrade, decision: Decision | None) -> tuple[Book, Trade]:
        """Carries out the decision, or without one keeps the book."""
        market, book, held = self._market, before.book, before.book.weights
        costs = self._size_costs.applied(self._costs, book.row, before.account.value)
        wait = market.time_ahead(before.lag, book.row)
        terms = book.terms(
            [wait + left for left in maturities(market, self._schedule, book.row + before.lag)]
        )
        if decision and decision.weights:
            target, left_alone = target_of(decision, held, terms, costs, settled=before.cash_moved)
        else:
            today, last = book.prices.today, before.last or Weights.all_cash(market.universe)
            holdable = today.live & (True if not decision or decision.holdable is None else decision.holdable)
            last = last.within(market.universe, today.live_currencies)
            target = drifted_target(market.universe, held.assets * holdable, last, costs.margin)
            left_alone = untouched(target, held, terms, costs)
        return book.traded(costs, target, terms, left_alone)

    def _trade(self, before: PreTrade) -> None:
        """Makes and records today's trade."""
        market, record, book, row = self._market, self.record, before.book, before.book.row
        decision, settled, self._done = self._reviewed(before), before.settled, row
        self._waiting.pop(row, None)
        try:
            self._book, trade = self._traded(before, decision)
        except CannotTrade:
            message = "The open markets cannot pay for the trade, so the book and its forwards were carried."
            record.notes.append((row, Note("trade_postponed", message)))
            if self.account.inflow is not None:  # a unit's share of the contracts has changed
                no_forwards = np.zeros((1, len(market.universe.pairs)))
                nothing = self._costs.on_trade(0 * book.assets, 0 * book.cash, no_forwards, 0.0)
                record.trades[row] = TradeEntry(nothing, None, 0.0, self._book.contracts)
            return
        held, today = book.weights, book.prices.today
        record.notes.extend((row, note) for note in unquoted_notes(market, row, today, held, self._allowed))
        at, sold = row - record.first_row, float(np.add.reduce(book.assets - self._book.assets))
        if (staying := staying_share(self.account.inflow)) < 1:
            # The units that leave bear their share of the costs, so more of them are cancelled.
            gain = (book.wealth - staying * float(trade.charges.total)) / trade.wealth
            self._book, self._units = self._book.diluted(gain, 0 * book.balances), self._units / gain
        record.trades[row] = TradeEntry(trade.charges, settled, sold, self._book.contracts).scaled(staying)
        record.paid[at] = record.trades[row].charges.paid
        record.turnover[at] = (
            0.0 if self._last is None else trade.weights.turnover(held.without(self.account.inflow))
        )
        self._flow_waits, self._last = False, _last_weights(decision, trade) or self._last
        if decision:
            record.decisions[row] = replace(decision, weights=trade.weights)


def _last_weights(decision: Decision | None, trade: Trade) -> Weights | None:
    """What later kept books take their cash and hedge ratios from: the target, even inside a band."""
    if not (decision and decision.weights):
        return None
    return decision.weights if decision.keeps_any else trade.weights
