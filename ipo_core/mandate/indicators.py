"""The indicator variables that counts, least holdings and fixed costs add to a Program's root."""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.ledger.costs import CostRates
from ipo_core.mandate.initial_holdings import InitialHoldings
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.mandate.new_forwards import NewForwards
from ipo_core.mandate.positions import Positions
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Indicators


class Switched(NamedTuple):
    """What bears a fixed cost."""

    forwards: Linear
    """Wealth for each entry of the new forwards that is opened."""
    trades: Linear | None = None
    """(1, assets): 1 for each that is traded."""


class _Group(NamedTuple):
    """Some indicators, as in `Indicators`."""

    names: list[str]
    on: Linear
    controls: Ints
    least: Floats

    @classmethod
    def two_sided(cls, builder: Builder, names: list[str], bought: Linear, sold: Linear) -> "_Group":
        controls = np.hstack([bought.columns[0], sold.columns[0]])
        return cls(names, builder.variables(len(names), 1.0), controls, np.zeros(len(names)))


def add_indicators(
    builder: Builder,
    positions: Positions,
    mandate: ResolvedMandate,
    costs: CostRates,
    new: NewForwards,
    initial: InitialHoldings,
    *,
    complete: bool,
) -> Switched:
    settings, pairs = mandate.settings, mandate.universe.pairs.names
    few_forwards = settings.max_forwards is not None and settings.max_forwards < len(positions.pairs)
    # `max_forwards` counts net positions and fixed costs fall on new forwards, which differ if any stay.
    apart = new.bought is not positions.bought
    netted = np.arange(len(positions.pairs) if few_forwards and apart else 0)
    opened = np.flatnonzero((costs.forward_fixed[new.pairs] > 0) | (few_forwards and not apart))
    on_assets = settings.min_holding or mandate.asset_counts or costs.ticket is not None
    if builder.nodes[0] or not (on_assets or len(netted) or len(opened)):
        return Switched(Linear.given(np.zeros((len(builder.nodes), len(new.pairs)))))
    held = _holdings(builder, positions, mandate, initial, complete)
    names = [pairs[at] for at in positions.pairs[netted]]
    net = _Group.two_sided(builder, names, positions.bought[netted], positions.sold[netted])
    names = [f"new {pairs[new.pairs[at]]} {at}" if apart else pairs[new.pairs[at]] for at in opened]
    live = _Group.two_sided(builder, names, new.bought[opened], new.sold[opened])
    if few_forwards and settings.max_forwards is not None:
        label, counted = settings.label("max_forwards", "count"), (net if apart else live).on.total()
        builder.require("count", counted, upper=settings.max_forwards, label=label)
    groups, trades = [held, net, live], None
    if costs.ticket is not None:
        movable = (initial.eligible | (initial.assets.constant[0] != 0)) & ~initial.closed
        ticketed = np.flatnonzero((costs.ticket > 0) & (movable | complete))
        groups.append(_trades(builder, positions, initial, ticketed))
        trades = groups[-1].on.scattered(ticketed, len(costs.ticket))
    if any(group.names for group in groups):
        builder.indicators = Indicators(
            names=tuple(name for group in groups for name in group.names),
            columns=np.concatenate([group.on.columns.ravel() for group in groups]),
            controls=np.vstack([group.controls for group in groups]),
            least=np.concatenate([group.least for group in groups]),
            least_label=settings.label("min_holding") if held.least.any() else None,
        )
    charged = live.on
    if positions.wealth is not None and costs.forward_fixed.any():
        charged = builder.variables(len(opened), 1.0)
        builder.require("fixed cost", charged - live.on - positions.wealth[np.zeros_like(opened)], lower=-1.0)
    return Switched(charged.mixed(np.eye(len(new.pairs))[:, opened]), trades)


def _holdings(
    builder: Builder, positions: Positions, mandate: ResolvedMandate, initial: InitialHoldings, complete: bool
) -> _Group:
    """One for each long and each short that is counted or has a least size. An asset is not both."""
    settings, names = mandate.settings, mandate.universe.assets
    stuck = initial.closed & (initial.assets.constant[0] != 0)
    counted = np.full(len(names), bool(settings.min_holding))
    for _, members, _, _ in mandate.asset_counts:
        counted |= members
    longs = np.flatnonzero(counted & (initial.eligible | stuck | complete))
    shorts = np.flatnonzero(counted[positions.shortable])
    assets = np.r_[longs, positions.shortable[shorts]]
    sizes = Linear.stacked(positions.long[longs], positions.short[shorts])
    on = builder.variables(len(assets), 1.0)
    for label, members, least, most in mandate.asset_counts:
        builder.require("count", on[np.flatnonzero(members[assets])].total(), least, most, label=label)
    if settings.min_holding:
        builder.require(
            "one side", on[np.searchsorted(longs, assets[len(longs) :])] + on[len(longs) :], upper=1.0
        )
    # A holding that cannot be traded is exempt from the least size, but an empty one must not count.
    least_size = np.where(stuck[assets], 0.0, settings.min_holding or 0.0)
    if positions.wealth is not None:
        # The root's wealth is at most 1, so wealth + indicator - 1 is wealth when on, and nothing when off.
        sized = np.flatnonzero(least_size)
        floor = (on[sized] + positions.wealth[np.zeros_like(sized)] - 1.0) * least_size[sized]
        builder.require("least holding", sizes[sized] - floor, lower=0.0, label=settings.label("min_holding"))
        least_size = np.zeros(len(assets))
    titles = [names[at] if place < len(longs) else f"short {names[at]}" for place, at in enumerate(assets)]
    return _Group(titles, on, sizes.columns[0].repeat(2, axis=1), least_size)


def _trades(builder: Builder, positions: Positions, initial: InitialHoldings, assets: Ints) -> _Group:
    """One for each of these assets, which is on if any of it is bought or sold."""
    most = positions.largest + np.abs(initial.assets.constant).max()
    bought, sold = (builder.variables(len(assets), most) for _ in range(2))
    builder.require("ticket", (positions.assets - initial.assets)[assets] - bought + sold, 0.0, 0.0)
    return _Group.two_sided(
        builder, [f"trade {positions.universe.assets[at]}" for at in assets], bought, sold
    )
