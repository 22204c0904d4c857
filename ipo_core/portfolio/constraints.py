"""The rows that costs and the mandate add to a Program: the same code for every model and node."""

from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import some
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.forward_terms import ForwardTerms
from ipo_core.portfolio.indicators import add_indicators
from ipo_core.portfolio.mandate import ResolvedMandate
from ipo_core.portfolio.new_forwards import NewForwards, add_new_forwards
from ipo_core.portfolio.positions import Positions
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import ConstraintLabel


@dataclass(frozen=True, eq=False)
class Opening:
    """What the builder's current nodes start from."""

    assets: Linear
    """(nodes, assets) held before trading."""
    cash: Linear
    """(nodes, currencies) held before trading, with the forwards that are due settled."""
    expected_growth: Floats
    """(nodes, assets): the expected base value, at the end of the period, of one unit."""
    eligible: Bools
    """(assets,): may be held."""
    closed: Bools
    """(assets,): cannot be traded. Only the root, whose holdings are known, has any."""
    first_purchase: bool = False
    terms: ForwardTerms | None = None
    """At the root: the maturities of new forwards, and the contracts that stay."""
    unrealised: Floats | float = 0.0
    closed_currencies: Bools | None = None
    """(currencies,): their cash and forwards stay as they are. Only the root has any."""

    @property
    def open_currencies(self) -> Bools | np.bool_:
        return np.True_ if self.closed_currencies is None else ~self.closed_currencies


def add_portfolio(
    builder: Builder,
    mandate: ResolvedMandate,
    costs: CostRates,
    opening: Opening,
    *,
    foreign_cash: bool = False,
    amounts: bool = False,
    complete: bool = False,
) -> tuple[Positions, Linear]:
    """Positions under the mandate at the builder's nodes, and the (nodes, 1) cost of trading into them.

    Discrete rules and fixed costs apply at the root. With `complete`, banned forwards get variables
    and the ban becomes a named rule, so that a conflict can quote it.
    """
    pairs = np.flatnonzero(mandate.within_reach if complete else mandate.usable)
    builder.slack, frozen = mandate.slack, np.zeros(len(mandate.universe.pairs), dtype=bool)
    if opening.closed_currencies is not None and opening.terms:
        frozen = mandate.universe.pairs.touching(opening.closed_currencies)
        pairs = np.union1d(pairs, np.flatnonzero(frozen & opening.terms.staying.any(axis=0)))
    if mandate.forward_bounds:
        pairs = np.union1d(pairs, [pair for _, pair, _, _ in mandate.forward_bounds])
    positions = Positions.create(
        builder,
        mandate.universe,
        pairs,
        foreign_cash=foreign_cash,
        amounts=amounts,
        unrealised=opening.unrealised,
    )
    _add_sizes(builder, positions, mandate, opening)
    _add_closed_currencies(builder, positions, opening)
    _add_forwards(builder, positions, mandate, costs, ~frozen[pairs])
    _add_hedging(builder, positions, mandate, opening)
    _add_limits(builder, positions, mandate)
    new = add_new_forwards(
        builder, positions, costs, opening.terms, np.inf if complete else mandate.settings.max_forward
    )
    opened = Linear.given(np.zeros((len(builder.nodes), len(new.pairs))))
    if builder.nodes[0] == 0:
        opened = add_indicators(
            builder,
            positions,
            mandate,
            costs,
            new,
            opening.eligible | complete,
            opening.closed & (opening.assets.constant[0] > 0),
        )
    return positions, _add_trading(builder, positions, mandate, costs, opening, new, opened)


