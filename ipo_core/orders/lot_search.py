"""Searches for better whole lots, where the nearest ones break the mandate or end far from the target.

It is a mixed-integer program on the mandate's own rows. The rules may give way at a high price, so the answer
is the book that breaks them least, and of those that break none, the one nearest to the target.
"""

from dataclasses import dataclass, field

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.orders.compliance import Judge
from ipo_core.orders.rounding import Rounder, Trades, nearest_lots
from ipo_core.orders.statement import Ticket
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.conflicts import elastic
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.mixed_integer import best_found, loaded
from ipo_core.solvers.program import ConstraintLabel, Program, RiskCap, Rows

_ROUNDS, _NODES = 6, 500
_LOTS_AWAY, _WEIGHT_AWAY = 3, 0.005
"""A trade may move this far from its rounded size, whichever is more. Each round doubles the weight."""
_FINE = 1e-6
"""A lot below this share of wealth is searched as a real number."""
_SCALE = 1e4
_PRICE_OF_A_BREACH = 1e3
_PRICE_OF_ODD_CASH = 2.0
"""Lots seldom use up the cash, so `max_cash: 0` is worth only a small move from the target."""
_FAR = 0.01
_WORTH_TRADING = 0.2
"""Lots are traded only if they take off this share of the distance to the target, and more than the
coarsest of them. Half a point is always enough."""


def best_lots(rounder: Rounder, judge: Judge) -> tuple[Trades, tuple[Note, ...]]:
    """No rule is missed by more than the exact trade misses it, as far as lots allow."""
    nearest = rounder.trades()
    judge = judge.allowing(judge.missed(rounder.target))
    if not rounder.book.has_lots:
        return (rounder.trades(however_small=True) if judge.missed(nearest.weights) else nearest), ()
    missed, best = judge.missed(nearest.weights), nearest
    if missed or rounder.distance(nearest) > _FAR:
        best = _searched(rounder, judge, nearest)
    idle = rounder.idle()
    gain = rounder.distance(idle) - rounder.distance(best)
    is_small = gain <= min(max(_WORTH_TRADING * rounder.distance(idle), rounder.coarsest), _WEIGHT_AWAY)
    if (
        is_small
        and not rounder.exact.called
        and rounder.shortfall(idle) <= 0
        and _harm(judge, idle) <= _harm(judge, best) + _FINE
    ):
        return idle, ()
    if best is nearest:
        return best, ()
    fault = f"missed {', '.join(repr(label.text) for label in missed)}" if missed else "were far from target"
    return best, (Note("lots_searched", f"The nearest lots {fault}, so a search chose others."),)


def _searched(rounder: Rounder, judge: Judge, nearest: Trades) -> Trades:
    def loss(trades: Trades) -> float:
        return rounder.distance(trades) + _harm(judge, trades)

    best, last, reserve, cuts = nearest, nearest, 0.0, list[Floats]()
    for reach in _WEIGHT_AWAY * 2.0 ** np.arange(_ROUNDS):
        search = _Search(rounder, judge.around(last.weights, rounder.target), last, reserve, reach)
        if (found := search.run(judge, cuts)) is None:
            break
        # Other trades cost a little more or less, which the next round allows for.
        last, short = found, rounder.shortfall(found) * (not found.weights.may_borrow)
        if short > 0:
            reserve += 2 * short / found.wealth
            continue
        if loss(found) < loss(best) - _FINE:
            best = found
        elif not search.cap_was_broken:
            break
        if all(_price(label) < _PRICE_OF_A_BREACH for label in judge.missed(best.weights)):
            break
    return best


def _harm(judge: Judge, trades: Trades) -> float:
    return sum(min(miss, 1.0) * _price(label) for label, miss in judge.missed(trades.weights).items())


def _price(label: ConstraintLabel) -> float:
    return _PRICE_OF_ODD_CASH if label.text == "max_cash: 0" else _PRICE_OF_A_BREACH


