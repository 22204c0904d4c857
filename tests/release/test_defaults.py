"""The defaults of version 0.2 reach every strategy of a sweep."""

import pytest

import ipo_core
from ipo_core.experiment.sweep import variants
from ipo_tasks.store.migrations.defaults import with_defaults_of_0_2

KINDS = {"scenarios.kind": ["normal", "factor_copula", "dcc_garch"]}


def migrated(sweep, model="mean_risk", scenarios="normal"):
    strategy = {"name": "s", "model": {"kind": model}, "scenarios": {"kind": scenarios}}
    given = {"data": {"synthetic": True, "base": "USD"}, "strategies": [strategy], "sweep": sweep}
    return variants(ipo_core.load_experiment(with_defaults_of_0_2(given)))


def test_each_swept_kind_gets_its_own():
    normal, factors, garch = (each.strategy.scenarios for each in migrated(KINDS, scenarios="dcc_garch"))
    assert (normal.kind, factors.volatility, factors.residuals) == ("normal", "constant", "independent")
    assert (garch.volatility, garch.garch_mean) == ("garch", "fitted")


def test_swept_blocks_get_them():
    sweep = {"model": ["risk_parity"], "backtest": [{"every": 2}], "forwards": [{"tenor": None}]}
    (only,) = migrated(sweep)
    assert (only.strategy.model.method, only.experiment.backtest.lag) == ("least_squares", 0)
    assert only.forwards.tenor == "next_decision"


def test_kinds_after_a_swept_seed_are_refused_only_if_their_defaults_differ():
    same = migrated({"seed": [1, 2], "scenarios.kind": ["normal", "bootstrap"]}, "risk_parity")
    assert [each.strategy.model.method for each in same] == ["least_squares"] * 4
    with pytest.raises(ipo_core.InputError, match="Reproduce it with that version"):
        migrated({"seed": [1, 2]} | KINDS)
