"""The one ledger that judges every model."""

from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import LedgerError
from ipo_core.market.market import Market
from ipo_core.overlay.algebra import leg_growth, overlay
from ipo_core.portfolio.costs import CostRates, Paid
from ipo_core.portfolio.weights import Weights

_BALANCE = 1e-11
_ROUNDING = 1e-6


class CannotTrade(Exception):
    """What can be sold today cannot pay for the trade."""


@dataclass(frozen=True, eq=False)
class Trade:
    weights: Weights
    """As held after the trade."""
    wealth: float
    """After costs."""
    paid: Paid


def settle(
    costs: CostRates, assets: Floats, cash: Floats, target: Weights, closed: Bools | None = None
) -> Trade:
    """Trades from these base values of assets and cash to `target`, whose weights are after costs.

    Assets that are `closed` keep their value exactly; the open ones, or else base cash, absorb the
    difference from their target.
    """
    before = float(assets.sum() + cash.sum())
    wealth, weights = before, target
    # Costs are a small share of what is traded, so this contracts by that share each round.
    for _ in range(500):
        if wealth <= 0:
            break
        if closed is not None and closed.any():
            weights = _around(target, closed, assets / wealth)
        paid = costs.paid(
            weights.assets * wealth - assets, weights.cash * wealth - cash, weights.forwards * wealth, wealth
        )
        if abs(wealth + sum(paid) - before) <= 1e-15 * before:
            short = costs.margin * np.abs(weights.forwards).sum() - weights.cash[0]
            if weights is not target and (short > _ROUNDING or weights.cash[0] < -1e-13):
                raise CannotTrade
            if short > _ROUNDING or min(weights.assets.min(), weights.cash.min()) < -1e-13:
                raise LedgerError("the portfolio is short of an asset, of cash or of its margin.")
            return Trade(weights, wealth, paid)
        wealth = before - sum(paid)
    raise LedgerError("the costs of the trade exceed what the portfolio is worth.")


def _around(target: Weights, closed: Bools, held: Floats) -> Weights:
    wanted = np.where(closed, 0.0, target.assets)
    room = target.assets.sum() - held[closed].sum()
    scale = max(room, 0.0) / wanted.sum() if wanted.any() else 0.0
    cash = target.cash.copy()
    cash[0] += room - scale * wanted.sum()
    return Weights(np.where(closed, held, scale * wanted), cash, target.forwards)


class Ledger:
    """A book that starts as one unit of base cash. It keeps units and amounts in their own currencies."""

    def __init__(self, market: Market, costs: CostRates, row: int) -> None:
        self.market, self.costs, self.row = market, costs, row
        universe = market.universe
        self._units = np.zeros(len(universe.assets))
        self._balances = np.eye(len(universe.currencies))[0]
        self._notionals = np.zeros(len(universe.currencies))
        self._traded = row
        self.gross = 0.0
        """The sum of the open forwards' sizes, in the base at their trade."""
        self._mark()

    def _mark(self) -> None:
        market, spot = self.market, self.market.spot(self.row)
        prices = market.prices[self.row] * spot[market.universe.currency_of]
        self._prices = np.where(np.isnan(prices), 1.0, prices)  # none is held before its first price
        self.assets: Floats = self._units * self._prices
        self.cash: Floats = self._balances * spot
        moved = spot / market.spot(self._traded)
        self.legs: Floats = self._notionals * leg_growth(
            market.interest(self._traded), moved, self.row - self._traded
        )
        """(currencies,): the base value of the forwards' net leg in each currency."""
        self.wealth = float(self.assets.sum() + self.cash.sum() + self.legs.sum())

    def _settled_cash(self) -> Floats:
        cash = self.cash.copy()
        cash[0] += self.legs.sum()
        return cash

    def held(self) -> Weights:
        """The weights before a trade, with forwards settled in base cash."""
        no_forwards = np.zeros(len(self.market.universe.pairs))
        return Weights(self.assets / self.wealth, self._settled_cash() / self.wealth, no_forwards)

    def advance(self) -> None:
        """Moves to the next date, and checks the new value against the period's gains."""
        market, row = self.market, self.row
        rates, moved = market.interest(row), market.spot(row + 1) / market.spot(row)
        forgone = self.costs.forgone(rates[0]) * self.gross
        growth = market.prices[row + 1] / market.prices[row] * moved[market.universe.currency_of]
        expected = (
            np.where(self.assets != 0, self.assets * growth, 0.0).sum()
            + self.cash @ leg_growth(rates, moved, 1)
            + self.legs @ leg_growth(market.interest(self._traded), moved, 1)
            - forgone
        )
        self._balances = self._balances * (1 + rates)
        self._balances[0] -= forgone
        self.row += 1
        self._mark()
        self._check(expected)
        if self.wealth <= 0:
            raise LedgerError(
                f"On {market.date_at(self.row)} the forwards have lost all wealth. Lower max_forward."
            )

    def trade(self, target: Weights, closed: Bools | None = None) -> Trade:
        """Settles the forwards and trades to `target`."""
        before = self.wealth
        try:
            trade = settle(self.costs, self.assets, self._settled_cash(), target, closed)
        except LedgerError as error:
            raise LedgerError(f"On {self.market.date_at(self.row)} {error}") from None
        weights = trade.weights
        self._units = weights.assets * trade.wealth / self._prices
        self._balances = weights.cash * trade.wealth / self.market.spot(self.row)
        self._notionals = overlay(self.market.universe.pairs, weights.forwards) * trade.wealth
        self.gross = float(np.abs(weights.forwards).sum()) * trade.wealth
        self._traded = self.row
        self._mark()
        self._check(before - sum(trade.paid))
        return trade

    def _check(self, expected: float) -> None:
        if not abs(self.wealth - expected) <= _BALANCE * (abs(expected) + self.gross):
            raise LedgerError(
                f"On {self.market.date_at(self.row)} the book is worth {self.wealth!r}, but its gains and "
                f"costs add up to {float(expected)!r}."
            )
