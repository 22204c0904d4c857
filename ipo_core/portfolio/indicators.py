"""The indicator variables that counts, least holdings and fixed costs add to a Program's root."""

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.mandate import ResolvedMandate
from ipo_core.portfolio.new_forwards import NewForwards
from ipo_core.portfolio.positions import Positions
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Indicators


def add_indicators(
    builder: Builder,
    positions: Positions,
    mandate: ResolvedMandate,
    costs: CostRates,
    new: NewForwards,
    eligible: Bools,
    stuck: Bools,
) -> Linear:
    """Returns wealth for each entry of `new` that is opened. `stuck` assets are held and closed."""
    settings, universe = mandate.settings, mandate.universe
    counted = np.full(len(universe.assets), bool(settings.min_holding))
    for _, members, _, _ in mandate.asset_counts:
        counted |= members
    assets = np.flatnonzero(counted & (eligible | stuck))
    few_forwards = settings.max_forwards is not None and settings.max_forwards < len(positions.pairs)
    # `max_forwards` counts net positions and fixed costs fall on new forwards, which differ if any stay.
    apart = new.bought is not positions.bought
    netted = np.arange(len(positions.pairs) if few_forwards and apart else 0)
    opened = np.flatnonzero((costs.forward_fixed[new.pairs] > 0) | (few_forwards and not apart))
    if not len(assets) + len(netted) + len(opened):
        return Linear.given(np.zeros(new.bought.shape))
    held, net, live = (builder.variables(len(part), 1.0) for part in (assets, netted, opened))
    for label, members, least, most in mandate.asset_counts:
        builder.require("count", held[np.flatnonzero(members[assets])].total(), least, most, label=label)
    if few_forwards and settings.max_forwards is not None:
        label = settings.label("max_forwards", "count")
        builder.require("count", (net if apart else live).total(), upper=settings.max_forwards, label=label)
    # A holding that cannot be traded is exempt from the least size, but an empty one must not count.
    least_size = np.where(stuck[assets], 0.0, settings.min_holding or 0.0)
    if positions.wealth is not None:
        # The root's wealth is at most 1, so wealth + indicator - 1 is wealth when on, and nothing when off.
        sized = np.flatnonzero(least_size)
        floor = (held[sized] + positions.wealth[np.zeros_like(sized)] - 1.0) * least_size[sized]
        label = settings.label("min_holding")
        builder.require("least holding", positions.assets[assets[sized]] - floor, lower=0.0, label=label)
        least_size = np.zeros(len(assets))
    pairs = universe.pairs.names
    builder.indicators = Indicators(
        names=(
            *(universe.assets[at] for at in assets),
            *(pairs[at] for at in positions.pairs[netted]),
            *(f"new {pairs[new.pairs[at]]} {at}" if apart else pairs[new.pairs[at]] for at in opened),
        ),
        columns=np.concatenate([part.columns.ravel() for part in (held, net, live)]),
        controls=np.vstack(
            [
                positions.assets.columns[0, assets].repeat(2, axis=1),
                np.hstack([positions.bought.columns[0], positions.sold.columns[0]])[netted],
                np.hstack([new.bought.columns[0], new.sold.columns[0]])[opened],
            ]
        ),
        least=np.r_[least_size, np.zeros(len(netted) + len(opened))],
        least_label=settings.label("min_holding") if least_size.any() else None,
    )
    if positions.wealth is not None and costs.forward_fixed.any():
        charged = builder.variables(len(opened), 1.0)
        builder.require("fixed cost", charged - live - positions.wealth[np.zeros_like(opened)], lower=-1.0)
        live = charged
    return live.mixed(np.eye(len(new.pairs))[:, opened])
