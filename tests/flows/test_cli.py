import subprocess
import sys

import pytest

from ipo_core.errors import InputError
from ipo_flows.running.run import prepare_run, read_experiment
from tests.flows.driving import CVAR, HISTORY, environment, write_study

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


def test_an_empty_home_has_no_runs(inside, tmp_path):
    assert "no runs yet" in inside(tmp_path / "home", "runs")
    with pytest.raises(InputError, match="No run"):
        inside(tmp_path / "home", "compare", "last")
    assert "0 pieces" in inside(tmp_path / "home", "cache", "clear")


@pytest.mark.parametrize("job", ["frontier", "backtest", "scenarios", "rebalance"])
def test_a_forms_defaults_make_a_run(tmp_path, monkeypatch, job):
    monkeypatch.setenv("IPO_HOME", str(tmp_path))
    options = {"holdings": "", "strategy": "", "max_age": None} if job == "rebalance" else {}
    assert prepare_run(job, read_experiment(""), "", **options).study.synthetic


def test_a_form_takes_pasted_yaml_and_places_its_mistakes():
    pasted = "data: {synthetic: true, base: GBP}\nstrategies: [{name: a, model: equal_weight}]"
    assert read_experiment(pasted).data.base == "GBP"
    with pytest.raises(InputError, match="line 3, sed"):
        read_experiment(f"{pasted}\nsed: 1")


def test_a_long_table_says_how_many_rows_there_are_and_where(quick, tmp_path):
    strategies = [{"name": "equal", "model": "equal_weight", "scenarios": HISTORY}]
    sweep = {"model.hedge_ratio": [step / 201 for step in range(201)]}
    study = write_study(tmp_path / "study", strategies=strategies, sweep=sweep)
    said = quick("frontier", study).output
    assert "These are the first 40 of 201 rows. The result's frontier.csv covers them all." in said
