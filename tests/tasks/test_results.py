import pandas as pd
import pytest

import ipo_core
from ipo_tasks.results import read_result, save_result
from tests.support import experiment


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
