"""Seeded Programs without switches, across policies, costs, limits, books and shapes of scenarios."""

from dataclasses import replace
from functools import cache

import numpy as np

from ipo_core.ledger.costs import Costs, cost_rates
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.mandate import Mandate, resolve
from ipo_core.mandate.references import ReferenceToday
from ipo_core.market.synthetic import synthetic_market
from ipo_core.market.universe import Subset
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.risk import risk_measure
from ipo_core.scenarios.tree import Scenarios, Stage
from ipo_core.solvers.program import ConstraintLabel, RiskCap
from ipo_core.solvers.solver import Objective

POLICIES = ["none", "current_value", "expected_value", "full", "no_short", "foreign_only", "unrestricted"]
LIMITS = ["bond >= 0.3", "equity >= 0.4", "exposure(foreign) <= 0.4", "exposure(EUR) >= 0.1"]


@cache
def market_of(assets, currencies):
    return synthetic_market(assets=assets, currencies=currencies, periods=12)


def draws(rng, count, assets, currencies):
    """Fat-tailed returns with a common factor."""
    size = assets + currencies - 1
    shocks = rng.standard_t(5, (count, size)) + rng.standard_t(5, (count, 1)) * rng.uniform(-0.3, 1, size)
    scale = rng.uniform(0.005, 0.03, size)
    return np.maximum(shocks * scale + rng.uniform(0, 0.3, size) * scale * (np.arange(size) < assets), -0.9)


def situation_of(returns, currencies, mandate=None, costs=None, held=None, probability=None):
    assets = returns.shape[1] - currencies + 1
    market = market_of(assets, currencies)
    universe = market.universe
    return DecisionContext(
        market,
        resolve(Mandate(**mandate or {}), universe),
        cost_rates(Costs(**costs or {}), universe),
        Weights.with_base_cash(universe, np.zeros(assets) if held is None else held),
        Scenarios((Stage.flat(returns, probability),), 1, Subset.whole(market.universe)),
        seed=0,
        first_purchase=held is None,
    )


def program_of(*arguments):
    return HoldingPeriod(situation_of(*arguments)).program()


def random_program(rng, counts=(5, 40, 120, 400)):
    assets, currencies = [(8, 4), (6, 3), (12, 4), (30, 2)][rng.integers(4)]
    count = rng.choice(counts)
    returns = draws(rng, count, assets, currencies)

    def sometimes(chance=0.3):
        return rng.random() < chance

    if sometimes(0.2):  # twin assets
        returns[:, currencies] = returns[:, 0]
    if sometimes(0.2):  # repeated scenarios
        returns = returns[rng.integers(count // 2, size=count)]
    if sometimes(0.1):  # tied losses
        returns = returns.round(2)
    if sometimes(0.1):  # a pegged currency
        returns[:, -1] = 0.0
    probability = None
    if sometimes():
        probability = rng.dirichlet(np.full(count, rng.choice([0.3, 3.0])))
    mandate = {
        "hedging": rng.choice(POLICIES).item(),
        "pairs": "all" if sometimes() else "base",
        "max_cash": rng.choice([0.0, 0.1, 1.0]).item(),
        "max_weight": rng.choice([1.0, 0.4, 0.2]).item(),
        "limits": [limit for limit in LIMITS if sometimes(0.25)],
    }
    mandate |= {key: 0.2 for key in ("max_overlay", "max_turnover", "max_forward") if sometimes(0.2)}
    costs = {key: 0.001 * rng.random() for key in ("asset", "spot", "forward_spread") if sometimes(0.6)}
    if mandate["max_cash"] and sometimes():
        costs["margin"] = 0.1
    held = rng.dirichlet(np.ones(assets)) * rng.choice([1.0, 0.9, 1.02]) if sometimes(0.5) else None
    if not sometimes(0.6):
        return program_of(returns, currencies, mandate, costs, held, probability)
    # A fund's problem: shorts, borrowing, a reference and market impact.
    mandate |= {
        "min_weight": rng.choice([0.0, -0.1, -0.3]).item(),
        "max_borrowing": rng.choice([0.0, 0.3]).item(),
    }
    mandate |= {"max_gross": 1.5} if sometimes(0.5) else {}
    costs |= {
        key: 0.01 * rng.random()
        for key in ("asset_buy", "holding", "borrow", "funding_spread")
        if sometimes(0.5)
    }
    context = situation_of(returns, currencies, mandate, costs, held, probability)
    if sometimes(0.6):
        context = replace(context, costs=replace(context.costs, impact=0.02 * rng.random(assets)))
    if sometimes(0.6):
        index = returns[:, :3].mean(axis=1) + rng.normal(0, 0.003, count)
        owed = ReferenceToday(None, index_returns=index, scale=rng.uniform(0.8, 1.3))
        context = replace(context, references={"liabilities": owed}, relative_to="liabilities")
    return HoldingPeriod(context).program()


def under_cap(program, objective, most):
    """The Program with a cap on the objective's measure."""
    return program.with_caps(RiskCap(ConstraintLabel("cap"), objective.risk, program.returns, most))


def goals(rng, kind, program, solver):
    """(program, objective) for every way to choose, along `solver`'s frontier and beyond both its ends."""
    safest = Objective(risk_measure(kind, rng.choice([0.5, 0.9, 0.95, 0.99]).item()))
    boldest = replace(safest, aversion=0.0, reward=1.0)
    ends = [solver.solve(program, objective).x for objective in (safest, boldest)]
    if ends[0] is None:
        return [(program, safest), (program, boldest), (under_cap(program, boldest, 0.02), boldest)]
    low, high = (program.returns.expected(x) for x in ends)
    least, most = (safest.value(program, x) for x in ends)
    middle = low + (high - low) * rng.uniform(0.1, 0.9)
    objectives = [
        safest,
        *(replace(safest, target=target) for target in (low - 0.01, middle, high - 1e-11, high + 1e-5)),
        boldest,
        replace(boldest, aversion=rng.uniform(0.02, 0.5)),
        replace(boldest, aversion=rng.uniform(0.5, 10), squared=kind == "variance"),
    ]
    inside = least + 0.3 * (most - least) + 1e-5
    return [
        *((program, objective) for objective in objectives),
        *((under_cap(program, boldest, cap), boldest) for cap in (least - 1e-4, inside, most + 0.01)),
        (under_cap(program, boldest, least + 0.5 * (most - least) + 1e-5), replace(boldest, target=middle)),
    ]
