import numpy as np
import pytest

import ipo_core
from ipo_core.analysis.attribution import SOURCES, attribute, linking
from ipo_core.ledger.costs import Costs, cost_rates
from ipo_core.ledger.weights import Weights
from ipo_core.market.synthetic import synthetic_market, synthetic_tables
from ipo_core.plugins.registry import MODELS
from tests.analysis.support import COSTS, HISTORY, backtest, hedged, returns_of, wide
from tests.overlay.books import holdings
from tests.support import replay

EVERY_MODEL = {
    "equal_weight": {"model": hedged(0.5)},
    "fixed_weights": {
        "model": {"kind": "fixed_weights", "weights": {"SYN_JP_EQ": 0.6, "USD": 0.4}, "hedge_ratio": 1}
    },
    "risk_parity": {"model": {"kind": "risk_parity", "hedge_ratio": 1}, "scenarios": HISTORY},
    "hrp": {"model": {"kind": "hrp", "hedge_ratio": 0.5}, "scenarios": HISTORY},
    "max_diversification": {"model": {"kind": "max_diversification", "hedge_ratio": 1}, "scenarios": HISTORY},
    "mean_risk": {"model": {"kind": "mean_risk"}, "scenarios": HISTORY, "mandate": {"pairs": "all"}},
    "multistage": {
        "model": {"kind": "multistage"},
        "scenarios": {"kind": "bootstrap", "window": 36, "branching": [20, 5]},
    },
    "glide_path": {
        "model": {
            "kind": "glide_path",
            "steps": [
                {"year": 0, "weights": {"equity": 1}},
                {"year": 1, "weights": {"bond": 1}, "hedge_ratio": 1},
            ],
        }
    },
    "hold": {"model": {"kind": "hold", "hedge_ratio": 1}},
    "min_variance_hedge": {"model": "min_variance_hedge", "scenarios": HISTORY},
    "active_hedge": {"model": {"kind": "active_hedge", "tracking_error": 0.01}, "scenarios": HISTORY},
    "chance": {
        "model": {"kind": "chance", "benchmark": -0.03},
        "scenarios": {"kind": "factor_copula", "window": 120, "size": 200},
        "mandate": {"max_cash": 1, "hedging": "none"},
    },
}


def assert_adds_up(result):
    metrics = wide(result)
    for name, own in result.attribution.groupby("strategy"):
        assert np.abs(own[list(SOURCES)].sum(axis=1).to_numpy() - returns_of(result, name)).max() < 1e-13
    for table, column, metric in (
        (result.attribution_by_source, "annual", "annual_return"),
        (result.attribution_by_source, "whole_period", "total_return"),
        (result.attribution_by_currency, "total", "annual_return"),
    ):
        assert (table.groupby("strategy")[column].sum() - metrics[metric]).abs().max() < 1e-12


@pytest.mark.parametrize("kind", MODELS)
def test_every_model_adds_up(kind, tmp_path):
    dates = {
        "start": "2022-01-31",
        "every": 4,
        "holdings": holdings(tmp_path) if MODELS[kind].holds_assets else None,
    }
    result = backtest(
        {kind: EVERY_MODEL[kind]}, costs=COSTS | {"margin": 0.1}, mandate={"max_cash": 0.3}, backtest=dates
    )
    assert len(result.attribution) == 23
    assert_adds_up(result)


def test_the_shared_ledger_adds_up(shared):
    assert_adds_up(ipo_core.run_backtest(ipo_core.load_experiment(shared / "experiments/ledger.yaml")))


def test_holidays_late_listings_and_delistings_add_up():
    tables = synthetic_tables(periods=120, periods_per_year=252)
    prices = tables["prices"]
    prices.iloc[:30, 1] = prices.iloc[60:, 2] = prices.iloc[5:100:5, 3] = np.nan
    market = ipo_core.build_market(**tables, base="USD", synthetic=True)
    assert_adds_up(backtest({"a": hedged(1)}, market, costs=COSTS, backtest={"every": 2}))


def random_track(seed, market, costs):
    rng, universe = np.random.default_rng(seed), market.universe
    positions = {}
    for row in np.unique(np.r_[0, rng.integers(0, 40, 8)]):
        shares = 0.8 * rng.dirichlet(np.ones(12))
        forwards = rng.uniform(-0.3, 0.3, len(universe.pairs)) * (rng.random(len(universe.pairs)) < 0.6)
        positions[int(row)] = Weights(shares[:8], shares[8:] + np.array([0.2, 0, 0, 0]), forwards)
    return replay(market, costs, positions, 40)


@pytest.mark.parametrize("seed", range(8))
def test_random_books_with_foreign_cash_and_cross_forwards(seed):
    market = synthetic_market(["USD", "JPY"][seed % 2], seed)
    costs = cost_rates(Costs(**COSTS, margin=0.1), market.universe)
    track = random_track(seed, market, costs)
    parts = attribute(track, market)
    assert parts.by_source.sum(axis=1) == pytest.approx(track.returns, abs=1e-14)
    assert sum(parts.by_currency.values()).sum(axis=1) == pytest.approx(track.returns, abs=1e-14)
    for name, source in (("local_assets", "local_assets"), ("costs", "cost_asset")):
        assert parts.by_asset[name].sum(axis=1) == pytest.approx(
            parts.by_source[:, SOURCES.index(source)], abs=1e-15
        )


def test_each_source_by_arithmetic(market):
    """One euro asset, fully hedged, over the first two months of a forward."""
    weights = {"kind": "fixed_weights", "weights": {"SYN_EU_EQ": 1}, "hedge_ratio": 1}
    result = backtest({"a": weights}, backtest={"end": "2004-02-29", "every": 2})
    price, euro = market.prices[:3, 1] / market.prices[0, 1], market.fx[:3, 1] / market.fx[0, 1]
    first, later = 1 + market.curves.rates[:2, :2]
    second = result.attribution.iloc[1][list(SOURCES)] * result.wealth.wealth[1]
    assert second.local_assets == pytest.approx((price[2] - price[1]) * euro[1])
    assert second.currency_moves == pytest.approx(price[2] * (euro[2] - euro[1]))
    dollars, euros = first**2 * (1 - 1 / later)  # each leg's discount on the second date
    assert second.forward_carry == pytest.approx(dollars - euros * euro[1])
    assert second.forward_spot == pytest.approx(-(first[1] ** 2) * (euro[2] - euro[1]))
    assert second.forward_basis == 0
    assert result.attribution_by_currency.query("currency in ['GBP', 'JPY']").total.tolist() == [0, 0]


@pytest.mark.parametrize("returns", [[0.0, 0.0], [0.25, -0.2], [0.1, 0.0, -0.3]])
def test_linking_survives_zero_returns(returns):
    returns = np.array(returns)
    assert linking(returns, len(returns)) @ returns == pytest.approx(np.prod(1 + returns) - 1, abs=1e-15)
