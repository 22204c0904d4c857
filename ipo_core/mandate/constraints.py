"""The rows that the mandate and costs add to a Program: the same code for every model and node."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ipo_core.arrays import Bools, Ints
from ipo_core.errors import some
from ipo_core.ledger.costs import CostRates
from ipo_core.mandate.indicators import add_indicators
from ipo_core.mandate.initial_holdings import InitialHoldings
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.mandate.new_forwards import add_new_forwards
from ipo_core.mandate.positions import Positions
from ipo_core.mandate.trading import add_trading
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import ConstraintLabel


def add_portfolio(
    builder: Builder,
    mandate: ResolvedMandate,
    costs: CostRates,
    initial: InitialHoldings,
    *,
    foreign_cash: bool = False,
    amounts: bool = False,
    complete: bool = False,
) -> tuple[Positions, Linear]:
    """Positions under the mandate at the builder's nodes, and the (nodes, 1) cost of trading into them.

    Discrete rules and fixed costs apply at the root. With `complete`, banned forwards get variables
    and the ban becomes a named rule, so that a conflict can quote it.
    """
    pairs = np.flatnonzero(mandate.allowed_pairs if complete else mandate.usable)
    builder.slack, frozen = mandate.slack, np.zeros(len(mandate.universe.pairs), dtype=bool)
    if initial.closed_currencies is not None and initial.terms:
        frozen = mandate.universe.pairs.touching(initial.closed_currencies)
        pairs = np.union1d(pairs, np.flatnonzero(frozen & initial.terms.staying.any(axis=0)))
    if mandate.forward_bounds:
        pairs = np.union1d(pairs, [pair for _, pair, _, _ in mandate.forward_bounds])
    positions = Positions.create(
        builder,
        mandate.universe,
        pairs,
        foreign_cash=foreign_cash,
        amounts=amounts,
        unrealised=initial.unrealised,
        shortable=_shortable(mandate, initial),
        borrowing=mandate.may_borrow,
        open_options=initial.open_options,
        new_options=initial.new_options,
    )
    _add_sizes(builder, positions, mandate, initial)
    _add_availability(builder, positions, mandate, initial)
    _add_closed_currencies(builder, positions, initial)
    _add_forwards(builder, positions, mandate, ~frozen[pairs])
    if costs.margin and (len(pairs) or positions.options or mandate.universe.futures.any()):
        label = ConstraintLabel(f"margin: {costs.margin:g}", "fact")
        builder.require("margin", positions.free_cash(costs.margin), lower=0.0, label=label)
    _add_hedging(builder, positions, mandate, initial)
    _add_limits(builder, positions, mandate)
    new = add_new_forwards(
        builder, positions, costs, initial, np.inf if complete else mandate.settings.max_forward
    )
    switched = add_indicators(builder, positions, mandate, costs, new, initial, complete=complete)
    return positions, add_trading(builder, positions, mandate, costs, initial, new, switched)


def _shortable(mandate: ResolvedMandate, initial: InitialHoldings) -> Ints:
    """Those that the mandate lets be short, and the shorts that cannot be closed today."""
    stuck = initial.closed & (initial.assets.constant[0] < 0)
    return np.flatnonzero(stuck | ((mandate.min_weights < 0) & initial.eligible & ~initial.closed))


def _add_sizes(
    builder: Builder, positions: Positions, mandate: ResolvedMandate, initial: InitialHoldings
) -> None:
    settings, least, most = mandate.settings, mandate.min_weights, mandate.max_weights
    levered = positions.is_levered

    def require(key: str, sums: Linear, assets: Ints | None = None, **sides: Any) -> None:
        items = () if assets is None else [mandate.universe.assets[at] for at in assets.tolist()]
        builder.require(key, sums, **sides, label=settings.label(key), of=positions.wealth, items=items)

    capped = np.flatnonzero(~initial.closed & ((most < 1) | levered))
    require("max_weight", positions.long[capped], capped, upper=most[capped])
    if least.any():
        floored = np.flatnonzero((least > 0) & initial.eligible & ~initial.closed)
        require("min_weight", positions.long[floored], floored, lower=least[floored])
        tradable = np.flatnonzero(~initial.closed[positions.shortable])
        shorts = positions.shortable[tradable]
        require("min_weight", positions.short[tradable], shorts, upper=-least[shorts])
    if settings.max_gross is not None:
        require("max_gross", positions.absolute_assets.total(), upper=settings.max_gross)
    if (settings.max_cash < 1 or levered) and initial.exempt_cash < np.inf:
        require("max_cash", positions.cash.total(), upper=settings.max_cash + initial.exempt_cash)
    if initial.reserve > 0:
        pool = positions.cash[:1] + (positions.new_options.value if positions.new_options else 0.0)
        label = ConstraintLabel("the pool of collateral", "fact")
        builder.require("collateral", pool, lower=initial.reserve, label=label, of=positions.wealth)
    require("max_borrowing", positions.borrowed, upper=settings.max_borrowing)
    if positions.cash.shape[1] > 1:
        barred = np.flatnonzero(~mandate.allowed_currencies & initial.open_currencies)
        builder.require("cash", positions.deposited[barred], upper=0.0)


def _add_availability(
    builder: Builder, positions: Positions, mandate: ResolvedMandate, initial: InitialHoldings
) -> None:
    names = np.array(positions.universe.assets)
    barred, closed = np.flatnonzero(~initial.eligible & ~initial.closed), np.flatnonzero(initial.closed)
    if len(barred):
        label = ConstraintLabel(
            f"not eligible (outside the universe, too new or gone): {some(names[barred])}", "fact"
        )
        builder.require("eligibility", positions.long[barred], upper=0.0, label=label)
    if len(closed):
        held = initial.assets.constant[0]
        reason = "there is no trading in" if mandate.custody else "the market is closed for"
        label = ConstraintLabel(f"{reason} {some(names[closed])}", "fact")
        stuck = np.flatnonzero(initial.closed[positions.shortable])
        longs, shorts = held[closed].clip(0), -held[positions.shortable[stuck]]
        builder.require("holiday", positions.long[closed], longs, longs, label=label)
        builder.require("holiday", positions.short[stuck], shorts, shorts, label=label)


def _add_closed_currencies(builder: Builder, positions: Positions, initial: InitialHoldings) -> None:
    if initial.closed_currencies is None or initial.terms is None:
        return
    universe, closed = positions.universe, np.flatnonzero(initial.closed_currencies)
    label = ConstraintLabel(
        f"there is no exchange rate for {some(universe.currencies[at] for at in closed)}", "fact"
    )
    frozen = np.flatnonzero(universe.pairs.touching(initial.closed_currencies)[positions.pairs])
    staying = initial.terms.staying.sum(axis=0)[positions.pairs[frozen]]
    for side, held in ((positions.bought, staying.clip(0)), (positions.sold, (-staying).clip(0))):
        builder.require("holiday", side[frozen], held, held, label=label)
    if positions.cash.shape[1] > 1:
        held = initial.cash.constant[0, closed]
        builder.require("holiday", positions.deposited[closed], held, held, label=label)


def _add_forwards(builder: Builder, positions: Positions, mandate: ResolvedMandate, tradable: Bools) -> None:
    """`tradable` is by pair of `positions`. With q_p a pair's forward and f_c a currency's net forwards:

    |q_p| <= max_forward,    sum_c |f_c| / 2 <= max_overlay.
    """
    if not len(positions.pairs):
        return
    settings, wealth = mandate.settings, positions.wealth
    bans = [
        (settings.label("pairs", "fact"), ~mandate.listed[positions.pairs]),
        (
            ConstraintLabel("a pair's currency is outside the universe, too new or gone", "fact"),
            ~mandate.allowed_pairs[positions.pairs],
        ),
        (settings.label("hedging"), np.full(len(positions.pairs), settings.hedging == "none")),
    ]
    for side in (positions.bought, positions.sold):
        builder.require(
            "forward",
            side[np.flatnonzero(tradable)],
            upper=settings.max_forward,
            label=settings.label("max_forward"),
            of=wealth,
            items=[mandate.universe.pairs.names[at] for at in positions.pairs[tradable].tolist()],
        )
        for label, banned in bans:
            if banned.any():
                builder.require("forward", side[np.flatnonzero(banned & tradable)], upper=0.0, label=label)
    for label, pair, least, largest in mandate.forward_bounds:
        forward = positions.forwards[np.flatnonzero((positions.pairs == pair) & tradable)]
        builder.require("forward", forward, least, largest, label=label, of=wealth)
    if settings.max_overlay is not None:
        total = builder.magnitude("overlay", positions.overlay).total() * 0.5
        builder.require(
            "overlay", total, upper=settings.max_overlay, label=settings.label("max_overlay"), of=wealth
        )


def _add_hedging(
    builder: Builder, positions: Positions, mandate: ResolvedMandate, initial: InitialHoldings
) -> None:
    """With a_c the assets priced in currency c, b_c its cash and f_c its net forwards with its options'
    deltas, for each foreign c:

    hedge_only        a_c + f_c >= 0 and f_c <= 0, without the deltas
    current_value     a_c + f_c >= 0
    expected_value    sum over its assets i of a_i E[growth_i] + f_c >= 0
    full              a_c + b_c + f_c == 0
    no_short          a_c + b_c + f_c >= 0, and the same for the base
    foreign_only      a_c + b_c + f_c >= 0, and == 0 for the base

    `current_value` and `expected_value` are equations (3) and (4) of Topaloglou, Vladimirou and Zenios
    (2008). A currency without a quote today is exempt.

    Under `hedge_only`, a_c + f_c also covers the puts bought, and the calls sold. No more puts are sold than
    bought, and no more calls bought than sold.
    """
    policy = mandate.settings.hedging
    if policy in ("none", "unrestricted"):
        return
    foreign = np.flatnonzero(mandate.allowed_currencies & initial.open_currencies)[1:]

    def require(sums: Linear, upper: float = np.inf, among: Iterable[int] = foreign) -> None:
        label, items = mandate.settings.label("hedging"), [mandate.universe.currencies[at] for at in among]
        builder.require("hedging", sums, 0.0, upper, label=label, of=positions.wealth, items=items)

    if policy == "hedge_only":
        unsold = positions.assets_by_currency + positions.net_forwards
        for sums in _covers(positions, unsold) if positions.options else [unsold]:
            require(sums[foreign])
        require(-positions.net_forwards[foreign])
    elif policy == "current_value":
        require((positions.assets_by_currency + positions.legs)[foreign])
    elif policy == "expected_value":
        expected = (positions.assets * initial.expected_growth).mixed(mandate.universe.membership)
        require((expected + positions.legs)[foreign])
    elif policy == "full":
        require(positions.exposure[foreign], upper=0.0)
    else:
        require(positions.exposure[foreign])
        require(positions.exposure[:1], upper=0.0 if policy == "foreign_only" else np.inf, among=[0])


def _covers(positions: Positions, unsold: Linear) -> Iterator[Linear]:
    """By currency, the sums that `hedge_only` keeps from being negative."""
    universe, nothing = positions.universe, Linear.given(np.zeros(unsold.shape))
    for sign in (-1.0, 1.0):
        # Puts bought and calls sold are the hedges, and the other side takes some of them back.
        sides = [(each.bought, each.sold)[:: int(-sign)] for each in positions.options]
        hedges, against = (
            sum(
                (
                    each.of_kind(own, sign, universe)
                    for each, own in zip(positions.options, side, strict=True)
                ),
                nothing,
            )
            for side in zip(*sides, strict=True)
        )
        yield unsold - hedges
        if against.coefficients.any() or against.constant.any():
            yield hedges - against


def _add_limits(builder: Builder, positions: Positions, mandate: ResolvedMandate) -> None:
    for limit in mandate.limits:
        assert limit.active is None, "ResolvedMandate.against comes first"
        sums = positions.assets.mixed(limit.assets)
        if limit.exposures.any():
            sums += positions.exposure.mixed(limit.exposures)
        if limit.cash.any():
            sums += positions.cash_by_currency.mixed(limit.cash)
        builder.require(
            "limit", sums, limit.lower, limit.upper, label=ConstraintLabel(limit.text), of=positions.wealth
        )
