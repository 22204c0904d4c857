"""Tuning from the command line: the cache, failures, and the count of trials."""

import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import ipo_core
from ipo_flows.cli import app
from ipo_tasks.store import records, trials
from ipo_tasks.store.result_folder import read_result

EQUAL = {"name": "equal", "model": "equal_weight"}


@pytest.fixture
def ipo(tmp_path, monkeypatch, no_workers):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPO_HOME", str(tmp_path / "home"))

    def run(caps, *words, **evaluation):
        tuned = {
            "name": "tuned",
            "scenarios": {"kind": "normal", "window": 24, "size": 40},
            "model": {"kind": "mean_risk", "risk": "variance"},
            "tune": {"grid": {"mandate.max_weight": caps}, "window": 6, "every": "quarter"},
        }
        keys = {"data": {"synthetic": True, "base": "USD"}, "backtest": {"start": "2022-06-30"}}
        keys |= {"strategies": [tuned, EQUAL], "evaluation": {"holdout": 1} | evaluation}
        (tmp_path / "s.yaml").write_text(yaml.safe_dump(keys))
        return CliRunner().invoke(app, [*(words or ["backtest"]), "s.yaml", "--quick", "--out", "out"])

    return run


def test_candidates_are_cached_and_counted_once(ipo, tmp_path):
    assert "3 distinct trials in 1 backtest." in ipo([0.2, 1]).output
    stored, direct = read_result("out"), ipo_core.run_backtest(ipo_core.load_experiment("s.yaml"))
    for name in ("choices", "wealth", "tuning", "candidates"):
        pd.testing.assert_frame_equal(stored.table(name), direct.tables[name], check_dtype=False)
    wider = ipo([0.2, 0.3, 1]).output
    assert "4 distinct trials in 2 backtests." in wider and "of its tasks from the cache" in wider
    ipo([0.2, 1], open_holdout=True)
    assert "Its holdout has been opened once." in (tmp_path / "out/report.html").read_text()
    assert "opened 2 times" in ipo([0.2, 1], open_holdout=True).output
    assert [each[1:] for each in trials.tallies()] == [(4, 4, 2)]


def test_a_candidate_that_fails_stops_only_its_strategy(ipo):
    done = ipo([0.01, 1])
    assert done.exception.exit_status == 3 and "tuned[mandate.max_weight=0.01]" in done.output
    assert set(read_result("out").table("wealth").strategy) == {"equal"}
    assert records.history()[0].status == "partial"


def test_orders_fan_their_candidates_out(ipo, tmp_path):
    (tmp_path / "book.csv").write_text("kind,name,amount\ncash,USD,1000000\n")
    words = "rebalance", "--holdings", "book.csv", "--strategy", "tuned"
    assert ipo([0.2, 1], *words).exit_code == 0 and len(read_result("out").table("choices")) == 1
    assert "2 of its tasks from the cache" in ipo([0.2, 1], *words).output
