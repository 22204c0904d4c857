"""What the release stored still opens.

The archive holds a synthetic market with its origin.json, a result folder and a home with three runs, all in
format version 1. Only the reports and charts were taken out, for their size.
"""

import json
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from ipo_flows.cli import app
from ipo_tasks.results import read_result
from ipo_tasks.store import records
from tests.flows.driving import ipo


@pytest.fixture
def stored(tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name("stored-v1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setenv("IPO_HOME", str(tmp_path / "home"))
    return tmp_path


def test_a_result_folder_opens_whole(stored):
    result = read_result(stored / "backtest")
    assert result.manifest["format_version"] == 1
    assert {name: len(table) for name, table in result.tables.items()} == result.manifest["tables"]
    written = pd.read_csv(stored / "backtest/wealth.csv")
    assert result.table("wealth").wealth.tolist() == pytest.approx(written.wealth.tolist(), rel=1e-15)


def test_the_history_opens_whole(stored):
    history = records.history()
    assert [record.job for record in history] == ["rebalance", "backtest", "frontier"]
    for record in history:
        written = json.loads((record.folder / "run.json").read_text())
        assert {key: getattr(record, key) for key in written} == written
    shown = CliRunner().invoke(app, ["compare", history[1].id, history[2].id], catch_exceptions=False)
    assert shown.exit_code == 0 and "cvar" in shown.output


@pytest.mark.servers
def test_a_stored_backtest_is_reproduced(stored):
    assert "The numbers match" in ipo(stored / "home", "reproduce", stored / "backtest")


def test_an_import_knows_the_files_that_an_earlier_one_wrote(stored):
    """Only origin.json shows that benchmark.csv was imported, and so may be removed."""
    prices = (stored / "market/prices.csv").read_text()
    sources = stored / "sources.yaml"
    sources.write_text(sources.read_text().partition("benchmark:")[0])
    words = ["data", "import", str(sources), "--out", str(stored / "market"), "--overwrite"]
    assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 0
    assert not (stored / "market/benchmark.csv").exists()
    assert (stored / "market/prices.csv").read_text() == prices
