import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ipo_core.errors import InputError
from ipo_core.experiment.loading import load_experiment
from ipo_tasks.execution.pool import Pool, WorkerLost


def test_a_worker_survives_noise_and_errors_and_its_death_costs_no_other_task(home, tmp_path):
    started, ended = tmp_path / "started", tmp_path / "ended"

    def wait():
        started.touch()
        while not ended.exists():
            time.sleep(0.01)
        return os.getpid()

    with Pool(2) as pool, ThreadPoolExecutor(1) as thread:
        first = pool.run(os.getpid)
        assert pool.run(os.write, 1, b"a solver's banner") == 17
        assert (home / "logs/workers.log").read_text() == "a solver's banner"
        with pytest.raises(InputError, match=r"gone\.yaml"):
            pool.run(load_experiment, "gone.yaml")
        assert pool.run(os.getenv, "OPENBLAS_NUM_THREADS") == "1"
        waiting = thread.submit(pool.run, wait)
        while not started.exists():
            time.sleep(0.01)
        try:
            with pytest.raises(WorkerLost, match="fewer --workers"):
                pool.run(os._exit, 7)
        finally:
            ended.touch()
        assert waiting.result() == first != os.getpid()
