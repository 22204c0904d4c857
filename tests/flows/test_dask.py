import pytest

import ipo_core
from tests.flows.driving import (
    Process,
    assert_holds,
    environment,
    free_port,
    ipo,
    record_of,
    task_runs,
)

pytestmark = pytest.mark.servers


def test_a_scheduler_and_two_workers_give_the_librarys_numbers(up, study, own, tmp_path):
    distributed = pytest.importorskip("distributed")
    pytest.importorskip("prefect_dask")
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
        ipo(up.home, "backtest", study.file, "--out", out, "--dask", address, "--fresh")
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
        ipo(up.home, "backtest", own, "--out", tmp_path / "own", "--dask", address)
    assert_holds(out, study.backtest)
    assert_holds(tmp_path / "own", ipo_core.run_backtest(ipo_core.load_experiment(own)))
    assert sum(executed.values()) == 7 and all(executed.values())
    tasks = task_runs(up.prefect, record_of(up.home, out)["prefect_run"])
    assert len(tasks) == 15 and all(task.state_type == "COMPLETED" for task in tasks)
