"""Takes a real book through the trades that were really made."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.instruments.forwards import Forwards
from ipo_core.instruments.instrument import Contract
from ipo_core.instruments.option_weights import OptionWeights
from ipo_core.instruments.options import Options
from ipo_core.ledger.book import Book
from ipo_core.ledger.costs import Charges
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.record import BacktestRecord
from ipo_core.ledger.simulator import PreTrade, Simulator
from ipo_core.ledger.sizing import Trade
from ipo_core.market.universe import Universe
from ipo_core.pathwise import PerPath


class Execution(NamedTuple):
    """What one date's fills did to the whole fund, in base values at that date's prices."""

    assets: Floats
    cash: Floats
    """(currencies,): before the `fees`."""
    contracts: Sequence[Contract]
    slippage: Charges
    """What the book is worth less for these changes."""
    fees: Charges | None
    """None stands for the experiment's costs."""
    premiums: float


def no_charges(universe: Universe) -> Charges:
    assets, currencies, pairs = len(universe.assets), len(universe.currencies), len(universe.pairs)
    return Charges._make(map(np.zeros, (assets, currencies, pairs, pairs, 0, 0, currencies)))


class Replay(Simulator):
    """Interest, flows and settlements are those of a backtest. Nothing is traded but the executions."""

    def run(self, executions: Mapping[int, Execution]) -> BacktestRecord:
        self._executions = executions
        for row in sorted({self.record.first_row, *executions}):
            self.decide(row, lambda before: Decision("feasible"))
        return self.finish()

    def _is_called(self) -> PerPath:
        return np.False_

    def _traded(self, before: PreTrade, decision: Decision | None) -> tuple[Book, Trade]:
        book, share = before.book, before.book.wealth / before.account.value
        none = no_charges(book.market.universe)
        done = self._executions.get(book.row) or Execution(
            0 * book.assets, 0 * book.cash, (), none, none, 0.0
        )
        assets, cash, new = (
            done.assets * share,
            done.cash * share,
            [each.scaled(share) for each in done.contracts],
        )
        sizes = [each.sizes(book.state.present_value(each.due)) for each in new if isinstance(each, Forwards)]
        forwards = np.array([np.zeros(len(book.market.universe.pairs)), *sizes])
        if done.fees is None:
            options = [each for each in new if isinstance(each, Options)]
            dealt = OptionWeights.held(options, book.state, 1.0) if options else None
            costs = self._size_costs.applied(self._costs, book.row, before.account.value)
            fees = costs.on_trade(assets, cash, forwards, book.wealth, book.wealth, options=dealt)
        else:
            fees = Charges._make(share * each for each in done.fees)
        cash[0] -= fees.total
        charges = Charges._make(
            share * lost + fee if lost.size == fee.size else max(share * lost, fee, key=len)
            for lost, fee in zip(done.slippage, fees, strict=True)
        )
        after = book.plus(assets, cash, new)
        return after, Trade(
            after.weights, after.wealth, charges, forwards, np.False_, share * done.premiums or None
        )
