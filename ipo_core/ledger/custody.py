"""Trading around assets that others manage, and from a pool of collateral."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import Note
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.instruments.hedging import hedges
from ipo_core.instruments.instrument import UNCHANGED
from ipo_core.ledger.book import Book
from ipo_core.ledger.collateral import pool_of, unrealised_loss
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.sizing import Target, Trade
from ipo_core.ledger.weights import DUST, Weights
from ipo_core.market.observed import Availability
from ipo_core.pathwise import PerPath, any_item, any_path, at_least, base_of, total, where, with_base

_ROUNDING = 1e-12
_MOST_STEPS = 50


@dataclass(frozen=True, eq=False)
class Custody:
    """Which of a book's assets a strategy may trade, and who pays when base cash runs short.

    Hedges settle in base cash, and gains stay there. With collateral, a pool outside its band is brought to
    its target from the `sources`. Without, a shortfall sells the assets that are neither frozen nor private.
    What is still missing is borrowed.
    """

    frozen: Bools
    """(assets,), as is `sources`."""
    holds: bool
    """The model trades no asset at all."""
    band: tuple[float, float, float] | None
    """The pool's floor, target and ceiling, if there is collateral."""
    sources: Bools
    max_borrowing: float

    def untraded(self, today: Availability) -> Bools:
        """(assets,): those that the model must leave as they are."""
        return self.frozen | (today.live & self.holds)

    def reserve(self, held: Weights) -> PerPath:
        """The base cash that a model may not invest: the pool, up to its target."""
        if self.band is None:
            return -np.inf
        return np.minimum(base_of(held.cash), self.band[1] + unrealised_loss(held.gain))

    def needs_trade(self, book: Book, margin: float) -> PerPath:
        """Whether assets must move today, even if nothing else is traded."""
        cash = base_of(book.cash) - book.owed
        if self.band:
            return self._is_called((cash - unrealised_loss(total(book.legs))) / book.wealth, book)
        is_short = cash < margin * book.gross - DUST * book.wealth
        has_futures = book.market.universe.futures.any()
        return (
            is_short
            & has_futures
            & any_item(_sellable(book.assets, ~(self.frozen | book.market.universe.private), book) > 0)
        )

    def _is_called(self, pool: PerPath, book: Book) -> PerPath:
        assert self.band
        is_outside = (pool < self.band[0] - _ROUNDING) | (pool > self.band[2] + _ROUNDING)
        return is_outside & any_item(_sellable(book.assets, self.sources, book) > 0)

    def fit(self, costs: CostRates, today: Availability, decision: Decision | None) -> "Fit":
        """Without a decision's weights, the assets are kept."""
        if not (decision and decision.weights):
            return Fit(self, costs, today, np.True_)
        keeps = np.logical_and(decision.keep_assets, not decision.invests_cash) | self.holds
        return Fit(self, costs, today, keeps, decision.hedge_ratios)

    def traded(
        self,
        book: Book,
        costs: CostRates,
        target: Target,
        terms: ForwardTerms,
        untouched: Bools | None,
        decision: Decision | None,
    ) -> tuple[Book, Trade]:
        """As `Book.traded`. A trade that would leave the pool outside its band is made with a call."""
        fit = self.fit(costs, book.state.today, decision)
        after, trade = book.traded(costs, target, terms, untouched, fit)
        if not (self.band and any_path(calls := self._is_called(pool_of(trade.weights), after))):
            return after, trade
        called, trade = book.traded(costs, target, terms, untouched, replace(fit, calls=calls))
        return called, replace(trade, called=calls * total((after.assets - called.assets) * self.sources))

    def notes(self, weights: Weights, margin: float) -> Iterator[Note]:
        """On the book after a trade."""
        if (loan := float(np.max(weights.borrowed(margin)))) > self.max_borrowing + 1e-6:
            limit = f"mandate.max_borrowing is {self.max_borrowing:.1%}"
            yield Note("borrowing_exceeded", f"It borrows {loan:.1%} of wealth, and {limit}.")
        if self.band and (pool := float(np.min(pool_of(weights)))) < self.band[0] - 1e-6:
            message = f"The pool is left at {pool:.1%} of wealth, which is under its floor."
            yield Note("collateral_short", message)


