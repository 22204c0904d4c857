import pytest

from ipo_core.plugins import defining


@pytest.fixture(autouse=True)
def no_definitions_leak(monkeypatch):
    monkeypatch.setattr(defining, "_IN_THIS_PROCESS", {})
