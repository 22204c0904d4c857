import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_tasks.store.migrations.keys import with_todays_keys

TREE = {"kind": "normal", "window": 60, "branching": [3, 3], "arbitrage": {"test": False}}
FLOWS = [{"stage": 1, "amount": -0.02}]


def stored(model, scenarios=TREE, **keys):
    strategies = [{"name": "s", "model": model, "scenarios": scenarios}]
    return {"data": {"synthetic": True, "base": "USD"}, "strategies": strategies, **keys}


def run(settings):
    return ipo_core.run_frontier(ipo_core.load_experiment(settings | {"frontier": {"targets": [None]}}))


@pytest.mark.parametrize(
    ("settings", "remark"),
    [
        (stored({"kind": "multistage", "cash_flows": FLOWS}), "`cash_flows`"),
        (stored({"kind": "multistage"}, sweep={"model.cash_flows": [[], FLOWS]}), "`cash_flows`"),
        (
            stored({"kind": "mean_risk"}, sweep={"model": [{"kind": "multistage", "cash_flows": FLOWS}]}),
            "paid",
        ),
        (stored({"kind": "mean_risk", "max_risk": 5.0}), "over 100%"),
        (stored({"kind": "mean_risk"}, sweep={"model.max_risk": [0.5, 5, 10]}), "over 100%"),
    ],
)
def test_refused_settings_run_with_a_remark(settings, remark):
    migrated, (found,) = with_todays_keys(settings)
    assert remark in found and (run(migrated).frontier.status == "optimal").all()
    with pytest.raises(InputError):
        run(settings)


@pytest.mark.parametrize(
    ("settings", "remarks"),
    [
        (stored({"kind": "chance", "method": "alternating"}), 1),
        (stored({"kind": "mean_risk"}, TREE | {"expected_returns": {"equity": 0.05}}), 1),
        (stored({"kind": "mean_risk"}, {"kind": "historical", "expected_returns": {"equity": 0.05}}), 0),
        (stored({"kind": "mean_risk", "max_risk": 0.05}), 0),
        (stored({"kind": "users_own", "cash_flows": 3}, None), 0),
    ],
)
def test_other_settings_stay_and_get_a_remark_only_if_their_numbers_move(settings, remarks):
    migrated, found = with_todays_keys(settings)
    assert migrated == settings and len(found) == remarks
