import pandas as pd
import pytest

import ipo_core
from ipo_tasks.results import read_result, save_result
from tests.support import HISTORY, experiment


def test_a_librarys_result_is_saved_and_read_back_whole(tmp_path):
    result = ipo_core.run_backtest(experiment("equal_weight", None, backtest={"start": "2022-12-31"}))
    (tmp_path / "wealth.csv").write_text("mine")
    with pytest.warns(UserWarning, match="in the way"):
        save_result(result, tmp_path)
    stored = read_result(tmp_path)
    assert (tmp_path / "wealth.kept-1.csv").read_text() == "mine" and (tmp_path / "report.html").exists()
    assert list(stored.tables) == list(result.tables)
    for name in ("wealth", "positions", "metrics"):
        pd.testing.assert_frame_equal(stored.table(name), result.tables[name])
    assert (
        ipo_core.load_experiment(stored.manifest["settings"]).to_dict() == result.study.experiment.to_dict()
    )


def test_a_sweep_that_is_compressed_and_written_in_batches_gives_the_same_files(tmp_path, monkeypatch):
    unhedged = {"name": "unhedged", "model": "equal_weight"}
    optimised = {"name": "cvar", "model": "mean_risk", "scenarios": HISTORY, "mandate": {"max_weight": 0.3}}
    hedged = {"name": "hedged", "model": {"kind": "equal_weight", "hedge_ratio": 0.5}}
    keys = {"backtest": {"start": "2023-06-30"}, "benchmark": {"weights": {"equity": 1}}}
    study = experiment(
        "equal_weight", strategies=[unhedged, optimised, hedged], sweep={"seed": [1, 2]}, **keys
    )
    whole = save_result(ipo_core.run_backtest(study), tmp_path / "whole")
    for module in ("study.lazy", "runs.backtest"):
        monkeypatch.setattr(f"ipo_core.{module}.BATCH", 1)
    result = ipo_core.run_backtest(study)
    assert len(list(result.tables.parts("positions"))) == 6
    batched = save_result(result, tmp_path / "batched")
    assert {"risk_by_group", "active_weights", "contracts"} <= set(whole.tables)
    for name, table in whole.tables.items():
        pd.testing.assert_frame_equal(batched.table(name), table, check_exact=True)
    for file in (*whole.folder.glob("*.csv"), whole.folder / "report.html"):
        assert (batched.folder / file.name).read_bytes() == file.read_bytes(), file.name
