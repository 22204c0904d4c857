import os
from pathlib import Path

import pytest

from ipo_core.market.synthetic import synthetic_market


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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process takes the tests that share servers, and starts on them first. Others go file by file."""

    def shares_servers(item):
        return item.path.parent.name == "flows" and item.get_closest_marker("servers") is not None

    items.sort(key=lambda item: not shares_servers(item))
    for item in items:
        item.add_marker(pytest.mark.xdist_group("servers" if shares_servers(item) else item.path.stem))
