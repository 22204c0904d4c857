import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError

from ipo_core.errors import InputError
from ipo_core.market.synthetic import synthetic_tables
from ipo_core.scenarios import drawn as drawn_module
from ipo_core.scenarios import process
from ipo_core.scenarios.drawn import check_size
from tests.scenarios.support import KINDS, drawn, market_from, market_with, note_kinds


def test_finding_the_generators_imports_nothing_heavy():
    code = (
        "import sys; from ipo_core.scenarios import generator, generators; from ipo_core import settings;"
        "settings.kinds_in(generators, generator.Generator);"
        "print([m for m in ('arch', 'scipy.stats', 'pyvinecopulib', 'statsmodels') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "normal", "size": 10, "branching": [5]}, "not both"),
        ({"kind": "normal", "arbitrage": {"later_forwards": "parity"}}, "needs a tree"),
        ({"kind": "normal", "arbitrage": {"test": False, "redraws": 9}}, "no effect"),
        ({"kind": "bootstrap", "block": 3, "half_life": 10}, "cannot be combined"),
        ({"kind": "vine", "innovations": "t"}, "need margins: garch"),
        ({"kind": "vine", "margins": "garch", "half_life": 10}, "cannot be combined"),
    ],
)
def test_keys_that_would_be_ignored_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        KINDS[settings["kind"]](**settings)


def test_the_limit_counts_the_state_that_inner_nodes_carry():
    check_size((1000, 100, 10), variables=20)
    with pytest.raises(InputError, match="1,000,000 scenarios"):
        check_size((1000, 100, 10), variables=20, state=420)


def test_drawing_in_pieces_gives_the_same_tree_shape_and_law(monkeypatch):
    returns = 0.02 * np.random.default_rng(0).standard_t(6, (300, 2))
    whole = drawn(market_with(returns), "dcc_garch", branching=[7, 900]).stages[1]
    monkeypatch.setattr(process, "PIECE_VALUES", 1000)
    monkeypatch.setattr(drawn_module, "PIECE_VALUES", 1000)
    pieces = drawn(market_with(returns), "dcc_garch", branching=[7, 900]).stages[1]
    assert np.array_equal(pieces.parent, whole.parent)
    assert len(np.unique(pieces.returns[:, 0])) == 6300
    np.testing.assert_allclose(pieces.returns.std(axis=0), whole.returns.std(axis=0), rtol=0.06)


def test_an_asset_with_too_short_a_history_is_left_out_with_its_view():
    tables = synthetic_tables(periods=100, assets=4, currencies=2)
    tables["prices"].iloc[:60, 1] = np.nan
    market = market_from(tables)
    young, old = market.universe.assets[1], market.universe.assets[2]
    scenarios = drawn(market, "copula", window=80, expected_returns={young: 0.5, old: 1.01**12 - 1})
    assert scenarios.eligible.tolist() == [True, False, True, True]
    assert scenarios.stages[0].returns[:, 2].mean() == pytest.approx(0.01)


def test_blocks_are_runs_of_history_and_every_date_counts_alike():
    returns = np.random.default_rng(0).normal(0, 0.02, (12, 2))
    runs = (1 + returns) * (1 + np.roll(returns, -1, axis=0)) * (1 + np.roll(returns, -2, axis=0)) - 1
    draws = drawn(market_with(returns), "bootstrap", block=3, horizon=3, size=12000).stages[0].returns
    distances = np.abs(draws[:, None] - runs).max(axis=2)
    assert distances.min(axis=1).max() < 1e-12
    np.testing.assert_allclose(np.bincount(distances.argmin(axis=1)), 1000, atol=120)


def test_a_block_beyond_the_horizon_is_recorded_and_beyond_the_window_refused(market):
    assert "block_cut" in note_kinds(drawn(market, "bootstrap", block=3))
    with pytest.raises(InputError, match="exceed the window"):
        drawn(market, "bootstrap", block=30, window=24)


def test_sobol_points_come_far_closer_to_the_mean_than_random_ones(market):
    past = market.levels(240)
    mean = (past[1:] / past[:-1]).mean(axis=0) ** 3 - 1

    def error(sobol):
        stage = drawn(market, "normal", branching=[8, 1024], horizon=3, sobol=sobol).stages[1]
        return np.sqrt(((stage.mean(stage.returns) - mean) ** 2).mean())

    assert error(sobol=True) < error(sobol=False) / 8


@pytest.mark.parametrize("kind", ["historical", "bootstrap"])
def test_too_few_observations_to_show_every_risk_are_recorded(market, kind):
    assert "short_history" in note_kinds(drawn(market, kind, window=11))
    assert "short_history" not in note_kinds(drawn(market, kind, window=12))
    assert "short_history" not in note_kinds(drawn(market, kind, window=11, shrinkage="ledoit_wolf"))


def test_a_large_stage_without_a_free_node_is_not_drawn_again(monkeypatch):
    returns = np.random.default_rng(0).normal(0, 0.02, (100, 2))
    returns[:, 1] = returns[:, 0] + 0.001
    nodes, test = [], drawn_module.has_arbitrage
    monkeypatch.setattr(drawn_module, "has_arbitrage", lambda gains: nodes.append(len(gains)) or test(gains))
    scenarios = drawn(market_with(returns), "bootstrap", branching=[100, 4])
    assert nodes == [1, 1, 1, 1, 100]
    assert scenarios.tables["arbitrage"]["with_arbitrage"].tolist() == [1, 100]


def test_a_young_asset_cuts_the_default_window_only_to_sixty_returns_and_is_named():
    tables = synthetic_tables(periods=200, assets=4, currencies=2)
    tables["prices"].iloc[:-61, 1] = np.nan
    market = market_from(tables)
    (note,) = drawn(market, "historical").notes
    assert note.kind == "window_shortened" and f"60 returns of {market.universe.assets[1]}" in note.message
    assert not drawn(market, "historical", window=60).notes
    earlier = drawn(market, "historical", first_row=len(market.dates) - 2)
    assert earlier.window == len(market.dates) - 2 and earlier.eligible.tolist() == [True, False, True, True]