@dataclass
class _Sizes:
    """Trades as variables."""

    builder: Builder
    reach: float
    whole: list[int] = field(default_factory=list)

    def trade(
        self, near: float, ticket: Ticket, worth: float, low: float = -np.inf, high: float = np.inf
    ) -> Linear:
        """The weight of a trade near this amount, of which one unit has the weight `worth`.

        It is a sale of at least the least trade, nothing, or such a purchase: a binary variable for each.
        """
        lot, least = ticket.lot * abs(worth), round(ticket.least / ticket.lot)
        away = max(_LOTS_AWAY, self.reach / lot) + least
        first = np.ceil(max(near / ticket.lot - away, low / ticket.lot - 1e-9))
        last = np.floor(min(near / ticket.lot + away, high / ticket.lot + 1e-9))
        spans = [(first, min(last, -least)), (max(first, 0), min(last, 0)), (max(first, least), last)]
        starts, ends = np.array([(first, last)] if least <= 1 else spans).T
        starts, ends = starts[starts <= ends], ends[starts <= ends]
        if not len(starts):
            return Linear.given(np.array([near * worth]))
        step = max(lot, _FINE)
        chosen, steps = self.builder.variables(len(starts), 1.0), self.builder.variables(len(starts))
        self.builder.require("one span", chosen.total(), 1.0, 1.0)
        self.builder.require("span", steps - chosen * ((ends - starts) * lot / step), upper=0.0)
        self.whole += [*chosen.columns.ravel(), *(steps.columns.ravel() if lot >= _FINE else ())]
        return (chosen * (starts * lot) + steps * step).total() * float(np.sign(worth))


