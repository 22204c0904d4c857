"""Moment matching and sigma points, measured with scipy and numpy rather than with their own code."""

import itertools

import numpy as np
import pytest
from scipy import stats

from ipo_core.errors import InputError
from ipo_core.importer.folder import load_market
from ipo_core.scenarios.distributions.moments import Moments
from tests.scenarios.support import december_rows, drawn, market_with, note_kinds, source_of


@pytest.fixture(scope="module")
def g4(shared):
    return load_market(shared / "data" / "g4", "USD")


def window_of(market, row, length=120):
    levels = market.until(row).levels(length)
    return levels[1:] / levels[:-1] - 1


def largest_miss(outcomes, history):
    errors = (
        (outcomes.mean(axis=0) - history.mean(axis=0)) / history.std(axis=0),
        outcomes.std(axis=0) / history.std(axis=0) - 1,
        stats.skew(outcomes) - stats.skew(history),
        stats.kurtosis(outcomes) - stats.kurtosis(history),
        (np.corrcoef(outcomes.T) - np.corrcoef(history.T)).ravel(),
    )
    return np.abs(np.concatenate(errors)).max()


def test_every_node_matches_in_every_december_window(g4):
    rows = december_rows(g4)
    assert len(rows) == 22
    for row in rows:
        settings = {"window": 120, "size": 100, "arbitrage": {"test": False}}
        for shape in ({}, {"size": 1000}):
            scenarios = drawn(g4, "moment_matching", first_row=row, **settings | shape)
            assert largest_miss(scenarios.stages[0].returns, window_of(g4, row)) < 1e-3
            assert not scenarios.notes


def test_a_whole_tree_matches_in_the_heaviest_tailed_window(g4):
    row = december_rows(g4)[-1]
    leaves = drawn(g4, "moment_matching", first_row=row, window=120, branching=[150, 100]).stages[1]
    history = window_of(g4, row)
    assert max(largest_miss(node, history) for node in leaves.returns.reshape(150, 100, -1)) < 1e-3


def test_a_kurtosis_out_of_reach_is_reported_by_how_much():
    history = np.random.default_rng(0).normal(0, 0.01, (200, 3))
    history[0, 0] = 0.3
    scenarios = drawn(market_with(history), "moment_matching", size=20)
    miss = largest_miss(scenarios.stages[0].returns, history)
    (message,) = (note.message for note in scenarios.notes if note.kind == "moments_missed")
    assert miss > 1
    assert f"by up to {miss:.3g} " in message
    np.testing.assert_allclose(np.corrcoef(scenarios.stages[0].returns.T), np.corrcoef(history.T), atol=1e-9)


def test_the_users_own_targets_are_met():
    # UK.Bnd1 in Table 1 of Topaloglou, Vladimirou and Zenios (2008).
    stated = {"mean": "0.680%", "deviation": "0.714%", "skewness": 0.995, "kurtosis": 7.461}
    history = np.random.default_rng(0).normal(0, 0.02, (100, 3))
    settings = {"moments": {"A1": stated}, "correlations": {"A1": {"A0": 0.4}}, "size": 150}
    outcomes = drawn(market_with(history), "moment_matching", **settings).stages[0].returns
    own = outcomes[:, 1]
    reached = own.mean(), own.std(), stats.skew(own), stats.kurtosis(own, fisher=False)
    assert reached == pytest.approx((0.0068, 0.00714, 0.995, 7.461), rel=1e-5)
    assert np.corrcoef(outcomes.T)[0, 1] == pytest.approx(0.4)
    assert largest_miss(outcomes[:, [0, 2]], history[:, [0, 2]]) < 1e-3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"moments": {"A11": {"mean": 0.01}}}, "Did you mean 'A1'"),
        ({"moments": {"A1": {"skewness": 2, "kurtosis": 3}}}, "at least 5"),
        ({"moments": {"A1": {"mean": 0.01}}, "expected_returns": {"A1": 0.05}}, "also sets it"),
        ({"correlations": {"A0": {"A1": 0.5}, "A1": {"A0": 0.4}}}, "each pair once"),
        ({"correlations": {"A0": {"A1": 0.9, "A2": 0.9}}}, "negative variance"),
        ({"size": 3}, "at least 4 outcomes a node for 3 series"),
    ],
)
def test_impossible_targets_are_refused(settings, message):
    market = market_with(np.random.default_rng(0).normal(0, 0.02, (100, 3)))
    with pytest.raises(InputError, match=message):
        drawn(market, "moment_matching", **settings)


def test_compounded_moments_equal_those_of_every_path():
    once = np.random.default_rng(4).gamma(2, [0.05, 1e-6, 0.02], (6, 3)) - [0.08, 0, 0.03]
    paths = np.array(
        [np.prod(1 + once[list(path)], axis=0) - 1 for path in itertools.product(range(6), repeat=4)]
    )
    moments = Moments.of(once, np.full(6, 1 / 6)).compounded(4)
    np.testing.assert_allclose(moments.mean, paths.mean(axis=0), rtol=1e-8)
    np.testing.assert_allclose(moments.covariance, np.cov(paths.T, ddof=0), rtol=1e-7)
    np.testing.assert_allclose(moments.skewness, stats.skew(paths), rtol=1e-7)
    np.testing.assert_allclose(moments.kurtosis, stats.kurtosis(paths, fisher=False), rtol=1e-7)


def assert_sigma_points_match(outcomes, chances, history):
    assert chances.min() > 0
    assert chances.sum() == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(chances @ outcomes, history.mean(axis=0), rtol=0, atol=1e-14)
    covariance = np.cov(outcomes.T, aweights=chances, ddof=0)
    np.testing.assert_allclose(covariance, np.cov(history.T, ddof=0), rtol=0, atol=1e-14)
    for order in (3, 4):
        reached = chances @ (outcomes - history.mean(axis=0)) ** order
        assert reached.mean() == pytest.approx(stats.moment(history, order).mean(), rel=1e-8, abs=0)


@pytest.mark.parametrize("size", [41, 1000])
def test_sigma_points_match_in_every_december_window(g4, size):
    source = source_of(g4, "sigma_points", window=120, size=size, first_row=120, arbitrage={"test": False})
    for row in december_rows(g4):
        stage = source.at(row).stages[0]
        assert len(stage.probability) == size
        assert_sigma_points_match(stage.returns, stage.probability, window_of(g4, row))


def test_sigma_points_match_at_every_node_of_a_tree(market):
    leaves = drawn(market, "sigma_points", branching=[30, 60], window=120).stages[1]
    for node in range(30):
        mine = leaves.parent == node
        assert_sigma_points_match(leaves.returns[mine], leaves.probability[mine], window_of(market, 240))


def test_sigma_points_report_tails_too_light_to_match():
    history = np.random.default_rng(0).choice([-0.02, 0.02], (200, 6))
    scenarios = drawn(market_with(history), "sigma_points", size=100)
    stage = scenarios.stages[0]
    assert "moments_missed" in note_kinds(scenarios)
    assert stage.probability.min() > 0
    covariance = np.cov(stage.returns.T, aweights=stage.probability, ddof=0)
    np.testing.assert_allclose(covariance, np.cov(history.T, ddof=0), atol=1e-14)


def test_too_few_sigma_points_are_refused(market):
    with pytest.raises(InputError, match="at least 25 outcomes"):
        drawn(market, "sigma_points", size=24)