def _add_sizes(builder: Builder, positions: Positions, mandate: ResolvedMandate, opening: Opening) -> None:
    settings, wealth, names = mandate.settings, positions.wealth, np.array(mandate.universe.assets)
    if settings.max_weight < 1:
        tradable = positions.assets[np.flatnonzero(~opening.closed)]
        builder.require(
            "weight", tradable, upper=settings.max_weight, label=settings.label("max_weight"), of=wealth
        )
    if settings.max_cash < 1:
        builder.require(
            "cash",
            positions.cash.total(),
            upper=settings.max_cash,
            label=settings.label("max_cash"),
            of=wealth,
        )
    if positions.cash.shape[1] > 1:
        builder.require(
            "cash", positions.cash[np.flatnonzero(~mandate.reachable & opening.open_currencies)], upper=0.0
        )
    barred, closed = np.flatnonzero(~opening.eligible & ~opening.closed), np.flatnonzero(opening.closed)
    if len(barred):
        label = ConstraintLabel(
            f"not eligible (outside the universe, too new or gone): {some(names[barred])}", "fact"
        )
        builder.require("eligibility", positions.assets[barred], upper=0.0, label=label)
    if len(closed):
        held = opening.assets.constant[0, closed]
        label = ConstraintLabel(f"the market is closed for {some(names[closed])}", "fact")
        builder.require("holiday", positions.assets[closed], held, held, label=label)


def _add_closed_currencies(builder: Builder, positions: Positions, opening: Opening) -> None:
    if opening.closed_currencies is None or opening.terms is None:
        return
    universe, closed = positions.universe, np.flatnonzero(opening.closed_currencies)
    label = ConstraintLabel(
        f"there is no exchange rate for {some(universe.currencies[at] for at in closed)}", "fact"
    )
    frozen = np.flatnonzero(universe.pairs.touching(opening.closed_currencies)[positions.pairs])
    staying = opening.terms.staying.sum(axis=0)[positions.pairs[frozen]]
    for side, held in ((positions.bought, staying.clip(0)), (positions.sold, (-staying).clip(0))):
        builder.require("holiday", side[frozen], held, held, label=label)
    if positions.cash.shape[1] > 1:
        held = opening.cash.constant[0, closed]
        builder.require("holiday", positions.cash[closed], held, held, label=label)


