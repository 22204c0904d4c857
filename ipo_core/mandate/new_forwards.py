"""The forwards that a decision opens, as variables of a Program. Only they bear costs."""

from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.weights import DUST
from ipo_core.mandate.initial_holdings import InitialHoldings
from ipo_core.mandate.mandate import LARGEST_FORWARD
from ipo_core.mandate.positions import Positions
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear


@dataclass(frozen=True, eq=False)
class NewForwards:
    pair_count: int
    pairs: Ints
    """(entries,): the universe's pair of each entry of `bought` and `sold`."""
    bought: Linear
    sold: Linear
    contracts: int = 1
    """How many contracts an entry stands for."""
    closing: tuple[Floats | float, Floats | float] = (0.0, 0.0)
    """By pair, the size and number of the forwards that offset what stays where no forward is allowed."""

    def by_pair(self, sums: Linear) -> Linear:
        """Entries summed over all of the universe's pairs."""
        return sums.mixed(np.eye(self.pair_count)[:, self.pairs])


def add_new_forwards(
    builder: Builder, positions: Positions, costs: CostRates, initial: InitialHoldings, largest: float
) -> NewForwards:
    """With nothing staying they are the positions' own. Otherwise, for each of the K maturities,

        bought_kp - sold_kp = q_p / K - s_kp,

    where q_p is the pair's target, at most `largest`, and s_kp is what stays for that maturity.
    """
    terms, count, staying = initial.terms, len(positions.universe.pairs), initial.staying
    maturities = len(terms.maturities) if terms else staying.shape[1] // count if staying else 1
    closing: tuple[Floats | float, Floats | float] = (0.0, 0.0)
    if terms and terms.staying.any():
        staying, offset = Linear.given(terms.staying.ravel()), np.abs(terms.staying)
        offset[:, positions.pairs] = 0.0
        closing = offset.sum(axis=0), (offset > DUST).sum(axis=0).astype(float)
    if staying is None:
        return NewForwards(count, positions.pairs, positions.bought, positions.sold, maturities)
    charged = np.flatnonzero((costs.forward_spread + costs.forward_fixed)[positions.pairs])
    staying = staying[(count * np.arange(maturities)[:, None] + positions.pairs[charged]).ravel()]
    entries, most = np.tile(charged, maturities), min(largest, 2 * LARGEST_FORWARD)
    bound = most / maturities + np.abs(staying.constant).max(initial=0.0) if terms else np.inf
    bought, sold = (builder.variables(len(entries), bound) for _ in range(2))
    builder.require(
        "new forward", positions.forwards[entries] * (1 / maturities) - bought + sold - staying, 0.0, 0.0
    )
    if not terms:  # below a tree's root, where a bound has to be a share of the node's wealth
        builder.require("new forward", bought, upper=3 * most, of=positions.wealth)
    return NewForwards(count, positions.pairs[entries], bought, sold, 1, closing)
