"""Turns target weights into trades of whole lots that overdraw no currency."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.conventions.currencies import in_market_order
from ipo_core.errors import InfeasibleError
from ipo_core.ledger.costs import Charges, CostRates, after_costs
from ipo_core.ledger.custody import Custody
from ipo_core.ledger.sizing import Trade
from ipo_core.ledger.weights import DUST, Weights
from ipo_core.orders.closing import Closing, closings
from ipo_core.orders.dates import DealDates
from ipo_core.orders.futures import multipliers, no_contract_size
from ipo_core.orders.new_options import PricedOption, sized_options, unit_options
from ipo_core.orders.statement import Deal, Statement, Ticket, finest_amounts, rounded, spot_cost_rates

_SLIP = 1e-6  # of a lot: what floating point may add to a whole number of them
_ON_TARGET = 1e-4


@dataclass(frozen=True, eq=False)
class Trades:
    """Signed amounts in their own currencies."""

    assets: Floats
    spots: Floats
    """(the market's currencies,): bought against the base."""
    forwards: tuple[Deal, ...]
    """The new ones, as are the `options`."""
    options: list[PricedOption]
    closings: list[Closing]
    charges: Charges
    """In the base: by asset, by the market's currencies, by new forward and by new option."""
    after: Statement
    wealth: float
    weights: Weights
    """Afterwards, as is `wealth`."""
    finest: Floats
    """(the market's currencies,): the smallest amount that is dealt in."""


class Rounder:
    """Rounds the `exact` trade of a `book`, whose cash holds the `flow`."""

    def __init__(
        self,
        costs: CostRates,
        book: Statement,
        exact: Trade,
        dates: DealDates,
        flow: float = 0.0,
        custody: Custody | None = None,
    ) -> None:
        market = self.market = dates.market
        self.costs, self.exact, self.dates, self.flow = costs, exact, dates, flow
        self.target, self.wealth = exact.weights, exact.wealth
        self.spot = market.curves.spot[-1]
        self.today, self._has_custody = market.availability(), custody is not None
        self.asset_spot = self.spot[market.universe.currency_of]
        if custody:
            change = np.abs(self.target.assets - book.asset_values(market) / self.wealth)
            left_alone = custody.untraded(self.today) & (change <= DUST)
            self.today = self.today._replace(closed=self.today.closed | left_alone)
        self.finest = finest_amounts(market, self.wealth)
        # Adding up the last tickets by hand can leave a balance a cent or two below zero.
        is_noise = (book.cash < 0) & (book.cash > -3 * self.finest)
        self.book = replace(book, cash=np.where(is_noise, 0.0, book.cash))
        self.closings = closings(book, market, self.finest)
        self.settled: Floats = sum((each.paid for each in self.closings), np.zeros(len(self.spot)))
        """(the market's currencies,): what the contracts that are due pay."""
        self.unit_values = book.prices * multipliers(market.universe)
        """(assets,): of one unit or contract, and NaN where that is not known."""
        new = self.target.new_options
        self._unit_options = unit_options(new, book, dates, costs) if new else []
        self._require_contract_sizes()

    def _require_contract_sizes(self) -> None:
        """Of the futures that are traded, unless they are closed whole."""
        universe, wanted = self.market.universe, self.target.assets
        traded = np.abs(wanted - self.book.asset_values(self.market) / self.wealth) > _ON_TARGET
        for at in np.flatnonzero(
            universe.futures & np.isnan(self.unit_values) & traded & (wanted != 0)
        ).tolist():
            if not self.book.asset_tickets.get(at, Ticket()).lot:
                raise no_contract_size(universe.assets[at])

    def ticket(self, given: Ticket | None, currency: int) -> Ticket:
        lot = given.lot if given and given.lot else float(self.finest[currency])
        # A smaller trade than this is a solver's noise, or the cents left by the last orders.
        least = max(given.least if given else 0.0, DUST * self.wealth / self.spot[currency])
        return Ticket(lot, lot * np.ceil(least / lot - _SLIP))

    def asset_ticket(self, asset: int) -> Ticket:
        given, price = self.book.asset_tickets.get(asset, Ticket()), self.unit_values[asset]
        whole_units = given._replace(lot=(given.lot or 1) * price) if price > 0 else given
        return self.ticket(whole_units, self.market.universe.currency_of[asset])

    @property
    def coarsest(self) -> float:
        """The weight of the largest least trade among the target's assets."""
        least = [
            self.asset_ticket(at).least * self.asset_spot[at]
            for at in np.flatnonzero(self.target.assets).tolist()
        ]
        return max(least, default=0.0) / self.wealth

    def spot_ticket(self, currency: int) -> Ticket:
        return self.ticket(self.book.spot_tickets.get(currency), currency)

    def trades(self, *, however_small: bool = False) -> Trades:
        """Rounds to the nearest lot, then trims the assets furthest above target until the cash suffices."""
        book, closed = self.book, self.today.closed
        wanted = self.target.assets * self.wealth / self.asset_spot
        assets = np.zeros(len(wanted))
        for asset in map(int, np.flatnonzero(~closed)):
            ticket, held = self.asset_ticket(asset), book.assets[asset]
            # A position is closed whole, odd lots and all, and rounding never takes it past zero.
            short_of_zero = max if wanted[asset] > 0 else min
            lots = nearest_lots(wanted[asset] - held, ticket)
            assets[asset] = short_of_zero(-held, lots) if wanted[asset] else -held
        for currency in range(1, len(self.market.universe.currencies)):
            self._spare_a_spot_lot(currency, assets, wanted)
        rounded_deals = (
            deal._replace(amount=nearest_lots(deal.amount, ticket)) for deal, ticket in self.deals
        )
        forwards, effort, last = tuple(deal for deal in rounded_deals if deal.amount), 1.0, np.inf
        if not however_small and self._on_target(assets):
            assets, forwards = np.zeros(len(assets)), ()
        credit = (
            self.target.borrowed(self.costs.margin)
            * self.wealth
            * (self.target.may_borrow or self._has_custody)
        )
        while True:
            trades = self.funded(assets, forwards)
            short = self.shortfall(trades) - credit
            if short <= 0:
                return trades
            excess = np.where(
                closed | self.market.universe.futures | (book.assets + assets <= 0),
                -np.inf,
                (book.assets + assets - wanted) * self.asset_spot,
            )
            if not np.isfinite(excess.max()):
                if self._has_custody:
                    return trades
                raise InfeasibleError("These lots cannot be paid for by what can be sold. Use smaller lots.")
            effort, last = (2 * effort if short >= last else 1.0), short
            asset = int(excess.argmax())
            ticket = self.asset_ticket(asset)
            cut = max(effort * short / self.asset_spot[asset], ticket.lot)
            assets[asset] = max(-book.assets[asset], _at_most(assets[asset] - cut, ticket))

    def idle(self) -> Trades:
        """No trades but those that close contracts, roll options and cover overdrafts."""
        return self.funded(
            np.zeros(len(self.asset_spot)), (), dict.fromkeys(range(1, len(self.target.cash)), 0.0)
        )

    def distance(self, trades: Trades) -> float:
        """From the target: the sum of the absolute differences in weight."""
        sides = (np.r_[each.assets, each.cash, each.forwards] for each in (trades.weights, self.target))
        return float(np.abs(np.subtract(*sides)).sum())

    def shortfall(self, trades: Trades) -> float:
        """By how much base cash is below the margin afterwards."""
        margin = max(0.0, self.costs.margin * trades.weights.gross - DUST) * trades.wealth
        return float(margin - trades.after.cash[0])

    def _on_target(self, assets: Floats) -> bool:
        """Beside open contracts, paying the last orders' costs moves the target by about this much."""
        largest = np.abs(np.r_[assets * self.asset_spot, self.exact.forwards.ravel()]).max()
        return (
            self.target.gain != 0
            and not (self.flow or self.exact.called)
            and bool(largest <= _ON_TARGET * self.wealth)
        )

    def _spare_a_spot_lot(self, currency: int, assets: Floats, wanted: Floats) -> None:
        """Trims a currency's purchases in place, if most of the least spot trade for them would lie idle."""
        own = self.market.universe.paid_in[currency] > 0
        need = assets[own].sum() - self.book.cash[currency] - self.settled[currency]
        useful = need + self.target.cash[currency] * self.wealth / self.spot[currency]
        least = -_at_most(-need, self.spot_ticket(currency))
        bought = np.flatnonzero(own & (assets > 0))
        if need <= 0 or least <= 2 * useful or assets[bought].sum() < need:
            return
        for asset in sorted(map(int, bought), key=lambda i: wanted[i] - self.book.assets[i] - assets[i]):
            if need > 0:
                trimmed = max(0.0, _at_most(assets[asset] - need, self.asset_ticket(asset)))
                need, assets[asset] = need - assets[asset] + trimmed, trimmed

    @cached_property
    def deals(self) -> list[tuple[Deal, Ticket]]:
        """The new forwards before rounding, in the currency of the user's lots, or else the pair's first."""
        market, pairs, tickets, deals = self.market, self.market.universe.pairs, self.book.forward_tickets, []
        curve = market.curve()
        for pair, rung in np.argwhere(self.exact.forwards.T).tolist():
            first, second = int(pairs.bought[pair]), int(pairs.sold[pair])
            size = self.exact.forwards[rung, pair]
            as_quoted = in_market_order(market.currencies[first], market.currencies[second])
            if (second, first) in tickets or not (as_quoted or (first, second) in tickets):
                first, second, size = second, first, -size
            due = self.dates.value_date(first, second, rung, self.book.forwards)
            left = self.dates.time_left(first, second, due)
            amount = size / curve.present_value(left)[first]
            deal = Deal(first, second, amount, curve.outright(first, second, left), due, left)
            deals.append((deal, self.ticket(tickets.get((first, second)), first)))
        return deals

    def _spots(self, cash: Floats) -> Floats:
        """(the market's currencies,): the purchases that take these balances to target, and never below 0."""
        count, spots = len(self.target.cash), np.zeros(len(cash))
        wanted = np.pad(self.target.cash * self.wealth / self.spot[:count], (0, len(cash) - count))
        for currency in range(1, len(cash)):
            if currency < count and self.today.closed_currencies[currency]:
                continue
            ticket = self.spot_ticket(currency)
            spots[currency] = max(
                nearest_lots(wanted[currency] - cash[currency], ticket), -_at_most(cash[currency], ticket)
            )
        return spots

    def funded(
        self, assets: Floats, forwards: tuple[Deal, ...], chosen: Mapping[int, float] | None = None
    ) -> Trades:
        """These trades, with all that they cost and the spot trades that pay for them, unless `chosen`."""
        market, book, universe = self.market, self.book, self.market.universe
        assets = np.where(assets == -book.assets, assets, rounded(assets, self.finest[universe.currency_of]))
        count, cash = len(universe.currencies), book.cash + self.settled
        cash[:count] -= universe.paid_in @ assets
        spots = self._spots(cash)
        for currency, amount in (chosen or {}).items():
            spots[currency] = max(amount, -_at_most(cash[currency], self.spot_ticket(currency)))
        cash += spots
        cash[1:] = np.where(spots[1:] != 0, cash[1:].clip(0), cash[1:])  # only floating point's remainder
        cash[0] -= rounded(spots * self.spot, self.finest[0]).sum()
        staying = (deal for deal in (*book.forwards, *(each.ticket for each in self.closings)) if deal.left)
        options = sized_options(self._unit_options, universe.membership @ (book.assets + assets), self.finest)
        cash[0] -= sum(each.premium for each in options)
        unpaid = replace(
            book,
            assets=book.assets + assets,
            cash=cash,
            forwards=(*staying, *forwards),
            options=(*book.options, *(each.deal for each in options)),
        )

        # As on the ledger, exchanging what a due cross pays bears no spot cost.
        traded = np.abs(spots + self.settled) * self.spot * (spots != 0)
        sizes = np.zeros((len(forwards), len(universe.pairs)))
        for size, deal in zip(sizes, forwards, strict=True):
            size[universe.pairs.between(deal.first, deal.second)] = abs(deal.legs(market)[deal.first])

        def charges_at(wealth: float) -> Charges:
            """The forwards' are by deal."""
            change = assets * self.asset_spot
            on_assets, _, spreads, fixed = self.costs.charges(
                change, np.abs(change), traded[:count], sizes, (sizes != 0) * wealth
            )
            return Charges(
                on_assets,
                traded * spot_cost_rates(market, self.costs),
                spreads.sum(axis=1),
                fixed.sum(axis=1),
                *self.costs.by_size(change, book.wealth(market), assets != 0),
                np.array([each.spread for each in options]),
            )

        wealth, charges = after_costs(unpaid.wealth(market), charges_at)
        after = replace(unpaid, cash=cash - np.eye(len(cash))[0] * charges.total)
        weights = after.book(market).weights
        # Cash that lots leave in currencies outside the universe is no base cash.
        cash_weights = after.cash_values(market)[:count] / wealth
        weights = replace(weights, cash=cash_weights, may_borrow=self.target.may_borrow)
        return Trades(
            assets,
            spots,
            forwards,
            options,
            self.closings,
            charges,
            after,
            float(wealth),
            weights,
            self.finest,
        )


def _lots(amount: float, ticket: Ticket, rounding: Callable[[float], float]) -> float:
    return float(f"{rounding(amount / ticket.lot) * ticket.lot:.15g}")


def nearest_lots(amount: float, ticket: Ticket) -> float:
    """The nearest whole lots, or nothing if that is below the least trade."""
    lots = _lots(amount, ticket, np.rint)
    return lots if abs(lots) >= ticket.least - _SLIP * ticket.lot else 0.0


def _at_most(amount: float, ticket: Ticket) -> float:
    """The largest allowed trade that is not above `amount`."""
    lots = _lots(amount + _SLIP * ticket.lot, ticket, np.floor)
    if abs(lots) >= ticket.least - _SLIP * ticket.lot:
        return lots
    return 0.0 if lots >= 0 else -ticket.least