def _add_forwards(
    builder: Builder, positions: Positions, mandate: ResolvedMandate, costs: CostRates, tradable: Bools
) -> None:
    """`tradable` is by pair of `positions`. With q_p a pair's forward and f_c a currency's net forwards:

    |q_p| <= max_forward,    sum_c |f_c| / 2 <= max_overlay,    base cash >= margin x sum_p |q_p|.
    """
    if not len(positions.pairs):
        return
    settings, wealth = mandate.settings, positions.wealth
    bans = [
        (settings.label("pairs", "fact"), ~mandate.listed[positions.pairs]),
        (
            ConstraintLabel("a pair's currency is outside the universe, too new or gone", "fact"),
            ~mandate.within_reach[positions.pairs],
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
    if costs.margin:
        free_cash = positions.cash[:1] - costs.margin * positions.gross.total()
        builder.require(
            "margin", free_cash, lower=0.0, label=ConstraintLabel(f"margin: {costs.margin:g}", "fact")
        )


def _add_hedging(builder: Builder, positions: Positions, mandate: ResolvedMandate, opening: Opening) -> None:
    """With a_c the assets priced in currency c, b_c its cash and f_c its net forwards, for each foreign c:

    current_value     a_c + f_c >= 0
    expected_value    sum over its assets i of a_i E[growth_i] + f_c >= 0
    full              a_c + b_c + f_c == 0
    no_short          a_c + b_c + f_c >= 0, and the same for the base
    foreign_only      a_c + b_c + f_c >= 0, and == 0 for the base

    The first two are equations (3) and (4) of Topaloglou, Vladimirou and Zenios (2008).
    A currency without a quote today is exempt.
    """
    policy = mandate.settings.hedging
    if policy in ("none", "unrestricted"):
        return
    foreign = np.flatnonzero(mandate.reachable & opening.open_currencies)[1:]

    def require(sums: Linear, upper: float = np.inf) -> None:
        builder.require(
            "hedging", sums, 0.0, upper, label=mandate.settings.label("hedging"), of=positions.wealth
        )

    if policy == "current_value":
        require((positions.assets_by_currency + positions.net_forwards)[foreign])
    elif policy == "expected_value":
        expected = (positions.assets * opening.expected_growth).mixed(mandate.universe.membership)
        require((expected + positions.net_forwards)[foreign])
    elif policy == "full":
        require(positions.exposure[foreign], upper=0.0)
    else:
        require(positions.exposure[foreign])
        require(positions.exposure[:1], upper=0.0 if policy == "foreign_only" else np.inf)


def _add_limits(builder: Builder, positions: Positions, mandate: ResolvedMandate) -> None:
    for limit in mandate.limits:
        sums = positions.assets.mixed(limit.assets)
        if limit.exposures.any():
            sums += positions.exposure.mixed(limit.exposures)
        if limit.cash.any():
            sums += positions.cash_by_currency.mixed(limit.cash)
        builder.require(
            "limit", sums, limit.lower, limit.upper, label=ConstraintLabel(limit.text), of=positions.wealth
        )


def _add_trading(
    builder: Builder,
    positions: Positions,
    mandate: ResolvedMandate,
    costs: CostRates,
    opening: Opening,
    new: NewForwards,
    opened: Linear,
) -> Linear:
    """Adds `max_turnover`, and returns the (nodes, 1) cost of trading from the opening book.

    With da_i the change in asset i, db_c that in currency c's cash, n_p a new forward and z_p its indicator:

        cost     = sum_i asset_i |da_i| + sum_c spot_c |db_c + sum of c's da_i|
                   + sum_p (forward_spread_p |n_p| + forward_fixed_p z_p)
        turnover = (sum_i |da_i| + sum_c |db_c|) / 2

    An absolute value |d| is d + 2u, with a new variable u >= 0 and the row d + u >= 0.
    """
    settings = mandate.settings
    most = None if opening.first_purchase else settings.max_turnover
    assets, cash = positions.assets - opening.assets, positions.cash_by_currency - opening.cash
    currencies = assets.mixed(mandate.universe.membership) + cash
    # From base cash alone everything is a purchase, and absolute values need no variables.
    from_cash = not (
        opening.assets.columns.size or opening.assets.constant.any() or opening.cash.constant[:, 1:].any()
    )
    # The root's turnover is in weights, as the ledger measures it. Later weights before trading are ratios
    # of variables, so there it is in amounts.
    rescaled = positions.wealth if builder.nodes[0] == 0 else None
    if not from_cash and (costs.asset.any() or (most is not None and rescaled is None)):
        assets = builder.magnitude("asset trade", assets)
    if not from_cash and costs.spot.any():
        currencies = builder.magnitude("spot trade", currencies[1:]).mixed(np.eye(len(costs.spot))[:, 1:])
    if not from_cash and positions.wealth is not None:
        _bound_costs(builder, positions, costs, opening, assets * costs.asset, currencies * costs.spot)
    if most is not None:
        moved = assets
        if rescaled is not None:
            moved = builder.magnitude(
                "weight change", positions.assets - rescaled.mixed(opening.assets.constant.T)
            )
            cash = positions.cash_by_currency - rescaled.mixed(opening.cash.constant.T)
        turnover = (moved.total() + builder.magnitude("cash trade", cash).total()) * 0.5
        builder.require(
            "turnover", turnover, upper=most, label=settings.label("max_turnover"), of=positions.wealth
        )
    first, *others = costs.charges(
        assets,
        currencies,
        new.by_pair(new.bought + new.sold) + new.closing[0],
        new.by_pair(opened) * new.contracts + new.closing[1],
    )
    return sum((charge.total() for charge in others), first.total())


def _bound_costs(
    builder: Builder, positions: Positions, costs: CostRates, opening: Opening, asset: Linear, spot: Linear
) -> None:
    """Amounts can overpay their costs, and a book that spent everything on them would meet any mandate.

    So a node pays at most twice what selling all that it has and buying all that it wants would cost.
    """
    rates = costs.asset + costs.spot[positions.universe.currency_of]
    if rates.any():
        exchanged = np.abs(opening.cash.constant) @ costs.spot
        round_trip = ((opening.assets + positions.assets) * rates).total() + exchanged[:, None]
        builder.require(
            "costs", (asset.total() + spot.total() - 2.0 * round_trip) * (1 / rates.max()), upper=0.0
        )
