"""A strategy's record through time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.instruments.instrument import Contract
from ipo_core.instruments.spot import Assets, Deposits
from ipo_core.instruments.state import MarketDate
from ipo_core.ledger.book import Book
from ipo_core.ledger.costs import Charges, Paid
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.holding_costs import HoldingRates
from ipo_core.market.market import Market
from ipo_core.pathwise import PerPath


class TradeEntry(NamedTuple):
    """What the book did on one date. Amounts are in the base, for one of `BacktestRecord.trading_units`."""

    charges: Charges
    settled: Floats | None
    """What the contracts that were due paid in, as in `Book.settled`, less the premiums of new options."""
    assets_sold: PerPath
    """Sales less purchases."""
    contracts: Sequence[Contract]
    """One unit's, open afterwards."""
    called: PerPath = 0.0
    """The part of the sales that met a collateral call. A release is negative."""

    def scaled(self, factor: PerPath) -> "TradeEntry":
        """The amounts times `factor`, with the same contracts."""
        return self._replace(
            charges=Charges._make(factor * charge for charge in self.charges),
            settled=None if self.settled is None else factor * self.settled,
            assets_sold=factor * self.assets_sold,
            called=factor * self.called,
        )


@dataclass(frozen=True, eq=False)
class BacktestRecord:
    """Arrays have a row for each date from `first_row` on. Values are in the base, for one unit of the fund.

    A unit starts at 1. Flows issue and cancel units, so they change no return. On many paths, each date's
    row is as `pathwise` describes.
    """

    first_row: int
    wealth: Floats
    """Before that date's trades."""
    assets: Floats
    """(dates, assets), after that date's trades, as are `cash`, `legs` and `margin`."""
    cash: Floats
    """(dates, currencies)"""
    legs: Floats
    """(dates, currencies): the worth of the open contracts' legs in each currency."""
    margin: Floats
    paid: Floats
    """(dates, the fields of Paid): the costs of that date's trades."""
    turnover: Floats
    """Half the sum of absolute changes in asset and cash weights; 0 for the first purchase."""
    trades: dict[int, TradeEntry]
    """By market row: the decisions' trades, and the rolls between them."""
    decisions: dict[int, Decision]
    """By the market row of their trade, with the weights that the book took."""
    notes: list[tuple[int, Note]]
    """By market row: what the simulator and the scenarios recorded. A decision holds its own."""
    value: Floats
    """The whole fund, before that date's flow and trades."""
    flows: Floats
    """What the whole fund received."""
    owed: Floats
    """Holding costs that have accrued and are not yet paid."""
    holding: HoldingRates | None
    exhausted: PerPath = np.False_
    """The fund could not make a payment. One path's record ends on that date, and among many its `value` is 0
    from the next date on."""

    @classmethod
    def blank(cls, book: Book, last_row: int, holding: HoldingRates | None) -> "BacktestRecord":
        count, paths = last_row - book.row + 1, book.cash.shape[:-1]
        numbers = ("wealth", "margin", "turnover", "value", "flows", "owed")
        shapes = dict.fromkeys(numbers, np.shape(book.wealth)) | {"paid": (*paths, len(Paid._fields))}
        shapes |= {"assets": book.assets.shape, "cash": book.cash.shape, "legs": book.legs.shape}
        arrays: dict[str, Any] = {name: np.zeros((count, *shape)) for name, shape in shapes.items()}
        return cls(book.row, **arrays, trades={}, decisions={}, notes=[], holding=holding)

    def between(self, first_row: int, last_row: int) -> "BacktestRecord":
        """Its arrays on those rows."""
        dates = slice(first_row - self.first_row, last_row - self.first_row + 1)
        arrays = {name: part for name, part in vars(self).items() if isinstance(part, np.ndarray)}
        cut: dict[str, Any] = {name: part[dates] for name, part in arrays.items() if name != "exhausted"}
        return replace(self, first_row=first_row, **cut)

    def span(self, first_row: int, last_row: int) -> "BacktestRecord":
        """As if it had run over those rows alone, from the book that it had then."""
        earlier = [entry for row, entry in self.trades.items() if row < first_row]
        trades = {first_row: earlier[-1].scaled(0.0)} if earlier else {}
        trades |= {row: entry for row, entry in self.trades.items() if first_row <= row < last_row}
        decisions = {row: each for row, each in self.decisions.items() if first_row <= row < last_row}
        return replace(
            self.between(first_row, last_row), trades=trades, decisions=decisions, exhausted=np.False_
        )

    def exhausted_on(self, row: int) -> "BacktestRecord":
        return replace(self.between(self.first_row, row), exhausted=np.True_)

    @property
    def trading_units(self) -> Floats:
        """(dates,): those that share that date's costs: the units that come, stay and leave."""
        return (self.value + self.flows.clip(0)) / self.wealth

    @property
    def units(self) -> Floats:
        """(dates,): in issue after that date's flow. Units are cancelled at their value after the costs."""
        return self.trading_units + self.flows.clip(max=0) / self.after_trades

    @property
    def last_row(self) -> int:
        return self.first_row + len(self.wealth) - 1

    @property
    def rows(self) -> slice:
        """The market's rows that the record covers."""
        return slice(self.first_row, self.last_row + 1)

    @property
    def returns(self) -> Floats:
        """(dates - 1,): each period's return, the costs at its start included."""
        return self.wealth[1:] / self.wealth[:-1] - 1

    @property
    def after_trades(self) -> Floats:
        """(dates,): wealth."""
        return self.wealth - self.paid.sum(axis=-1).reshape(self.wealth.shape)

    def book_on(self, market: Market, row: int) -> Book:
        """One unit's, after that date's trades."""
        state, at = MarketDate(market, row), row - self.first_row
        last = row if row in self.trades else max((each for each in self.trades if each < row), default=None)
        contracts = () if last is None else self.trades[last].contracts
        assets, deposits = Assets(self.assets[at] / state.prices), Deposits(self.cash[at] / state.curve.spot)
        return Book(state, assets, deposits, contracts, owed=self.owed[at])

    def open_contracts(self) -> Iterator[tuple[range, Contract]]:
        """Each contract, with the market's rows on which it is held unchanged after that date's trades."""
        starts = list(self.trades)
        for start, stop in zip(starts, [*starts[1:], self.last_row + 1], strict=False):
            if rows := range(max(start, self.first_row), min(stop, self.last_row + 1)):
                yield from ((rows, contract) for contract in self.trades[start].contracts)
