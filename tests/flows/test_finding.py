"""A run is found again: by its label, and at its report's address."""

import pytest
from starlette.responses import PlainTextResponse
from starlette.testclient import TestClient
from typer.testing import CliRunner

from ipo_flows.cli import app
from ipo_flows.servers.reports import Reports
from ipo_tasks.store import records
from tests.flows.driving import write_study


@pytest.fixture
def two_runs(tmp_path, monkeypatch, no_workers):
    """Of one experiment and into one folder, the later first."""
    monkeypatch.setenv("IPO_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("COLUMNS", "400")
    for name, label in (("older", "March [board]"), ("newer", "June board")):
        file = write_study(tmp_path / "study", strategies=[{"name": name, "model": "equal_weight"}])
        ipo("backtest", file, "--quick", "--workers", 1, "--out", tmp_path / "out", "--label", label)
    return records.history()


def ipo(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).output


def test_runs_are_searched_by_their_words_and_named_by_their_labels(two_runs, tmp_path):
    june, march = two_runs
    found = ipo("runs", "march", "backtest")
    assert march.id in found and "March [board]" in found and june.id not in found
    assert str(march.result) in found and str(tmp_path / "out") in ipo("runs", "june")
    assert all(record.id in ipo("runs", "BOARD") for record in two_runs)
    assert "No run has" in ipo("runs", "march", "frontier")
    assert "older" in ipo("compare", "March [board]", "June board")


def test_an_address_keeps_its_runs_report_and_opens_nothing_else(two_runs):
    site = TestClient(Reports(PlainTextResponse("the dashboard")))
    for record, own, other in zip(two_runs, ("“newer”", "“older”"), ("“older”", "“newer”"), strict=True):
        page = site.get(f"/ipo/runs/{record.id}").text
        assert own in page and other not in page
        assert site.get(f"/ipo/runs/{record.id}/results.xlsx").content.startswith(b"PK")
    for path in ("20200101-000000-abcdef/", f"{record.id}/manifest.json", f"{record.id}/%2e%2e/run.json"):
        assert site.get(f"/ipo/runs/{path}").status_code == 404
    assert site.get("/").text == "the dashboard"
