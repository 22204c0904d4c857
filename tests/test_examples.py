"""Every example runs, at a small size, under every command that suits it."""

import re
from pathlib import Path

import jsonschema
import pytest

import ipo_core
from ipo_core import report
from ipo_core.experiment.schema import experiment_schema
from ipo_core.experiment.text import read_yaml

ROOT = Path(__file__).parents[1]
STUDIES = sorted((ROOT / "experiments").rglob("*.yaml"))


def small(file):
    given = ipo_core.load_experiment(file).to_dict()
    size = {"capital": given["backtest"]["capital"]} if "cash_flows" in given.get("liabilities", ()) else {}
    given["backtest"] = {"start": "2023-10-31", **size}
    given["frontier"] = {"points": 2}
    for strategy in (each for each in given["strategies"] if "scenarios" in each):
        few = {"branching": [24, 20], "size": 100}
        strategy["scenarios"] |= {key: value for key, value in few.items() if key in strategy["scenarios"]}
    return given


def assert_is_whole(result):
    assert "strategy_failed" not in set(result.notes.kind)
    assert report.opening(result).endswith(".") and len(report.headline(result))


@pytest.mark.parametrize("file", STUDIES, ids=lambda file: file.stem)
def test_a_study_has_a_backtest_a_frontier_and_any_scenarios(file):
    if "skfolio" in file.stem:
        pytest.importorskip("skfolio")
    given = small(file)
    study = ipo_core.load_experiment(given)
    result = ipo_core.run_backtest(study)
    assert len(result.decisions) == 2 * len(result.study.cases) >= 2 * len(given["strategies"])
    assert set(result.decisions.status) <= {"optimal", "feasible"}
    assert_is_whole(ipo_core.run_frontier(study))
    if any("scenarios" in strategy for strategy in given["strategies"]):
        assert_is_whole(ipo_core.run_scenarios(study))


@pytest.mark.parametrize("name", ["README", "pension-fund", "strategic-review"])
def test_a_funds_example_has_a_frontier_a_projection_orders_and_a_check(name, tmp_path):
    file, book = ROOT / f"experiments/{name}.yaml", tmp_path / "book.csv"
    if name == "README":
        (file := tmp_path / "study.yaml").write_text(
            re.search(r"(?s)```yaml\n(.*?)```", (ROOT / "README.md").read_text())[1]
        )
    given = small(file)
    given["projection"] = given.get("projection", {}) | {"years": 1, "paths": 20}
    study = ipo_core.load_experiment(given)
    book.write_text(f"kind,name,amount\ncash,EUR,{given['backtest'].get('capital', 10**7)}\n")
    assert_is_whole(ipo_core.run_frontier(study))
    assert_is_whole(ipo_core.run_projection(study))
    for run in (ipo_core.run_rebalance, ipo_core.run_check):
        assert_is_whole(run(study, book, strategy=given["strategies"][-1]["name"]))


@pytest.mark.parametrize("file", STUDIES, ids=lambda file: file.stem)
def test_editors_accept_every_study(file):
    jsonschema.Draft202012Validator(experiment_schema()).validate(read_yaml(file)[0])
