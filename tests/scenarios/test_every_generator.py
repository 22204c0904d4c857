"""What holds for every generator. A new kind is picked up by itself."""

import pickle

import numpy as np
import pytest

from ipo_core.errors import InputError
from ipo_core.market.synthetic import synthetic_market, synthetic_tables
from ipo_core.scenarios.distributions.moments import Moments
from tests.scenarios.support import DRAWN, KINDS, drawn, market_from, market_with, note_kinds, source_of

LEARNING = [kind for kind, generator in KINDS.items() if "window" in generator.model_fields]
SMALL = {"periods": 130, "assets": 3, "currencies": 2}
VARIANTS = [
    ("bootstrap", {"block": 2}),
    ("normal", {"sobol": True, "half_life": 30, "shrinkage": "ledoit_wolf"}),
    ("copula", {"copula": "gaussian", "margins": "empirical", "half_life": 30}),
    ("vine", {"margins": "garch", "innovations": "t", "families": ["gaussian", "bb1"], "truncation": 1}),
    ("vine", {"margins": "empirical", "half_life": 30}),
    ("dcc_garch", {"innovations": "t"}),
    ("copula_garch", {"innovations": "empirical"}),
]


def everything_in(scenarios):
    return np.concatenate([np.r_[s.returns.ravel(), s.probability] for s in scenarios.stages])


@pytest.mark.parametrize(("kind", "extra"), [(kind, {}) for kind in LEARNING] + VARIANTS)
def test_the_seed_rules_probabilities_sum_to_one_and_later_data_has_no_effect(kind, extra):
    tables = synthetic_tables(**SMALL)
    altered = {name: table.copy() for name, table in tables.items()}
    for name in ("prices", "fx", "rates"):
        altered[name].iloc[104:] *= np.random.default_rng(0).uniform(0.9, 1.1, tables[name].iloc[104:].shape)
    settings = {"window": 90, "horizon": 2, "first_row": 100, **extra}
    if kind in DRAWN:
        settings |= {"branching": [30, 20], "refit_every": 12}

    source = source_of(market_from(tables), kind, **settings)
    source.at(101)
    scenarios = source.at(103)
    unseen = source_of(market_from(altered), kind, **settings)
    assert np.array_equal(everything_in(scenarios), everything_in(unseen.at(103)))
    assert np.array_equal(everything_in(scenarios), everything_in(pickle.loads(pickle.dumps(source)).at(103)))
    assert not np.array_equal(everything_in(source.at(112)), everything_in(unseen.at(112)))
    for stage in scenarios.stages:
        assert stage.probability.min() >= 0
        assert stage.returns.min() > -1
        np.testing.assert_allclose(np.bincount(stage.parent, stage.probability), 1, atol=1e-12)
    if kind in DRAWN:
        assert [len(stage.parent) for stage in scenarios.stages] == [30, 600]
        source.seed = 1
        assert not np.array_equal(everything_in(scenarios), everything_in(source.at(103)))


@pytest.mark.parametrize("kind", DRAWN)
def test_a_long_horizon_compounds_means_and_risks_and_keeps_correlations(kind):
    covariance = np.array([[4, 1.2], [1.2, 1]]) * 1e-4
    returns = np.random.default_rng(1).multivariate_normal([0.002, 0.001], covariance, 1500)
    stage = drawn(market_with(returns), kind, size=8000, horizon=9).stages[0]
    reached, growth = Moments.of(stage.returns, stage.probability), 1 + returns.mean(axis=0)
    np.testing.assert_allclose(reached.mean, growth**9 - 1, atol=0.002)
    np.testing.assert_allclose(reached.deviation, 3 * returns.std(axis=0) * growth**8, rtol=0.07)
    assert reached.correlation[0, 1] == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize("kind", DRAWN)
def test_pegs_and_constant_series_stay_as_they_are(kind):
    tables = synthetic_tables(periods=100, assets=5, currencies=5)
    tables["fx"]["GBP"] = 1.25
    tables["fx"]["JPY"] = tables["fx"]["EUR"] / 130
    tables["fx"]["AUD"] = np.where(np.arange(101) < 70, 0.7, 0.68)
    tables["prices"].iloc[:, 0] = 100 * 1.002 ** np.arange(101)
    market = market_from(tables)
    scenarios = drawn(market, kind, size=400)
    table = scenarios.frame(market.universe)
    np.testing.assert_allclose(table["GBP"], 0, atol=1e-12)
    np.testing.assert_allclose(table["SYN_US_EQ"], 0.002, atol=1e-12)
    np.testing.assert_allclose(table["JPY"], table["EUR"], atol=1e-4)
    assert table["AUD"].std() < 0.01
    assert np.isfinite(table.to_numpy()).all()
    assert any(n.kind == "constant_series" and "SYN_US_EQ, GBP" in n.message for n in scenarios.notes)


@pytest.mark.parametrize("kind", DRAWN)
def test_fewer_observations_than_series_is_recorded(kind):
    market = synthetic_market(periods=40, assets=12, currencies=3)
    scenarios = drawn(market, kind, window=12, size=300)
    assert note_kinds(scenarios) & {"shrinkage", "vine_truncated", "short_history"}
    if kind not in ("bootstrap", "filtered_historical"):
        assert np.linalg.matrix_rank(np.cov(scenarios.stages[0].returns.T)) == 14


@pytest.mark.parametrize("kind", DRAWN)
@pytest.mark.parametrize("deviation", [0.0, 0.02])
def test_a_single_series_works_even_if_constant(kind, deviation):
    returns = 0.001 + deviation * np.random.default_rng(2).standard_t(8, (200, 1))
    scenarios = drawn(market_with(returns), kind, size=2000, horizon=1)
    reached = Moments.of(scenarios.stages[0].returns, scenarios.stages[0].probability)
    assert reached.deviation[0] == pytest.approx(returns.std(), rel=0.2, abs=1e-12)
    assert all(len(table) for table in scenarios.fitted.parameters().values())


@pytest.mark.parametrize("kind", [kind for kind in DRAWN if kind not in ("bootstrap", "sigma_points")])
def test_ruinous_draws_are_raised_and_recorded(kind):
    returns = np.random.default_rng(3).choice([-0.7, -0.3, 0.4, 2.0], (60, 2), p=[0.2, 0.3, 0.3, 0.2])
    settings = {"moments": {"A0": {"skewness": -1, "kurtosis": 5}}} if kind == "moment_matching" else {}
    settings |= {"volatility": "ewma", "decay": 0.6} if kind == "filtered_historical" else {}
    scenarios = drawn(market_with(returns), kind, size=500, **settings)
    assert scenarios.stages[0].returns.min() > -1
    assert "return_floor" in note_kinds(scenarios)


@pytest.mark.parametrize("kind", DRAWN)
def test_a_tree_too_large_is_refused_with_its_size(market, kind):
    with pytest.raises(InputError, match=r"branching: 1,000,000,000 scenarios of 11 series .*88,088 MB"):
        source_of(market, kind, branching=[1000] * 3).check()
