"""Takes a book through time, on one path or on many. Each decision starts from the drifted book."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import LedgerError, Note
from ipo_core.instruments.state import MarketDate
from ipo_core.ledger.account import Account, after_flow, after_transfer, can_pay
from ipo_core.ledger.book import Book
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.custody import Custody
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.flows import Flows
from ipo_core.ledger.journal import check_balance
from ipo_core.ledger.notes import unquoted_notes
from ipo_core.ledger.option_programme import OptionProgramme
from ipo_core.ledger.record import BacktestRecord, TradeEntry
from ipo_core.ledger.schedule import Schedule
from ipo_core.ledger.size_costs import SizeCosts
from ipo_core.ledger.sizing import Trade
from ipo_core.ledger.targets import drifted_target, target_of, untouched
from ipo_core.ledger.weights import DUST, Weights
from ipo_core.market.market import Market
from ipo_core.pathwise import PerPath, any_path, base_of, total, where


class PreTrade(NamedTuple):
    """The book that a trade will meet, at today's prices."""

    book: Book
    """With the contracts that are due by then settled, and the earlier trades made."""
    cash_moved: PerPath
    """By a settlement or a flow on the trade's date."""
    last: Weights | None
    """The weights of the last decision before it."""
    account: Account
    record: BacktestRecord
    """The run so far."""
    lag: int = 0
    """Periods from today to the trade."""
    settled: Floats | None = None
    """What those contracts paid."""


class Terms(NamedTuple):
    """What a Simulator takes from a strategy."""

    costs: CostRates
    schedule: Schedule
    allowed: Bools
    size_costs: SizeCosts
    options: OptionProgramme | None
    custody: Custody | None


Decide = Callable[[PreTrade], Decision]
Review = Callable[[Decision, PreTrade], Decision]
"""Fits a decision that has waited to the book that it meets."""
_NO_FLOWS, _NO_SIZE_COSTS = Flows(), SizeCosts()
_LEVERED = 4
"""With positions of under so many times its wealth, a book can pay for selling them."""


def maturities(market: Market, schedule: Schedule, row: int) -> list[float]:
    """The times to maturity of the forwards that are opened on `row`."""
    return [market.calendar.time(due) - market.calendar.time(row) for due in schedule.maturities(row)]