def _sellable(assets: Floats, among: Bools, book: Book) -> Floats:
    return assets.clip(0) * book.market.universe.funded * (among & ~book.state.today.closed)


@dataclass(frozen=True, eq=False)
class Fit:
    """Turns one trade's target into the weights that the custody allows. Hedges follow their assets."""

    custody: Custody
    costs: CostRates
    today: Availability
    keeps: PerPath
    """The assets stay as they are, and do not go to their targets."""
    ratios: Floats | None = None
    """The rule's hedge ratios. By default, each currency's in the target."""
    calls: PerPath = np.False_

    def __call__(self, target: Weights, held: Weights, dealt: Callable[[Weights], Weights]) -> Weights:
        """`held` is the book as shares of the same wealth. `dealt` puts back the forwards that must stay."""
        custody, today, keeps, margin = self.custody, self.today, self.keeps, self.costs.margin
        stuck = custody.frozen | today.closed
        assets = np.where(stuck, held.assets, np.where(keeps, held.assets * today.live, target.assets))
        foreign = np.where(keeps, held.cash.clip(0), target.cash) * today.live_currencies
        book = _Holding(self, target, np.where(today.closed_currencies, held.cash, foreign))

        def beyond_target(weights: Weights) -> PerPath:
            premiums = weights.new_options.value if weights.new_options else 0.0
            wanted = np.maximum(base_of(target.cash), custody.reserve(held) - premiums)
            return base_of(weights.cash) - wanted

        def free_cash(weights: Weights) -> PerPath:
            least = margin * dealt(weights).gross
            return base_of(weights.cash) - (
                np.minimum(least, base_of(target.cash)) if target.may_borrow else least
            )

        if any_path(trades := np.logical_not(keeps)):
            # An asset on its target would cost a ticket.
            alone = self.costs.ticket is not None and np.abs(assets - held.assets) <= UNCHANGED
            assets = book.scaled(assets, ~(stuck | alone) & trades, beyond_target)
        if custody.band is None:
            assets = book.scaled(assets, ~(stuck | self.costs.universe.private), free_cash, most=0.0)
        elif any_path(self.calls):
            aim, among = custody.band[1], custody.sources & ~today.closed & self.calls
            assets = book.scaled(assets, among, lambda weights: pool_of(weights) - aim)
        return book.of(assets)


@dataclass(frozen=True, eq=False)
class _Holding:
    """A target with other assets. Its hedges and new options follow them, and base cash takes the rest."""

    fit: Fit
    target: Weights
    cash: Floats

    @cached_property
    def _ratios(self) -> Floats:
        if self.fit.ratios is not None:
            return self.fit.ratios
        universe = self.fit.costs.universe
        held, sold = self.target.assets @ universe.membership.T, -self.target.net_forwards(universe)
        return (sold.clip(0) / np.where(held > DUST, held, np.inf))[..., None]

    def of(self, assets: Floats) -> Weights:
        target, universe = self.target, self.fit.costs.universe
        options = target.new_options and target.new_options.on(universe, assets)
        spent = (
            total(assets * universe.funded) + total(self.cash[..., 1:]) + (options.value if options else 0.0)
        )
        cash = with_base(self.cash, target.invested - spent)
        forwards = target.forwards + hedges(universe, self._ratios, assets - target.assets)
        return replace(target, assets=assets, cash=cash, forwards=forwards, new_options=options)

    def scaled(
        self, assets: Floats, among: Bools, miss: Callable[[Weights], PerPath], most: float = np.inf
    ) -> Floats:
        """The assets, with the longs `among` them scaled by 1 + x so that `miss` is 0, for -1 <= x <= `most`.

        `miss` is nearly linear in x, so steps along its chord end within a few rounds.
        """
        part = assets.clip(0) * self.fit.costs.universe.funded * among
        if not part.any():
            return assets
        gap, change = miss(self.of(assets)), 0.0
        if not (most or any_path(gap < -_ROUNDING)):
            return assets
        has_part = any_item(part > 0)
        slope = where(has_part, at_least(miss(self.of(assets - part)) - gap, 1e-300), 1.0)
        for _ in range(_MOST_STEPS):
            before, change = change, np.clip(change + has_part * gap / slope, -1.0, most)
            if not any_path(np.abs(change - before) * slope > 1e-15):
                break
            gap = miss(self.of(assets + change * part))
        return assets + change * part
