"""The rows that trading from the initial holdings adds to a Program: its costs, and `max_turnover`."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.ledger import impact
from ipo_core.ledger.costs import CostRates
from ipo_core.mandate.indicators import Switched
from ipo_core.mandate.initial_holdings import InitialHoldings
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.mandate.new_forwards import NewForwards
from ipo_core.mandate.positions import Positions
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear


def add_trading(
    builder: Builder,
    positions: Positions,
    mandate: ResolvedMandate,
    costs: CostRates,
    initial: InitialHoldings,
    new: NewForwards,
    switched: Switched,
) -> Linear:
    """Adds `max_turnover`, and returns the (nodes, 1) cost of trading from the initial holdings.

    With da_i the change in asset i, db_c that in currency c's cash, n_p a new forward, and y_i and z_p the
    indicators of a trade and of a new forward:

        cost     = sum_i (asset_i |da_i| + skew_i da_i + ticket_i y_i + k_i |da_i|^1.5)
                   + sum_c spot_c |db_c + sum of c's da_i|
                   + sum_p (forward_spread_p |n_p| + forward_fixed_p z_p)
                   + sum over the new options of option_spread x vega x |size|
        turnover = (sum_i |da_i| + sum_c |db_c|) / 2

    An absolute value |d| is d + 2u, with a new variable u >= 0 and the row d + u >= 0.
    """
    most = None if initial.first_purchase else mandate.settings.max_turnover
    change, cash = positions.assets - initial.assets, positions.cash_by_currency - initial.cash
    assets, currencies = change, change.mixed(mandate.universe.paid_in) + cash
    # From base cash alone and without shorts, all is bought, and absolute values need no variables.
    only_buying = not (
        initial.assets.columns.size
        or initial.assets.constant.any()
        or initial.cash.constant[:, 1:].any()
        or len(positions.shortable)
    )
    is_root = builder.nodes[0] == 0
    # The root's turnover is in weights, as the ledger measures it. Later weights before trading are ratios
    # of variables, so there it is in amounts.
    in_amounts = not is_root or (positions.wealth is None and initial.before_flow is None)
    charged = costs.asset.any() or costs.impact is not None
    if not only_buying and (charged or (most is not None and in_amounts)):
        assets = builder.magnitude("asset trade", change)
    if not only_buying and costs.spot.any():
        currencies = builder.magnitude("spot trade", currencies[1:]).mixed(np.eye(len(costs.spot))[:, 1:])
    if not only_buying and positions.wealth is not None:
        _bound_costs(builder, positions, costs, initial, assets * costs.asset, currencies * costs.spot)
    if most is not None:
        moved, cash = (assets, cash) if in_amounts else _weight_changes(builder, positions, initial)
        turnover = (moved.total() + builder.magnitude("cash trade", cash).total()) * 0.5
        label = mandate.settings.label("max_turnover")
        builder.require("turnover", turnover, upper=most, label=label, of=positions.wealth)
    first, *others = costs.charges(
        change,
        assets,
        currencies,
        new.by_pair(new.bought + new.sold) + new.closing[0],
        new.by_pair(switched.forwards) * new.contracts + new.closing[1],
    )
    if options := positions.new_options:
        others.append((options.bought + options.sold) * costs.on_options(options.options))
    if switched.trades is not None and costs.ticket is not None:
        others.append(switched.trades * costs.ticket)
    if costs.impact is not None:
        others.append(_impact(builder, assets, costs.impact, capped=positions.wealth is not None))
    return sum((charge.total() for charge in others), first.total())


def _weight_changes(
    builder: Builder, positions: Positions, initial: InitialHoldings
) -> tuple[Linear, Linear]:
    """At the root: the absolute changes in the assets' weights, and the signed ones in cash."""
    held = initial.before_flow
    assets, cash = (
        (initial.assets.constant[0], initial.cash.constant[0]) if held is None else (held.assets, held.cash)
    )
    wealth = Linear.given(np.ones(1)) if positions.wealth is None else positions.wealth
    moved = builder.magnitude("weight change", positions.assets - wealth.mixed(assets[:, None]))
    return moved, positions.cash_by_currency - wealth.mixed(cash[:, None])


def _impact(builder: Builder, traded: Linear, factors: Floats, *, capped: bool) -> Linear:
    """A variable for each asset, above all the pieces' lines. See `_bound_costs` for why it is `capped`."""
    assets = np.flatnonzero(factors)
    shape = builder.variables(len(assets))
    for slope, intercept in zip(impact.SLOPES, impact.INTERCEPTS, strict=True):
        builder.require("impact", shape - traded[assets] * slope, lower=intercept)
    if capped:
        builder.require("impact", shape - traded[assets] * (2 * impact.SLOPES[-1]), upper=0.0)
    return shape * factors[assets]


def _bound_costs(
    builder: Builder,
    positions: Positions,
    costs: CostRates,
    initial: InitialHoldings,
    asset: Linear,
    spot: Linear,
) -> None:
    """Amounts can overpay their costs, and a book that spent everything on them would meet any mandate.

    So a node pays at most twice what selling all that it has and buying all that it wants would cost.
    """
    rates = costs.asset + costs.spot[positions.universe.currency_of]
    if rates.any():
        held = initial.absolute_assets or Linear.given(np.abs(initial.assets.constant))
        exchanged = np.abs(initial.cash.constant) @ costs.spot
        round_trip = ((held + positions.absolute_assets) * rates).total() + exchanged[:, None]
        builder.require(
            "costs", (asset.total() + spot.total() - 2.0 * round_trip) * (1 / rates.max()), upper=0.0
        )
