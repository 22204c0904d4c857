"""The shared experiments against the answers of a separate, literal implementation."""

import numpy as np
import pandas as pd
import pytest

import ipo_core


def expected(file):
    table = pd.read_csv(file.with_name("expected.csv"), dtype={"value": str})
    rows = table[table.experiment == file.name]
    assert len(rows)
    return rows


@pytest.mark.parametrize(
    "name",
    [
        *("experiments/ledger", "fund/hedge-programmes", "fund/yearly-rebalance", "fund/pension-flows"),
        *("instruments/option-programmes", "instruments/option-programmes-yen"),
    ],
)
def test_backtest(shared, name):
    file = shared / f"{name}.yaml"
    final = ipo_core.run_backtest(ipo_core.load_experiment(file)).wealth.groupby("strategy").last()
    for row in expected(file).itertuples():
        found = final.loc[row.strategy, row.quantity.removeprefix("final_")]
        assert found == pytest.approx(float(row.value), rel=1e-10, abs=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        *(f"experiments/{name}" for name in ("cvar", "allocation", "overlay", "cardinality", "tree")),
        *(f"fund/{name}" for name in ("quoted", "relative", "long-short", "measures")),
        "instruments/option",
    ],
)
def test_frontier(shared, name):
    file = shared / f"{name}-frontier.yaml"
    frontier, rows = ipo_core.run_frontier(ipo_core.load_experiment(file)).frontier, expected(file)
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
