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
