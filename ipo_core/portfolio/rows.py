"""The rows that costs and the mandate add to a Program: the same code for every model and node."""

from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import some
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.mandate import Rules
from ipo_core.portfolio.positions import Positions
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Rule, Switches


@dataclass(frozen=True, eq=False)
class Opening:
    """What the builder's current nodes start from."""

    assets: Linear
    """(nodes, assets) held before trading."""
    cash: Linear
    """(nodes, currencies) held before trading, with forwards settled."""
    expected_growth: Floats
    """(nodes, assets): the expected base value, at the end of the period, of one unit."""
    eligible: Bools
    """(assets,): may be held."""
    closed: Bools
    """(assets,): cannot be traded. Only the root, whose holdings are known, has any."""
    first_purchase: bool = False


def add_portfolio(
    builder: Builder,
    rules: Rules,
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
    pairs = np.flatnonzero(rules.within_reach if complete else rules.usable)
    if rules.forward_bounds:
        pairs = np.union1d(pairs, [pair for _, pair, _, _ in rules.forward_bounds])
    positions = Positions.create(builder, rules.universe, pairs, foreign_cash=foreign_cash, amounts=amounts)
    _add_sizes(builder, positions, rules, opening)
    _add_forwards(builder, positions, rules, costs)
    _add_hedging(builder, positions, rules, opening.expected_growth)
    _add_limits(builder, positions, rules)
    opened = Linear.given(np.zeros(positions.gross.shape))
    if builder.nodes[0] == 0:
        opened = _add_switches(builder, positions, rules, costs, opening, opened)
    return positions, _add_trading(builder, positions, rules, costs, opening, opened)


def _add_sizes(builder: Builder, positions: Positions, rules: Rules, opening: Opening) -> None:
    mandate, wealth, names = rules.mandate, positions.wealth, np.array(rules.universe.assets)
    if mandate.max_weight < 1:
        tradable = positions.assets[np.flatnonzero(~opening.closed)]
        builder.require(
            "weight", tradable, upper=mandate.max_weight, rule=mandate.rule("max_weight"), of=wealth
        )
    if mandate.max_cash < 1:
        builder.require(
            "cash", positions.cash.total(), upper=mandate.max_cash, rule=mandate.rule("max_cash"), of=wealth
        )
    if positions.cash.shape[1] > 1:
        builder.require("cash", positions.cash[np.flatnonzero(~rules.reachable)], upper=0.0)
    barred, closed = np.flatnonzero(~opening.eligible & ~opening.closed), np.flatnonzero(opening.closed)
    if len(barred):
        rule = Rule(f"not eligible (outside the universe, too new or gone): {some(names[barred])}", "fact")
        builder.require("eligibility", positions.assets[barred], upper=0.0, rule=rule)
    if len(closed):
        held = opening.assets.constant[0, closed]
        rule = Rule(f"the market is closed for {some(names[closed])}", "fact")
        builder.require("holiday", positions.assets[closed], held, held, rule=rule)


def _add_forwards(builder: Builder, positions: Positions, rules: Rules, costs: CostRates) -> None:
    if not len(positions.pairs):
        return
    mandate, wealth = rules.mandate, positions.wealth
    bans = [
        (mandate.rule("pairs", "fact"), ~rules.listed[positions.pairs]),
        (
            Rule("the strategy's universe has no asset in a pair's currency", "fact"),
            ~rules.within_reach[positions.pairs],
        ),
        (mandate.rule("hedging"), np.full(len(positions.pairs), mandate.hedging == "none")),
    ]
    for side in (positions.bought, positions.sold):
        builder.require(
            "forward", side, upper=mandate.max_forward, rule=mandate.rule("max_forward"), of=wealth
        )
        for rule, banned in bans:
            if banned.any():
                builder.require("forward", side[np.flatnonzero(banned)], upper=0.0, rule=rule)
    for rule, pair, least, largest in rules.forward_bounds:
        forward = positions.forwards[np.flatnonzero(positions.pairs == pair)]
        builder.require("forward", forward, least, largest, rule=rule, of=wealth)
    if mandate.max_overlay is not None:
        total = builder.magnitude("overlay", positions.overlay).total() * 0.5
        builder.require(
            "overlay", total, upper=mandate.max_overlay, rule=mandate.rule("max_overlay"), of=wealth
        )
    if costs.margin:
        free_cash = positions.cash[:1] - costs.margin * positions.gross.total()
        builder.require("margin", free_cash, lower=0.0, rule=Rule(f"margin: {costs.margin:g}", "fact"))


def _add_hedging(builder: Builder, positions: Positions, rules: Rules, expected_growth: Floats) -> None:
    policy = rules.mandate.hedging
    if policy in ("none", "unrestricted"):
        return
    foreign = np.flatnonzero(rules.reachable)[1:]

    def require(sums: Linear, upper: float = np.inf) -> None:
        builder.require("hedging", sums, 0.0, upper, rule=rules.mandate.rule("hedging"), of=positions.wealth)

    if policy == "current_value":
        require((positions.assets_by_currency + positions.overlay)[foreign])
    elif policy == "expected_value":
        expected = (positions.assets * expected_growth).mixed(rules.universe.membership)
        require((expected + positions.overlay)[foreign])
    elif policy == "full":
        require(positions.exposure[foreign], upper=0.0)
    else:
        require(positions.exposure[foreign])
        require(positions.exposure[:1], upper=0.0 if policy == "foreign_only" else np.inf)


def _add_limits(builder: Builder, positions: Positions, rules: Rules) -> None:
    for limit in rules.limits:
        sums = positions.assets.mixed(limit.assets)
        if limit.exposures.any():
            sums += positions.exposure.mixed(limit.exposures)
        if limit.cash.any():
            sums += positions.cash_by_currency.mixed(limit.cash)
        builder.require("limit", sums, limit.lower, limit.upper, rule=Rule(limit.text), of=positions.wealth)


def _add_switches(
    builder: Builder, positions: Positions, rules: Rules, costs: CostRates, opening: Opening, opened: Linear
) -> Linear:
    """Adds a switch wherever a rule or a fixed cost needs one, and returns wealth for each open forward."""
    mandate, universe = rules.mandate, rules.universe
    counted = np.full(len(universe.assets), bool(mandate.min_holding))
    for _, members, _, _ in rules.asset_counts:
        counted |= members
    assets = np.flatnonzero(counted)
    few_forwards = mandate.max_forwards is not None and mandate.max_forwards < len(positions.pairs)
    forwards = np.flatnonzero((costs.forward_fixed[positions.pairs] > 0) | few_forwards)
    if not len(assets) + len(forwards):
        return opened
    held, live = builder.variables(len(assets), 1.0), builder.variables(len(forwards), 1.0)
    for rule, members, least, most in rules.asset_counts:
        builder.require("count", held[np.flatnonzero(members[assets])].total(), least, most, rule=rule)
    if few_forwards and mandate.max_forwards is not None:
        builder.require(
            "count", live.total(), upper=mandate.max_forwards, rule=mandate.rule("max_forwards", "count")
        )
    # A holding that cannot be traded is exempt from the least size, but an empty one must not count.
    stuck = opening.closed & (opening.assets.constant[0] > 0)
    least_size = np.where(stuck[assets], 0.0, mandate.min_holding or 0.0)
    if positions.wealth is not None:
        # The root's wealth is at most 1, so wealth + switch - 1 is wealth when on, and nothing when off.
        sized = np.flatnonzero(least_size)
        floor = (held[sized] + positions.wealth[np.zeros_like(sized)] - 1.0) * least_size[sized]
        rule = mandate.rule("min_holding")
        builder.require("least holding", positions.assets[assets[sized]] - floor, lower=0.0, rule=rule)
        least_size = np.zeros(len(assets))
    sides = np.hstack([positions.bought.columns[0], positions.sold.columns[0]])
    builder.switches = Switches(
        names=(
            *(universe.assets[i] for i in assets),
            *(universe.pairs.names[i] for i in positions.pairs[forwards]),
        ),
        columns=np.r_[held.columns.ravel(), live.columns.ravel()],
        controls=np.vstack([positions.assets.columns[0, assets].repeat(2, axis=1), sides[forwards]]),
        least=np.r_[least_size, np.zeros(len(forwards))],
        least_rule=mandate.rule("min_holding") if least_size.any() else None,
    )
    if positions.wealth is not None and costs.forward_fixed.any():
        charged = builder.variables(len(forwards), 1.0)
        builder.require("fixed cost", charged - live - positions.wealth[np.zeros_like(forwards)], lower=-1.0)
        live = charged
    return live.mixed(np.eye(len(positions.pairs))[:, forwards])


def _add_trading(
    builder: Builder, positions: Positions, rules: Rules, costs: CostRates, opening: Opening, opened: Linear
) -> Linear:
    mandate = rules.mandate
    most = None if opening.first_purchase else mandate.max_turnover
    assets, cash = positions.assets - opening.assets, positions.cash_by_currency - opening.cash
    currencies = assets.mixed(rules.universe.membership) + cash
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
            "turnover", turnover, upper=most, rule=mandate.rule("max_turnover"), of=positions.wealth
        )
    first, *others = costs.charges(
        assets, currencies, positions.by_pair(positions.gross), positions.by_pair(opened)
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
