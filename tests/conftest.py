import gc
import os
import pickle
from pathlib import Path

import pytest

from ipo_core.market.synthetic import synthetic_market
from ipo_tasks.execution.pool import Pool

# The libraries make millions of lasting objects, which the collector would keep visiting.
gc.set_threshold(100_000)


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party test data, with data/, cases/ and experiments/ inside."""
    folder = os.environ.get("IPO_TEST_DATA")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("IPO_TEST_DATA does not name the folder of third-party test data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def market():
    return synthetic_market()


@pytest.fixture
def no_workers(monkeypatch):
    """Steps run in this process, since a worker is slow to start. They are pickled all the same."""

    def run(_, *call):
        function, *arguments = pickle.loads(pickle.dumps(call))
        return function(*arguments)

    monkeypatch.setattr(Pool, "warm", lambda *_: None)
    monkeypatch.setattr(Pool, "run", run)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process takes the tests that share servers. The others go file by file.

    Files that start servers are slow and go first, so that both processes end on short files.
    """
    slow_files = {item.path for item in items if item.get_closest_marker("servers")}

    def shares_servers(item):
        return "first_runs" in item.fixturenames

    items.sort(key=lambda item: (not shares_servers(item), item.path not in slow_files))
    for item in items:
        item.add_marker(pytest.mark.xdist_group("servers" if shares_servers(item) else item.path.stem))
