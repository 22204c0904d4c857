"""Quick runs, and the order in which any run shows, writes and records."""

import ipo_core
from ipo_core.runs.steps import Step
from ipo_flows.running.delivery import deliver
from ipo_flows.running.pool_executor import PoolExecutor
from ipo_flows.running.run import Display, prepare_run
from ipo_tasks.results import read_result
from ipo_tasks.store import records
from tests.flows.driving import assert_holds, ipo, record_of, write_study


def test_a_quick_run_has_the_same_result_and_touches_neither_prefect_nor_mlflow(study, inside, tmp_path):
    home, out = tmp_path / "home", tmp_path / "out"
    # No child process may take it for the library of that name.
    (tmp_path / "random.py").write_text("raise SystemExit('shadowed')")
    told = ipo(home, "backtest", study.file, "--out", out, "--quick")
    assert_holds(out, study.backtest)
    assert "MLflow" not in told and "shadowed" not in told and (out / "report.html").exists()
    assert not (home / "prefect").exists() and not (home / "mlflow").exists()
    assert record_of(home, out)["status"] == "completed"
    assert "nothing to log" in inside(home, "sync")


class Counting:
    """A pool in this process, which lists the kinds of its steps."""

    size = 1

    def __init__(self):
        self.kinds = []

    def run(self, call, step: Step):
        self.kinds.append(step.kind)
        return call(step)


class Watching(Display):
    def __init__(self):
        self.shares, self.seen = [], []

    def progress(self, stage, share):
        self.shares.append(share)

    def headline(self, run):
        self.seen.append(("headline", run.out.exists()))

    def written(self, run):
        self.seen.append(("written", run.out.exists()))


def test_scenarios_are_drawn_once_the_headline_precedes_the_files_and_a_second_run_does_no_work(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("IPO_HOME", str(tmp_path / "home"))
    experiment = ipo_core.load_experiment(write_study(tmp_path / "study", backtest={"start": "2010-12-31"}))
    expected = ipo_core.run_backtest(experiment).wealth
    # Two strategies share two blocks of dates.
    for out, kinds, cached in (("first", ["draw"] * 2 + ["backtest"] * 3, 0), ("second", [], 3)):
        run, pool, display = prepare_run("backtest", experiment, tmp_path / out), Counting(), Watching()
        with records.recording(run.record):
            deliver(run, PoolExecutor(run, pool, display, fresh=False), display)
        assert (pool.kinds, run.cached) == (kinds, cached)
        assert display.seen == [("headline", False), ("written", True)]
        assert all(0 <= share < 1 for share in display.shares)
        assert read_result(tmp_path / out).table("wealth").equals(expected)


def test_the_tables_are_written_even_if_the_report_fails(quick, tmp_path, monkeypatch):
    monkeypatch.setattr("ipo_core.report.render", lambda *given, **named: 1 / 0)
    study = write_study(tmp_path / "study", strategies=[{"name": "equal", "model": "equal_weight"}])
    assert "The report failed: ZeroDivisionError" in str(quick("backtest", study).exception)
    stored = read_result(tmp_path / "out")
    assert len(stored.table("wealth")) and not stored.manifest["complete"]
    assert records.history()[0].status == "partial"
