"""The shared experiments against the answers of a separate, literal implementation."""

import numpy as np
import pandas as pd
import pytest

import ipo_core


def expected(shared, name):
    table = pd.read_csv(shared / "experiments/expected.csv", dtype={"value": str})
    rows = table[table.experiment == name]
    assert len(rows)
    return rows


def test_ledger(shared):
    wealth = ipo_core.run_backtest(ipo_core.load_experiment(shared / "experiments/ledger.yaml")).wealth
    final = wealth.groupby("strategy").wealth.last()
    for row in expected(shared, "ledger.yaml").itertuples():
        assert final[row.strategy] == pytest.approx(float(row.value), abs=1e-9)


@pytest.mark.parametrize("name", ["cvar", "allocation", "overlay", "cardinality", "tree"])
def test_frontier(shared, name):
    file = f"{name}-frontier.yaml"
    frontier = ipo_core.run_frontier(ipo_core.load_experiment(shared / "experiments" / file)).frontier
    rows = expected(shared, file)
    assert len(frontier) == len(rows)
    for row in rows.itertuples():
        own = frontier[frontier.strategy == row.strategy]
        point = own[np.isclose(own.target, row.target, equal_nan=True)].squeeze()
        if row.value == "infeasible":
            assert point.status == "infeasible"
        elif row.strategy == "genetic":
            assert float(row.value) - 1e-6 <= point.risk <= float(row.value) * 1.005
        else:
            assert (point.status, point.risk) == ("optimal", pytest.approx(float(row.value), abs=1e-6))
