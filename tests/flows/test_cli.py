import subprocess
import sys

import pytest

from ipo_core.errors import InputError
from ipo_flows.running.plan import plan_for, read_experiment
from tests.flows.driving import CVAR, HISTORY, environment, ipo, write_study

HEAVY = ("prefect", "mlflow", "cvxpy", "arch", "scipy.stats", "pyvinecopulib", "plotly", "matplotlib")
WATCHED = f"""
import sys
from ipo_flows.cli import main
try:
    main()
finally:
    print("loaded:", [name for name in {HEAVY} if name in sys.modules])
"""
TOO_LONG = {"name": "a", "model": CVAR, "scenarios": {"kind": "historical", "window": 500}}


def watched(home, *arguments):
    command = [sys.executable, "-c", WATCHED, *map(str, arguments)]
    done = subprocess.run(command, env=environment(home), cwd=home.parent, capture_output=True, text=True)
    assert "loaded: []" in done.stdout
    return done


def test_help_loads_nothing_heavy(tmp_path):
    done = watched(tmp_path / "home", "--help")
    assert done.returncode == 0 and all(name in done.stdout for name in ("demo", "rebalance", "up", "data"))


@pytest.mark.parametrize(
    ("keys", "flags", "message"),
    [
        ({"cots": {}}, [], "Did you mean 'costs'"),
        ({"strategies": [TOO_LONG], "backtest": {"start": "2010-01-31"}}, [], "Shorten the window"),
        ({}, ["--quick", "--dask", "tcp://127.0.0.1:1"], "Drop one"),
        ({}, ["--data", "nowhere"], "no such folder"),
        ({}, ["--out", "study/study.yaml"], "Give --out a folder"),
    ],
)
def test_bad_input_exits_2_before_anything_starts(tmp_path, keys, flags, message):
    done = watched(tmp_path / "home", "backtest", write_study(tmp_path / "study", **keys), *flags)
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["study"]


def test_bad_input_stops_the_workers_that_were_started_early(tmp_path):
    (tmp_path / "home").mkdir()
    said = ipo(tmp_path / "home", "backtest", write_study(tmp_path / "study", cots={}), status=2)
    assert "Did you mean 'costs'" in said and (tmp_path / "home/logs/workers.log").exists()


def test_an_empty_home_has_no_runs(tmp_path):
    assert "no runs yet" in ipo(tmp_path / "home", "runs")
    assert "No run" in ipo(tmp_path / "home", "compare", "last", status=2)
    assert "0 pieces" in ipo(tmp_path / "home", "cache", "clear")


@pytest.mark.parametrize("job", ["frontier", "backtest", "scenarios", "rebalance"])
def test_a_forms_defaults_make_a_plan(tmp_path, monkeypatch, job):
    monkeypatch.setenv("IPO_HOME", str(tmp_path))
    options = {"holdings": "", "strategy": "", "max_age": None} if job == "rebalance" else {}
    assert plan_for(job, read_experiment(""), "", **options).study.synthetic


def test_a_form_takes_pasted_yaml_and_places_its_mistakes():
    pasted = "data: {synthetic: true, base: GBP}\nstrategies: [{name: a, model: equal_weight}]"
    assert read_experiment(pasted).data.base == "GBP"
    with pytest.raises(InputError, match="line 3, sed"):
        read_experiment(f"{pasted}\nsed: 1")


def test_a_long_table_says_how_many_rows_there_are_and_where(tmp_path):
    strategies = [{"name": "equal", "model": "equal_weight", "scenarios": HISTORY}]
    sweep = {"model.hedge_ratio": [step / 201 for step in range(201)]}
    study = write_study(tmp_path / "study", strategies=strategies, sweep=sweep)
    said = ipo(tmp_path / "home", "frontier", study, "--quick", "--workers", 1)
    assert "These are the first 40 of 201 rows. The result's frontier.csv covers them all." in said
