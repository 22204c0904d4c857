import pytest

import ipo_core
from ipo_core.models.base import holding_period
from tests.support import COSTS, experiment


@pytest.mark.parametrize(
    ("model", "programs"),
    [
        ({"kind": "mean_risk"}, 1),
        ({"kind": "mean_risk", "approach": "two_step"}, 2),
        ({"kind": "risk_parity", "hedge_ratio": 0.5}, 1),
        ({"kind": "risk_parity"}, 1),
    ],
)
def test_rows_are_built_for_the_first_purchase_and_once_for_all_later_dates(model, programs, monkeypatch):
    calls, build = [], holding_period.add_portfolio
    monkeypatch.setattr(holding_period, "add_portfolio", lambda *a, **k: calls.append(a) or build(*a, **k))
    result = ipo_core.run_backtest(experiment(model, costs=COSTS, backtest={"start": "2023-01-31"}))
    assert (len(result.decisions), len(calls)) == (11, 2 * programs)
