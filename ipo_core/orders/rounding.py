"""Turns target weights into trades of whole lots that overdraw no currency."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import InfeasibleError
from ipo_core.market.market import Market
from ipo_core.orders.dates import forward_date
from ipo_core.orders.statement import Deal, Statement, Ticket, spot_cost_rates
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.weights import DUST, Weights

_SLIP = 1e-6  # of a lot: what floating point may add to a whole number of them


@dataclass(frozen=True, eq=False)
class Trades:
    """Signed amounts in their own currencies, with their costs in the base. Old forwards are all closed."""

    assets: Floats
    spots: Floats
    """(the market's currencies,): bought against the base."""
    forwards: tuple[Deal, ...]
    asset_costs: Floats
    spot_costs: Floats
    forward_costs: Floats
    cash: Floats
    """(the market's currencies,): the balances afterwards."""
    wealth: float
    weights: Weights
    """Afterwards."""


class Rounder:
    """Sizes the trades from `book` to `target`, whose weights are shares of `wealth` after costs."""

    def __init__(
        self,
        market: Market,
        costs: CostRates,
        book: Statement,
        target: Weights,
        wealth: float,
        horizon: int,
        today: dt.date,
    ) -> None:
        self.market, self.costs, self.book, self.target, self.wealth = market, costs, book, target, wealth
        self.horizon, self.today = horizon, today
        self.spot = np.nan_to_num(market.fx[-1], nan=1.0)
        self.asset_spot = self.spot[market.universe.currency_of]
        # Cents, or finer for a book so small that a cent would move its weights.
        self.finest = np.minimum(0.01, 10 ** np.floor(np.log10(DUST * wealth / self.spot)))

    def _ticket(self, given: Ticket | None, currency: int) -> Ticket:
        lot = given.lot if given and given.lot else float(self.finest[currency])
        # A smaller trade than this is a solver's noise, or the cents left by the last orders.
        least = max(given.least if given else 0.0, DUST * self.wealth / self.spot[currency])
        return Ticket(lot, lot * np.ceil(least / lot - _SLIP))

    def _asset_ticket(self, asset: int) -> Ticket:
        given, price = self.book.asset_tickets.get(asset, Ticket()), self.book.prices[asset]
        whole_units = given._replace(lot=(given.lot or 1) * price) if price > 0 else given
        return self._ticket(whole_units, self.market.universe.currency_of[asset])

    def trades(self) -> Trades:
        """Rounds to the nearest lot, then trims the assets furthest above target until the cash suffices."""
        book, closed = self.book, self.market.closed()
        wanted = self.target.assets * self.wealth / self.asset_spot
        assets = np.zeros(len(wanted))
        for asset in map(int, np.flatnonzero(~closed)):
            ticket, held = self._asset_ticket(asset), book.assets[asset]
            # A position is closed whole, odd lots and all.
            assets[asset] = max(-held, _sized(wanted[asset] - held, ticket)) if wanted[asset] else -held
        for currency in range(1, len(self.market.universe.currencies)):
            self._spare_a_spot_lot(currency, assets, wanted)
        forwards, effort, last = self._forwards(), 1.0, np.inf
        while True:
            trades = self._funded(assets, forwards)
            short = self.costs.margin * np.abs(trades.weights.forwards).sum() * trades.wealth - trades.cash[0]
            if short <= 0:
                return trades
            excess = np.where(
                closed | (book.assets + assets <= 0),
                -np.inf,
                (book.assets + assets - wanted) * self.asset_spot,
            )
            if not np.isfinite(excess.max()):
                raise InfeasibleError("These lots cannot be paid for by what can be sold. Use smaller lots.")
            effort, last = (2 * effort if short >= last else 1.0), short
            asset = int(excess.argmax())
            ticket = self._asset_ticket(asset)
            cut = max(effort * short / self.asset_spot[asset], ticket.lot)
            assets[asset] = max(-book.assets[asset], _at_most(assets[asset] - cut, ticket))

    def _spare_a_spot_lot(self, currency: int, assets: Floats, wanted: Floats) -> None:
        """Trims a currency's purchases in place, if most of the least spot trade for them would lie idle."""
        own = self.market.universe.currency_of == currency
        need = assets[own].sum() - self.book.cash[currency]
        useful = need + self.target.cash[currency] * self.wealth / self.spot[currency]
        least = -_at_most(-need, self._ticket(self.book.spot_tickets.get(currency), currency))
        bought = np.flatnonzero(own & (assets > 0))
        if need <= 0 or least <= 2 * useful or assets[bought].sum() < need:
            return
        for asset in sorted(map(int, bought), key=lambda i: wanted[i] - self.book.assets[i] - assets[i]):
            if need > 0:
                trimmed = max(0.0, _at_most(assets[asset] - need, self._asset_ticket(asset)))
                need, assets[asset] = need - assets[asset] + trimmed, trimmed

    def _forwards(self) -> tuple[Deal, ...]:
        market, pairs, forwards = self.market, self.market.universe.pairs, []
        due, curve = forward_date(self.today, self.horizon, market.periods_per_year), market.curve()
        spelt = {*self.book.forward_tickets} or {forward[:2] for forward in self.book.forwards}
        for pair in np.flatnonzero(self.target.forwards):
            first, second, weight = int(pairs.bought[pair]), int(pairs.sold[pair]), self.target.forwards[pair]
            if (second, first) in spelt:
                first, second, weight = second, first, -weight
            amount = weight * self.wealth / curve.present_value(self.horizon)[first]
            amount = _sized(amount, self._ticket(self.book.forward_tickets.get((first, second)), first))
            rate = curve.outright(first, second, self.horizon)
            forwards += [Deal(first, second, amount, rate, due)] if amount else []
        return tuple(forwards)

    def _funded(self, assets: Floats, forwards: tuple[Deal, ...]) -> Trades:
        """These trades, with the spot trades that pay for them and all that they cost."""
        market, book, universe = self.market, self.book, self.market.universe
        count = len(universe.currencies)
        cash, wanted, spots = book.cash.copy(), np.zeros(len(book.cash)), np.zeros(len(book.cash))
        cash[:count] -= universe.membership @ assets
        wanted[:count] = self.target.cash * self.wealth / self.spot[:count]
        for currency in range(1, len(cash)):
            ticket = self._ticket(book.spot_tickets.get(currency), currency)
            spots[currency] = max(
                _sized(wanted[currency] - cash[currency], ticket), -_at_most(cash[currency], ticket)
            )
        sizes, pairs = np.zeros(len(universe.pairs)), []
        for forward in forwards:
            pair, sign = universe.pairs.find(
                market.currencies[forward.first] + market.currencies[forward.second]
            )
            sizes[pair] = sign * forward.amount * market.curve().present_value(self.horizon)[forward.first]
            pairs.append(pair)
        traded = np.abs(spots) * self.spot
        asset_costs, _, spreads, fixed = self.costs.charges(
            np.abs(assets) * self.asset_spot, traded[:count], np.abs(sizes), (sizes != 0) * 1.0
        )
        spot_costs = traded * spot_cost_rates(market, self.costs)
        variable = asset_costs.sum() + spot_costs.sum() + spreads.sum()
        wealth = (book.wealth(market, self.today) - variable) / (1 + fixed.sum())
        cash += spots
        cash[0] += book.legs(market, self.today).sum() - spots @ self.spot - variable - fixed.sum() * wealth
        cash[1:] = cash[1:].clip(0)  # only floating point's remainder
        after = replace(book, assets=book.assets + assets, cash=cash)
        weights = Weights(
            after.asset_values(market) / wealth, after.cash_values(market)[:count] / wealth, sizes / wealth
        )
        return Trades(
            assets,
            spots,
            forwards,
            asset_costs,
            spot_costs,
            (spreads + fixed * wealth)[pairs],
            cash,
            wealth,
            weights,
        )


def _lots(amount: float, ticket: Ticket, rounding: Callable[[float], float]) -> float:
    return float(f"{rounding(amount / ticket.lot) * ticket.lot:.15g}")


def _sized(amount: float, ticket: Ticket) -> float:
    """The nearest whole lots, or nothing if that is below the least trade."""
    lots = _lots(amount, ticket, np.rint)
    return lots if abs(lots) >= ticket.least - _SLIP * ticket.lot else 0.0


def _at_most(amount: float, ticket: Ticket) -> float:
    """The largest allowed trade that is not above `amount`."""
    lots = _lots(amount + _SLIP * ticket.lot, ticket, np.floor)
    if abs(lots) >= ticket.least - _SLIP * ticket.lot:
        return lots
    return 0.0 if lots >= 0 else -ticket.least
