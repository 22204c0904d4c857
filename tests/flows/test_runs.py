import os
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.market.spreadsheet import csv_text
from ipo_core.runs.real_book import synthetic_holdings
from ipo_core.study.preparation import prepare
from ipo_tasks.results import read_result
from tests.flows.driving import (
    ODD_NAME,
    all_task_runs,
    assert_holds,
    flow_state,
    ipo,
    mlflow_runs,
    prefect_client,
    read_csv,
    record_of,
    task_runs,
    write_market,
    write_study,
)
from tests.support import replay, weights_from_rows

pytestmark = pytest.mark.servers


def test_two_first_runs_at_once_give_the_librarys_numbers(first_runs, study):
    assert_holds(first_runs.folder / "mine", study.backtest)
    assert ODD_NAME in first_runs.backtest
    assert sorted(os.listdir(first_runs.folder)) == ["home", "ipo-demo", "mine"]


def test_the_table_and_the_files_come_before_the_records(first_runs):
    said = first_runs.backtest
    assert said.index("Backtest: ") < said.index("Results  ") < said.index("MLflow   logged")
    assert said.count("Backtest: ") == 1 and "from the cache" not in said


def test_the_demo_is_labelled_synthetic(first_runs):
    assert first_runs.demo.count("(synthetic data") == 2
    for job, table in (("frontier", "frontier"), ("backtest", "wealth")):
        out = first_runs.folder / "ipo-demo" / job
        assert read_result(out).manifest["synthetic"]
        assert "Synthetic data" in (out / "report.html").read_text()
        assert read_csv(out / f"{table}.csv")["strategy"].nunique() == 4


def test_prefect_has_every_task_of_a_run_made_before_it_was_up(up, first_runs):
    from prefect.client.schemas.filters import ArtifactFilter

    run = record_of(up.home, first_runs.folder / "mine")["prefect_run"]
    assert flow_state(up.prefect, run).is_completed()
    tasks = task_runs(up.prefect, run)
    assert all(task.state_type == "COMPLETED" for task in tasks)
    names = [task.name for task in tasks]
    assert {f"backtest {ODD_NAME}", "backtest unhedged", "backtest equal"} <= set(names)
    # Forty dates, drawn once for both of the strategies that use them.
    assert sum(name.startswith("draw copula, 20") for name in names) == 4
    with prefect_client(up.prefect) as client:
        found = client.read_artifacts(artifact_filter=ArtifactFilter(flow_run_id={"any_": [run]}))
    assert [artifact.data for artifact in found if artifact.type == "progress"] == [100]
    (summary,) = (artifact.data for artifact in found if artifact.key == "backtest-summary")
    assert "| unhedged |" in summary and "<i>" not in summary and "/#/experiments/" in summary


def test_mlflow_has_a_parent_and_a_child_for_each_strategy(up, first_runs, study):
    client, parent, children = mlflow_runs(up.mlflow, record_of(up.home, first_runs.folder / "mine"))
    assert set(children) == {"unhedged", ODD_NAME, "equal"}
    assert {run.info.status for run in (parent, *children.values())} == {"FINISHED"}
    assert {"wealth.csv", "report.html", "charts"} <= {
        a.path for a in client.list_artifacts(parent.info.run_id)
    }
    child, metrics, wealth = children[ODD_NAME], study.backtest.metrics, study.backtest.wealth
    assert child.data.params["scenarios.kind"] == "copula" and child.data.params["costs.asset"] == "0.0005"
    assert child.data.tags["ipo.data_digest"] == study.backtest.study.cases[0].market.digest
    assert child.data.tags["version.numpy"] == np.__version__
    expected = metrics[metrics["strategy"] == ODD_NAME].set_index("metric")["value"]
    assert child.data.metrics["sharpe"] == expected["sharpe"]
    curve = sorted(client.get_metric_history(child.info.run_id, "wealth"), key=lambda point: point.step)
    assert [point.value for point in curve] == list(wealth.loc[wealth["strategy"] == ODD_NAME, "wealth"])


def test_the_real_backtest_equals_the_library_and_a_replay(shared, quick, tmp_path):
    file, out = shared / "experiments/cvar-backtest.yaml", tmp_path / "out"
    assert quick("backtest", file).exit_code == 0
    experiment = ipo_core.load_experiment(file)
    assert_holds(out, ipo_core.run_backtest(experiment))
    positions, wealth = read_csv(out / "positions.csv"), read_csv(out / "wealth.csv")
    for case in prepare(experiment, "backtest").cases:
        rows = {str(date): row for row, date in enumerate(case.market.dates)}
        book = {
            rows[date]: weights_from_rows(case.market.universe, held[["kind", "name", "weight"]].to_numpy())
            for date, held in positions[positions["strategy"] == case.name].groupby("date")
        }
        assert len(book) == 269
        replayed = replay(case.market, case.costs, book, case.last_row).wealth
        assert replayed == pytest.approx(wealth.loc[wealth["strategy"] == case.name, "wealth"], abs=1e-9)