class Simulator:
    """Marks a book on every date, and trades on decisions, rolls and flows."""

    def __init__(
        self,
        market: Market,
        costs: CostRates,
        schedule: Schedule,
        allowed: Bools,
        flows: Flows = _NO_FLOWS,
        size_costs: SizeCosts = _NO_SIZE_COSTS,
        book: Book | None = None,
        *,
        options: OptionProgramme | None = None,
        custody: Custody | None = None,
        may_fail: bool = False,
    ) -> None:
        """It starts from the holdings of `book`, or else from the capital in base cash.

        `allowed` are the strategy's assets. Nothing is recorded about the others. With `may_fail`, a
        path that loses everything ends there, where otherwise it is an error.
        """
        self._market, self._costs, self._schedule, self._allowed = market, costs, schedule, allowed
        self._flows, self._size_costs, row = flows, size_costs, schedule.rows[0]
        self._book, self._options, self._custody = Book.in_cash(market, row), options, custody
        self._units: PerPath = flows.capital
        self._last: Weights | None = None
        """The last decision that the model made."""
        self.record = BacktestRecord.blank(self._book, schedule.last_row, costs.holding)
        """Filled up to the book's date."""
        if book:
            book = book.on(MarketDate(market, row))
            self._book, self._units = book.diluted(1 / book.wealth), book.wealth
        if book and (book.assets.any() or book.contracts):
            self._last = replace(book.weights, may_borrow=any_path(base_of(book.cash) < 0))
        self._capital = self._units
        self._waiting: dict[int, tuple[Decision, Review | None]] = {}
        """By the row of their trade."""
        self._done = -1
        """The last row whose trade has been made or tried."""
        self._flow_waits: PerPath = np.False_
        self._has_ended, self._may_fail = False, may_fail
        self.account = self._opened()
        if self._book.contracts:
            none = self._book.terms([0.0]).staying * 0
            nothing = costs.margin_only.on_trade(0 * self._book.assets, 0 * self._book.cash, none, 0.0)
            self.record.trades[row] = TradeEntry(nothing, None, 0.0, self._book.contracts)

    def decide(self, row: int, decide: Decide, review: Review | None = None) -> None:
        self._move_to(row)
        if self._has_ended:
            return
        if lag := self._schedule.lag:
            self._trade_if_due()
        before = self._projected(lag) if lag else self._before_trade()
        self._waiting[row + lag] = decide(before), review if lag else None
        if not lag:
            self._trade(before)

    def switch(self, row: int, terms: Terms) -> None:
        """From this row's decision on, it trades on other terms. Their lag and holding costs are the same."""
        self._move_to(row)
        if self._schedule.lag and not self._has_ended:
            self._trade_if_due()
        self._costs, self._schedule, self._allowed, self._size_costs, self._options, self._custody = terms

    def finish(self) -> BacktestRecord:
        self._move_to(self._schedule.last_row)
        self._write()
        check_balance(self.record, self._market)
        return self.record

    def _before_trade(self) -> PreTrade:
        book, settled = self._book.settled()
        return PreTrade(book, self._cash_moved(), self._last, self.account, self.record, 0, settled)

    def _cash_moved(self) -> PerPath:
        """By a settlement or a flow, or because futures have lost more than the free cash."""
        book = self._book
        moved = book.has_due() | self._flow_waits
        if (
            self._market.universe.futures.any()
            and self._last
            and not (self._last.may_borrow or self._custody)
        ):
            moved = moved | (base_of(book.cash) < self._costs.margin * book.gross - DUST * book.wealth)
        return moved

    def _is_called(self) -> PerPath:
        return self._custody.needs_trade(self._book, self._costs.margin) if self._custody else np.False_

    def _projected(self, lag: int) -> PreTrade:
        """The book after so many periods of waiting trades and rolls, if prices stand still."""
        market, row, last = self._market, self._book.row, self._last
        book = self._book.ignoring_holidays() if market.frequency == "daily" else self._book
        for ahead in range(1, lag + 1):
            wait = market.time_ahead(ahead, row)
            is_due, book = book.has_due(wait), book.settled(wait)[0]
            before = PreTrade(book, is_due, last, Account(self._units * book.wealth), self.record, ahead)
            if ahead < lag and any_path(wanted := is_due | (row + ahead in self._waiting)):
                decision = self._reviewed(before)
                traded, trade = self._traded(before, decision)
                made = wanted & ~trade.postponed
                book, last = traded.where(made, book), _last_weights(decision, trade, made, last)
        return before

    def _write(self) -> None:
        book, record = self._book, self.record
        at = book.row - record.first_row
        record.assets[at], record.cash[at], record.legs[at] = book.assets, book.cash, book.legs
        record.margin[at], record.owed[at] = self._costs.margin * book.gross, book.owed

    def _move_to(self, row: int) -> None:
        while self._book.row < row and not self._has_ended:
            self._trade_if_due()
            self._write()
            self._book = self._book.advanced(self._costs)
            if self._may_fail:
                self._end_ruined_paths()
            elif any_path(self._book.wealth <= 0):
                raise LedgerError(
                    f"On {self._market.date_at(self._book.row)} forwards, shorts or borrowing have lost all "
                    "wealth. Lower max_forward, max_gross or max_borrowing."
                )
            if not self._has_ended:
                self.account = self._opened()

    def _end_ruined_paths(self) -> None:
        """Those that selling everything would leave with nothing. Among many they go on, uncounted."""
        book, record = self._book, self.record
        ruined = book.wealth <= 0
        positions = total(np.abs(book.assets)) + total(np.abs(book.legs))
        if self._size_costs or any_path(positions > _LEVERED * book.wealth):
            solvent = Book.in_cash(self._market, book.row).where(ruined, book)
            costs = self._size_costs.applied(self._costs, book.row, self._units * solvent.wealth)
            ruined = ruined | np.logical_not(can_pay(solvent, costs, 0.0))
        if not any_path(ruined):
            return
        if isinstance(ruined, np.ndarray):
            self._book = Book.in_cash(self._market, book.row).where(ruined, book)
            self._units = np.where(ruined, self._capital, self._units)
            self.record = replace(record, exhausted=record.exhausted | ruined)
        else:
            self.record, self._has_ended = record.exhausted_on(book.row), True

    def _opened(self) -> Account:
        """Records the book's value on its date, and pays that date's flow."""
        book, record = self._book, self.record
        at, value = book.row - record.first_row, self._units * book.wealth
        record.wealth[at], record.value[at] = book.wealth, where(record.exhausted, 0.0, value)
        if book.row == self._schedule.last_row:
            return Account(value)
        account = self._after_flow(value)
        if book.row in self._flows.units and not self._has_ended:
            self._book, after = after_transfer(self._book, account.value, self._flows.units[book.row])
            came, inflow = after - account.value, account.inflow
            inflow = None if inflow is None else inflow * account.value / after
            account = Account(after, inflow, in_kind=came / after)
            record.flows[at] += came
            self._units, self._flow_waits = after / book.wealth, np.True_
        return account

    def _after_flow(self, value: PerPath) -> Account:
        book, record, market = self._book, self.record, self._market
        if book.row not in self._flows:
            return Account(value)
        received = self._flows.on(market, book.row, value) * ~record.exhausted
        if any_path(pays := (amount := total(received)) < 0):
            costs = self._size_costs.applied(self._costs, book.row, value)
            if any_path(fails := pays & ~can_pay(book, costs, -amount / value)):
                if not isinstance(fails, np.ndarray):
                    return self._ended(value, -amount)
                # Those paths go on as funds without flows, which count for nothing.
                self.record = replace(record, exhausted=record.exhausted | fails)
                received, value = received * ~fails, np.where(fails, self._capital * book.wealth, value)
        self._book, account = after_flow(book, value, received)
        record.flows[book.row - record.first_row] = total(received)
        self._units, self._flow_waits = account.value / book.wealth, np.True_
        return account

    def _ended(self, value: float, due: float) -> Account:
        message = (
            f"The fund ran out of money: {self._market.universe.base} {due:,.2f} was due, and it was worth "
            f"{value:,.2f}, before the costs of selling. Its backtest ends here."
        )
        self.record.notes.append((self._book.row, Note("out_of_money", message)))
        self.record, self._has_ended = self.record.exhausted_on(self._book.row), True
        return Account(value)

    def _trade_if_due(self) -> None:
        book = self._book
        if self._done < book.row and (
            book.row in self._waiting or any_path(self._cash_moved() | self._is_called())
        ):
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
            today, last = book.state.today, before.last or Weights.all_cash(market.universe)
            holdable = today.live & (True if not decision or decision.holdable is None else decision.holdable)
            target = drifted_target(
                market.universe,
                held.assets * holdable,
                last.within(market.universe, today.live_currencies),
                costs.margin,
                new_options=self._options.offer(book, last, before.lag) if self._options else None,
                open_options=held.open_options,
            )
            left_alone = untouched(target, held, terms, costs)
        if self._custody is None:
            return book.traded(costs, target, terms, left_alone)
        if decision is None:  # a call alone changes no hedge
            quiet = np.broadcast_to(np.logical_not(before.cash_moved), terms.staying.shape)
            left_alone = quiet if left_alone is None else quiet | left_alone
        return self._custody.traded(book, costs, target, terms, left_alone, decision)

    def _trade(self, before: PreTrade) -> None:
        """Makes and records today's trade, on the paths that have a reason for it and can pay for it."""
        market, record, book, row = self._market, self.record, before.book, before.book.row
        decision, account, self._done = self._reviewed(before), self.account, row
        self._waiting.pop(row, None)
        after, trade = self._traded(before, decision)
        wanted = before.cash_moved | self._is_called() | (decision is not None)
        made, at, held = wanted & ~trade.postponed, row - record.first_row, book.weights
        if any_path(wanted & trade.postponed):
            message = "The open markets cannot pay for the trade, so the book and its forwards were carried."
            record.notes.append((row, Note("trade_postponed", message)))
        if not any_path(made) and account.inflow is None:  # a flow changes a unit's share of the contracts
            return
        sold, staying = total((book.assets - after.assets) * held.funded), account.staying_share
        if any_path(staying < 1):
            # The units that leave bear their share of the costs, so more of them are cancelled.
            gain = (book.wealth - staying * trade.charges.total) / trade.wealth
            after, self._units = after.diluted(gain), self._units / where(made, gain, 1.0)
        self._book = after.where(made, self._book)
        settled = _less_premiums(before.settled, trade)
        entry = TradeEntry(trade.charges, settled, sold, self._book.contracts, trade.called)
        record.trades[row] = entry.scaled(staying * made) if any_path(staying * made != 1) else entry
        record.paid[at] = np.transpose(record.trades[row].charges.paid)
        if not any_path(made):
            return
        frozen = self._custody.frozen if self._custody else np.False_
        notes = [*unquoted_notes(market, row, book.state.today, held, self._allowed, frozen)]
        notes += self._custody.notes(trade.weights, self._costs.margin) if self._custody else ()
        record.notes.extend((row, note) for note in notes)
        record.turnover[at] = (
            0.0 if self._last is None else made * trade.weights.turnover(held.without(account.inflow))
        )
        self._flow_waits = self._flow_waits & ~made
        self._last = _last_weights(decision, trade, made, self._last)
        if decision:
            record.decisions[row] = replace(decision, weights=trade.weights)


def _less_premiums(settled: Floats | None, trade: Trade) -> Floats | None:
    if trade.premiums is None:
        return settled
    on_options = np.eye(trade.forwards.shape[-1] + 1)[-1]
    return np.asarray((0.0 if settled is None else settled) - trade.premiums * on_options)


def _last_weights(
    decision: Decision | None, trade: Trade, made: PerPath, last: Weights | None
) -> Weights | None:
    """What later kept books take their cash and the ratios of hedges from: the target, even inside a band."""
    if not (decision and decision.weights and any_path(made)):
        return last
    new = decision.weights.where(decision.keeps_any, trade.weights)
    if last and last.new_options and not new.new_options:
        new = replace(new, new_options=last.new_options)
    return new.where(made, last) if last and any_path(~made) else new
