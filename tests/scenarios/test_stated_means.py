"""New means scale growth, keep the risk of every stage, and are named like any table."""

import numpy as np
import pytest

from ipo_core.errors import InputError
from tests.scenarios.support import drawn, market_with, note_kinds
from tests.support import market_of, tables

UNTESTED = {"arbitrage": {"test": False}}
SOURCES = {
    "stated": {"expected_returns": {"equity": 0.06}},
    "shrunk": {"means": "shrunk"},
    "equilibrium": {"means": {"assets": "equilibrium", "weights": {"equity": 1}, "risk_aversion": 0.5}},
    "black_litterman": {"means": {"views": [{"view": "mean(A0) == 6%", "confidence": 1}]}},
}


@pytest.fixture(scope="module")
def boom():
    """Weekly, with two assets that earned about 25% a year."""
    return market_with(np.random.default_rng(0).normal(0.0045, 0.025, (600, 2)) * [1, 0.9])


def log_deviation(stage):
    return np.log1p(stage.returns).std(axis=0)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("kind", ["historical", "bootstrap", "factor_copula"])
def test_a_lower_mean_over_five_years_ruins_no_scenario(boom, kind, source):
    keys = {"horizon": 260} | ({} if kind == "historical" else {"size": 300} | UNTESTED)
    keys |= {"components": 1, "margins": "normal"} if kind == "factor_copula" else {}
    plain, new = (drawn(boom, kind, **keys, **more) for more in ({}, SOURCES[source]))
    assert "return_floor" not in note_kinds(new)
    assert log_deviation(new.stages[0]) == pytest.approx(log_deviation(plain.stages[0]), rel=0.15)
    if source in ("stated", "black_litterman"):
        assert 1 + new.stages[0].returns[:, 0].mean() == pytest.approx(1.06**5)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("branching", [[500, 1, 1], [150, 2, 2]])
def test_every_stage_of_a_narrow_tree_keeps_its_risk(boom, branching, source):
    scenarios = drawn(boom, "normal", horizon=13, branching=branching, **UNTESTED, **SOURCES[source])
    for stage in scenarios.stages[1:]:
        assert log_deviation(stage) == pytest.approx(0.025 * 13**0.5 * np.array([1, 0.9]), rel=0.12)
        if source in ("stated", "black_litterman"):
            by_node = branching[1] > 1 and source == "stated"
            means = stage.mean(stage.returns) if by_node else stage.returns.mean(axis=0)[None]
            assert 1 + means[:, 0] == pytest.approx(1.06**0.25)


def test_factor_variances_are_those_of_the_scaled_scenarios(boom):
    keys = {"components": 1, "margins": "normal", "covariance": "factor", "horizon": 52, "size": 2000}
    scenarios = drawn(boom, "factor_copula", expected_returns={"equity": -0.2}, **keys, **UNTESTED)
    found = np.sqrt(np.diag(scenarios.covariance.matrix()))
    assert found == pytest.approx(scenarios.stages[0].returns.std(axis=0), rel=0.05)


def annual_means(market, kind="historical", **keys):
    root = drawn(market, kind, **keys).stages[0]
    return (1 + root.probability @ root.returns) ** 12 - 1


@pytest.mark.parametrize("kind", ["historical", "normal"])
def test_a_narrower_name_wins_and_default_leaves_currencies_alone(market, kind):
    given = {"SYN_US_EQ": 0.08, "equity": 0.06, "default": 0.02, "jpy": 0.01}
    found = annual_means(market, kind, expected_returns=given)
    assert found[[*range(8), 10]] == pytest.approx([0.08, *[0.06] * 3, *[0.02] * 4, 0.01])
    assert found[8] != pytest.approx(0.02)
    with pytest.raises(InputError, match="different expected returns"):
        annual_means(market, kind, expected_returns={"equity": 0.06, "currency:JPY": 0.01})


def test_forecasts_and_moments_take_classes_also_when_an_asset_is_left_out(tmp_path):
    frames = tables()
    frames["prices"].iloc[:-20, 0] = np.nan
    market, file = market_of(frames), tmp_path / "f.csv"
    file.write_text("date,equity,SYN_US_EQ,SYN_JP_EQ\n2000-01-31,5%,9%,\n2001-01-31,6%,9%,7%\n")
    assert annual_means(market, window=60, forecasts=file)[1:4] == pytest.approx([0.06, 0.06, 0.07])
    moments = {"bond": {"mean": 0.002}, "SYN_US_EQ": {"mean": 0.1}}
    keys = {"moments": moments, "correlations": {"bond": {"bond": 0.6}}, "shrinkage": "ledoit_wolf"}
    returns = drawn(market, "moment_matching", window=60, size=100, **keys).stages[0].returns[:, 4:8]
    assert returns.mean(axis=0) == pytest.approx(0.002)
    assert np.corrcoef(returns.T) == pytest.approx(0.6 + 0.4 * np.eye(4))


@pytest.mark.parametrize("weeks", [1, 104, 520])
def test_equilibrium_means_a_year_are_the_same_at_any_horizon(boom, weeks):
    """For lognormal returns, the premium a year is the risk aversion times the covariance a year."""
    means = {"assets": "equilibrium", "weights": {"A0": 1}}
    root = drawn(boom, "normal", horizon=weeks, size=512, sobol=True, means=means, **UNTESTED).stages[0]
    premiums = np.log1p(root.probability @ root.returns) * 52 / weeks
    assert premiums == pytest.approx([2.5 * 52 * 0.025**2, 0], abs=0.01)