class _Search:
    def __init__(
        self, rounder: Rounder, period: HoldingPeriod, start: Trades, reserve: float, reach: float
    ) -> None:
        self._rounder, self._period, self._start = rounder, period, start
        self._sizes, self.cap_was_broken = _Sizes(period.builder, reach), False
        self._own = period.builder.size
        """How many variables the mandate has."""
        self._worth = rounder.spot / start.wealth
        self._assets = self._asset_trades()
        self._spots, self._deals = self._spot_trades(), self._forward_trades()
        positions, target = period.positions, rounder.target
        outside = start.weights.invested - start.weights.paid_for
        free_cash = positions.free_cash(rounder.costs.margin)
        period.builder.require("funded", free_cash, lower=max(outside, 0.0) + reserve)
        gaps = Linear.stacked(
            positions.assets - target.assets,
            positions.cash - target.cash,
            *(
                weight - deal.amount * worth
                for (deal, _), (weight, worth) in zip(rounder.deals, self._deals, strict=True)
            ),
        )
        self._distance = period.builder.magnitude("distance", gaps)

    def _asset_trades(self) -> Linear:
        rounder, start, trades = self._rounder, self._start, []
        worth = rounder.asset_spot / start.wealth
        for asset, (held, wanted) in enumerate(zip(rounder.book.assets, rounder.target.assets, strict=True)):
            near, side = start.assets[asset], {"low" if wanted > 0 else "high": -held}
            if rounder.today.closed[asset] or not wanted:
                trades.append(Linear.given(np.array([near * worth[asset]])))
            else:
                trades.append(self._sizes.trade(near, rounder.asset_ticket(asset), worth[asset], **side))
        traded = Linear.stacked(*trades)
        held = rounder.book.assets * worth
        self._period.builder.require("lots", self._period.positions.assets - traded, held, held)
        return traded

    def _spot_trades(self) -> dict[int, Linear]:
        rounder, positions, spots = self._rounder, self._period.positions, {}
        spent = self._assets.mixed(positions.universe.paid_in)
        for currency in range(1, len(positions.universe.currencies)):
            worth, own = self._worth[currency], slice(currency, currency + 1)
            opening = rounder.book.cash[currency] + rounder.settled[currency]
            left = positions.cash[own] + spent[own] - opening * worth
            if not rounder.today.closed_currencies[currency]:
                spots[currency] = self._sizes.trade(
                    self._start.spots[currency], rounder.spot_ticket(currency), worth
                )
                left -= spots[currency]
            self._period.builder.require("lots", left, 0.0, 0.0)
        return spots

    def _forward_trades(self) -> list[tuple[Linear, float]]:
        """Each deal's weight, and that of one unit of it."""
        rounder, positions, market = self._rounder, self._period.positions, self._rounder.market
        pairs, staying, deals = market.universe.pairs, self._start.weights.forwards.copy(), []
        new = Linear.given(np.zeros(len(pairs)))
        for deal, ticket in rounder.deals:
            pair = pairs.between(deal.first, deal.second)
            worth = deal._replace(amount=1.0).legs(market)[pairs.bought[pair]] / self._start.wealth
            same = (each for each in self._start.forwards if each._replace(amount=deal.amount) == deal)
            near = sum(each.amount for each in same)
            deals.append((self._sizes.trade(near, ticket, worth), worth))
            staying[pair] -= near * worth
            new += deals[-1][0].scattered(np.array([pair]), len(pairs))
        stays = staying[positions.pairs]
        self._period.builder.require("lots", positions.forwards - new[positions.pairs], stays, stays)
        return deals

    def run(self, judge: Judge, cuts: list[Floats]) -> Trades | None:
        """A cap on risk enters by its tangents at `cuts`, the positions of earlier answers that broke one."""
        program = self._period.feasible_set()
        caps, rules = program.caps, list(filter(judge.binds, program.labels))
        program = program.uncapped.without(set(program.labels) - set(rules))
        program = program.adding(*(_tangent(cap, point) for cap in caps for point in cuts))
        cost = np.r_[self._distance.vector(program.size), list(map(_price, rules))]
        if (x := self._solved(elastic(program, rules), cost)) is None:
            return None
        if any(cap.excess(x) > 0 for cap in caps):
            cuts.append(x[: self._own])
            self.cap_was_broken = True
        return self._trades(x)

    def _solved(self, program: Program, cost: Floats) -> Floats | None:
        lower, upper, matrix, row_lower, row_upper, _ = program.constraints
        whole = np.array(
            [*self._sizes.whole, *(program.indicators.columns if program.indicators else ())], int
        )
        options = {"mip_max_nodes": _NODES, "mip_rel_gap": 1e-6, "mip_feasibility_tolerance": 1e-8}
        sides = _SCALE * row_lower, _SCALE * row_upper
        return best_found(loaded(_SCALE * cost, (lower, upper), _SCALE * matrix, sides, whole, options))

    def _trades(self, x: Floats) -> Trades:
        rounder, start = self._rounder, self._start
        assets = self._assets.value(x)[0] * start.wealth / rounder.asset_spot
        for asset in range(len(assets)):
            is_fixed = not self._assets[asset : asset + 1].coefficients.any()
            assets[asset] = (
                start.assets[asset] if is_fixed else nearest_lots(assets[asset], rounder.asset_ticket(asset))
            )
        spots = {
            at: nearest_lots(weight.value(x).item() / self._worth[at], rounder.spot_ticket(at))
            for at, weight in self._spots.items()
        }
        deals = (
            deal._replace(amount=nearest_lots(weight.value(x).item() / worth, ticket))
            for (deal, ticket), (weight, worth) in zip(rounder.deals, self._deals, strict=True)
        )
        return rounder.funded(assets, tuple(deal for deal in deals if deal.amount), spots)


def _tangent(cap: RiskCap, positions: Floats) -> Rows:
    """The cap's risk is convex, so it lies above this plane through the given values of the positions."""
    returns, x = cap.returns, np.zeros(len(cap.returns.linear))
    x[: len(positions)] = positions
    x[returns.loadings.indices[returns.loadings.indices >= len(positions)]] = 1.0  # the constants' variable
    used = np.union1d(returns.loadings.indices, np.flatnonzero(returns.linear))
    gradient = cap.gradient(x)[used]
    most = cap.most - 1e-4 * abs(cap.most) - cap.risk(x) + gradient @ x[used]
    return Rows("tangent", cap.label, 0 * used, used, gradient, np.array([-np.inf]), np.array([most]))
