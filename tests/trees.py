"""Seeded synthetic trees with uneven branching and unequal probabilities, and situations on them."""

import numpy as np

from ipo_core.ledger.costs import Costs, cost_rates
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.mandate import Mandate, resolve
from ipo_core.market.universe import Subset
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.multistage.model import Multistage
from ipo_core.scenarios.tree import Scenarios, Stage


def random_tree(universe, rng, branching, horizon=1):
    """Each node of a stage has from `branching` to two more children."""
    assets, variables = len(universe.assets), len(universe.variables)
    drift = np.r_[rng.uniform(0.002, 0.012, assets), np.zeros(variables - assets)]
    scale = np.r_[rng.uniform(0.01, 0.06, assets), np.full(variables - assets, 0.025)]
    stages, parents = [], 1
    for count in branching:
        parent = np.repeat(np.arange(parents), count + rng.integers(0, 3, parents))
        chance = rng.uniform(0.3, 1, len(parent))
        shocks = rng.standard_normal((len(parent), variables)) + 0.7 * rng.standard_normal((len(parent), 1))
        stage = Stage(parent, chance / np.bincount(parent, chance)[parent], shocks)
        returns = drift + scale * (shocks - 0.95 * stage.mean(shocks)[parent])
        stages.append(Stage(parent, stage.probability, returns))
        parents = len(parent)
    return Scenarios(
        tuple(stages),
        horizon,
        Subset(np.ones(assets, dtype=bool), tuple(range(stages[0].returns.shape[1] - assets + 1))),
    )


def random_book(universe, rng):
    """Drifted assets, and the small overdraft that settled forwards can leave."""
    return Weights.with_base_cash(universe, 1.01 * rng.dirichlet(np.full(len(universe.assets), 3.0)))


def context(market, scenarios, mandate=None, costs=None, held=None, flows=()):
    """`flows` are (stage, currency, share of today's wealth)."""
    universe = market.universe

    def flows_ahead(after, until):
        due = np.zeros(len(universe.currencies))
        for stage, currency, share in flows:
            due[universe.currencies.index(currency)] += share * (after < stage * scenarios.horizon <= until)
        return due

    return DecisionContext(
        market,
        resolve(Mandate(**(mandate or {})), universe),
        cost_rates(Costs(**(costs or {})), universe),
        held or Weights.all_cash(universe),
        scenarios,
        seed=0,
        first_purchase=held is None,
        flows_ahead=flows_ahead if flows else None,
    )


def multistage(**keys):
    return Multistage(**{"kind": "multistage", "alpha": 0.9, "compare_holding": False} | keys)