def test_a_frontier_is_cached_compared_and_reproduced(up, beside_up, inside, tmp_path):
    file = write_study(tmp_path / "frontiers", frontier={"points": 30})
    first, second = tmp_path / "first", tmp_path / "second"
    told = beside_up("frontier", file, "--out", first, "--workers", 1)
    assert "from the cache" not in told and up.mlflow.url in told and up.mlflow.token not in told
    assert_holds(first, ipo_core.run_frontier(ipo_core.load_experiment(file)))

    assert "tasks from the cache" in beside_up("frontier", file, "--out", second)
    assert read_result(second).table("frontier").equals(read_result(first).table("frontier"))
    tasks = all_task_runs(up.prefect, record_of(up.home, second)["prefect_run"], 7)
    assert Counter((task.name.split()[0], task.state.name) for task in tasks) == {
        ("frontier", "Cached"): 3,
        ("points", "Cached"): 4,
    }

    write_market(file.parent / "market", seed=1)
    assert "from the cache" not in beside_up("frontier", file, "--out", second, "--workers", 1, "--quick")
    assert_holds(second, ipo_core.run_frontier(ipo_core.load_experiment(file)))

    runs = [record_of(up.home, out)["id"] for out in (first, second)]
    assert all(run in inside(up.home, "runs") for run in runs)
    compared = inside(up.home, "compare", runs[0][-6:], second)
    risk = read_result(first).table("frontier").query("strategy == 'unhedged'")["risk"].min()
    assert re.search(rf"unhedged +1 +{risk:.4g}", compared) and re.search(r"^data +\w{12} to", compared, re.M)
    assert f"{up.mlflow.url}/#/experiments/" in compared

    told = beside_up("reproduce", runs[0], "--workers", 1)
    assert f"match those of {runs[0]} exactly" in told and "market has changed" in told
    assert "from the cache" not in told


def test_scenarios_equal_the_librarys_on_a_server_whose_address_holds_the_password(up, tmp_path):
    file = write_study(tmp_path / "sets", stability={"sizes": [50, 100], "draws": 2, "reference_size": 400})
    api, home, out = f"{up.prefect.url}/api", tmp_path / "home", tmp_path / "out"
    escaped = "".join(f"%{ord(letter):x}" for letter in up.prefect.token)
    servers = {"MLFLOW_TRACKING_URI": up.mlflow.url, "MLFLOW_TRACKING_TOKEN": up.mlflow.token}
    servers["PREFECT_API_URL"] = api.replace("//", f"//ipo:{escaped}@")
    told = ipo(home, "scenarios", file, "--out", out, "--stability", **servers)
    assert_holds(out, ipo_core.run_scenarios(ipo_core.load_experiment(file)))
    assert len(read_csv(out / "stability.csv"))
    record = record_of(home, out)
    assert f"recorded at {api}" in told and "ipo:" not in told and record["logged"]
    assert {task.state_type for task in all_task_runs(up.prefect, record["prefect_run"], 6)} == {"COMPLETED"}


def test_rebalance_writes_orders_and_reproduces_without_the_holdings_file(up, beside_up, tmp_path):
    file = write_study(tmp_path / "book", data={"synthetic": True, "base": "USD"})
    holdings, out = tmp_path / "holdings.csv", tmp_path / "out"
    holdings.write_text(csv_text(synthetic_holdings()))
    beside_up(
        "rebalance", file, "--holdings", holdings, "--strategy", "equal", "--raise", "2e6", "--out", out
    )
    assert len(pd.read_csv(out / "orders.csv")) and (out / "report.html").exists()
    assert pd.read_csv(out / "decisions.csv").flow.item() == -2e6
    record = record_of(up.home, out)
    (artifacts,) = up.home.glob(f"mlflow/artifacts/*/{record['mlflow_run']}/artifacts")
    copies = [*up.home.glob(f"runs/{record['id']}/result/*"), *up.home.glob("inputs/*/holdings.csv")]
    assert not [path for path in (out, *out.iterdir(), artifacts, *copies) if path.stat().st_mode & 0o077]
    holdings.unlink()
    assert "exactly" in beside_up("reproduce", out)


def test_a_second_up_is_refused(up, inside):
    with pytest.raises(ipo_core.InputError, match=f"already running .* at {up.prefect.url}"):
        inside(up.home, "up")
