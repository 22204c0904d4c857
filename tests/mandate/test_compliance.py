"""The arithmetic check of the mandate against the rows that solvers get, which are written apart from it."""

from dataclasses import replace

import numpy as np
import pytest

import ipo_core
from ipo_core.ledger.weights import Weights
from ipo_core.models.base.compliance import breaches, meets
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.solvers.conflicts import loosening
from ipo_core.solvers.program import Bounds
from ipo_core.study.preparation import prepare
from tests.solvers.random_programs import POLICIES
from tests.support import experiment, market_of, tables

MANDATE = {
    **{"pairs": "all", "max_weight": {"equity": 0.2, "default": 0.3}, "min_weight": -0.03, "max_gross": 1.1},
    **{"max_cash": 0.05, "max_borrowing": 0.04, "max_forward": 0.1, "max_overlay": 0.15, "max_turnover": 0.3},
    "forward_bounds": {"USDEUR": [0, 0.05]},
    "limits": ["equity >= 0.5", "exposure(foreign) <= 0.6", "hedge_ratio(JPY) >= 0.1"],
    "risk_limits": [{"risk": "cvar", "max_risk": 0.04}, {"risk": "variance", "max_annual_risk": 0.08}],
}


def context_of(mandate):
    case = prepare(experiment("mean_risk", mandate=mandate), "frontier").cases[0]
    context = case.context(case.last_row, case.scenarios(case.last_row), first_purchase=False)
    return replace(context, held=Weights.with_base_cash(context.universe, np.full(8, 1 / 8)))


@pytest.mark.parametrize(("seed", "policy"), list(enumerate([*POLICIES, "hedge_only"])))
def test_a_breach_is_the_least_loosening_of_the_solvers_rows(seed, policy):
    rng, context = np.random.default_rng(seed), context_of(MANDATE | {"hedging": policy})
    assets = rng.dirichlet(np.ones(8)) * rng.uniform(1.3, 1.5) - 0.05
    weights = Weights.with_base_cash(context.universe, assets, rng.normal(-0.03, 0.08, 6))
    period = HoldingPeriod(context, complete=True)
    program, at = period.feasible_set(), period.positions
    signed = (
        (at.long, at.short, assets),
        (at.deposited, at.borrowed, weights.cash[:1]),
        (at.bought, at.sold, weights.forwards),
    )
    parts = [
        pair for up, down, values in signed for pair in ((up, values.clip(0)), (down, (-values).clip(0)))
    ]
    pinned = program.adding(*(Bounds(None, part.columns.ravel(), value, value) for part, value in parts))
    misses = {
        label: loosening(pinned.without(set(program.labels) - {label}), label) for label in program.labels
    }
    expected = {label: miss for label, miss in misses.items() if miss > 1e-6}
    assert len(expected) > 3 and breaches(context, weights) == pytest.approx(expected, abs=1e-6)


def test_rounding_is_no_breach():
    context = context_of({"max_weight": 0.125})
    nudge = np.eye(8)[0] - np.eye(8)[1]
    inside, outside = (
        replace(context.held, assets=context.held.assets + size * nudge) for size in (9e-7, 2e-6)
    )
    assert meets(context, inside) and not meets(context, outside)


def test_counts_and_least_holdings():
    context = context_of(
        {"max_assets": 2, "min_holding": 0.2, "max_forwards": 1, "max_assets_in": {"bond": 0}}
    )
    assets, forwards = np.array([0, 0.5, 0.35, 0, 0.15, 0, 0, 0]), np.array([-0.1, -0.1, 0, 0, 0, 0])
    found = breaches(context, Weights.with_base_cash(context.universe, assets, forwards))
    assert {label.text: miss for label, miss in found.items()} == pytest.approx(
        {"max_assets: 2": 1, "min_holding: 0.2": 0.05, "max_forwards: 1": 1, "max_assets_in: bond: 0": 1}
    )


def test_a_fixed_rule_is_not_bound_but_its_breaches_are_reported():
    model = {"kind": "fixed_weights", "weights": {"SYN_EU_EQ": 0.6, "SYN_US_BOND": 0.3, "USD": 0.1}}
    study = experiment(model, mandate={"max_weight": 0.5}, backtest={"start": "2023-09-30"})
    for run in (ipo_core.run_backtest, ipo_core.run_frontier):
        result = run(study)
        assert result.positions.weight.max() == pytest.approx(0.6)
        (message,) = set(result.notes.query("kind == 'mandate_breached'").message)
        assert "'max_weight: 0.5' by 0.1." in message


@pytest.mark.parametrize("seed", range(6))
def test_no_backtest_depends_on_the_unit_of_its_prices(seed):
    rng, frames = np.random.default_rng(seed), tables(seed=seed, periods=80)
    models = [
        {"kind": "hrp", "hedge_ratio": 0.5},
        {"kind": "mean_risk", "risk": "variance"},
        {"kind": "equal_weight", "hedge_ratio": 1, "within_mandate": True},
    ]
    study = experiment(
        models[seed % 3],
        mandate={"max_weight": rng.choice([0.15, 0.2]), "limits": ["equity >= 0.55"]},
        forwards={"tenor": rng.choice(["3M", "12M"])},
        bands={"hedges": 0.1, "assets": rng.choice([0, 0.03])},
        backtest={"lag": seed % 2},
    )
    first, second = (
        ipo_core.run_backtest(study, market=market_of(frames | {"prices": unit * frames["prices"]}))
        for unit in (1, rng.uniform(0.01, 100, 8))
    )
    assert first.decisions.within_bands.equals(second.decisions.within_bands)
    assert first.wealth.wealth.to_numpy() == pytest.approx(second.wealth.wealth.to_numpy(), rel=1e-6)
