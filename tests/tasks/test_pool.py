import os
from functools import partial

import pytest

from ipo_core.errors import InputError
from ipo_core.experiment.loading import load_experiment
from ipo_tasks.execution.pool import Pool, WorkerLost
from ipo_tasks.execution.ticks import tick


def test_a_worker_survives_noise_and_errors_and_is_replaced_when_it_dies():
    ticks = []
    with Pool(1) as pool:
        run = partial(pool.run, tick=lambda: ticks.append(1))
        first = run(os.getpid)
        assert run(partial(os.write, 1, b"a solver's banner")) == 17
        run(tick)
        with pytest.raises(InputError, match=r"gone\.yaml"):
            run(partial(load_experiment, "gone.yaml"))
        assert run(os.getpid) == first != os.getpid() and ticks == [1]
        assert run(partial(os.getenv, "OPENBLAS_NUM_THREADS")) == "1"
        with pytest.raises(WorkerLost, match="status 7"):
            run(partial(os._exit, 7))
        assert run(os.getpid) != first
