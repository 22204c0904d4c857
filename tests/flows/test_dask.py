import json
from collections import Counter

import pytest

import ipo_core
from tests.flows.driving import (
    DRAWN,
    Process,
    all_task_runs,
    assert_holds,
    environment,
    free_port,
    ipo,
    record_of,
)

pytestmark = pytest.mark.servers


def test_a_scheduler_and_two_workers_give_the_librarys_numbers(up, own, tmp_path):
    distributed = pytest.importorskip("distributed")
    pytest.importorskip("prefect_dask")
    # A user's rule and generator, and scenarios that travel as files.
    drawn = {"name": "drawn", "model": "mean_risk", "scenarios": DRAWN}
    own.write_text(f"{own.read_text()}  - {json.dumps(drawn)}\n")
    port, out = free_port(), tmp_path / "out"
    address, env = f"tcp://127.0.0.1:{port}", environment(up.home, PREFECT_HOME=tmp_path / "prefect")
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["dask", "worker", address, "--nthreads", 1, "--no-nanny", *loopback]
    with (
        Process(["dask", "scheduler", "--port", port, *loopback], env, tmp_path),
        Process(worker, env, tmp_path),
        Process(worker, env, tmp_path),
        distributed.Client(address, timeout=300, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=300)
        ipo(up.home, "backtest", own, "--out", out, "--dask", address, "--fresh")
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert_holds(out, ipo_core.run_backtest(ipo_core.load_experiment(own)))
    tasks = all_task_runs(up.prefect, record_of(up.home, out)["prefect_run"], 6)
    kinds = Counter(task.name.split()[0] for task in tasks)
    assert kinds["backtest"] == 6 and kinds["draw"] and all(task.state_type == "COMPLETED" for task in tasks)
    assert sum(executed.values()) == kinds["backtest"] + kinds["draw"] and all(executed.values())
