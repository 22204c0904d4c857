"""Figures that a model reports beside its answer, against values worked out from the tables."""

import numpy as np
import pytest

import ipo_core
from tests.models.chance.support import decided, factor_market, kinds
from tests.support import experiment


def test_a_trees_period_figures_are_those_of_its_first_stage(market):
    tree = {"kind": "bootstrap", "window": 60, "branching": [20, 3], "arbitrage": {"test": False}}
    keys = {"mandate": {"hedging": "none", "max_weight": 0.3}, "frontier": {"targets": [None]}}
    given = experiment({"kind": "multistage", "alpha": 0.9}, tree, **keys)
    result, first = ipo_core.run_frontier(given), ipo_core.run_scenarios(given).scenarios.query("parent == 0")
    universe = market.universe
    home = dict(zip(universe.assets, np.array(universe.currencies)[universe.currency_of], strict=True))
    returns = -1 + sum(
        row.weight * (1 + first[row.name]) * (1 + first.get(home[row.name], 0))
        for row in result.positions.itertuples()
    )
    point = result.frontier.squeeze()
    assert point.period_expected_return == pytest.approx(returns.mean())
    assert point.period_volatility == pytest.approx(returns.std(ddof=0))
    assert point.period_risk == pytest.approx(-returns.nsmallest(2).mean())


def test_the_standard_error_of_a_fresh_probability():
    few, many = (decided(factor_market(), model={"check_size": size}).columns() for size in (400, 40_000))
    error, probability = few["fresh_standard_error"], many["fresh_probability"]
    assert error / many["fresh_standard_error"] == pytest.approx(10, rel=0.25)
    assert abs(few["fresh_probability"] - probability) < 3 * error
    # Averaging conditional probabilities is no noisier than counting outcomes.
    assert error <= np.sqrt(probability * (1 - probability) / 400)


def test_the_key_for_the_alternating_method_gives_a_book_that_meets_the_constraint():
    model = {"method": "alternating", "fraction": 0.988}
    decision = decided(factor_market(), model=model, scenarios={"size": 150})
    assert "method_changed" in kinds(decision.notes)
    assert decision.columns()["sample_probability"] >= 0.9 - 1e-9
