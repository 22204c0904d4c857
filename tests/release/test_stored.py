"""What the releases stored still opens, and their runs reproduce.

Versions 0.1 and 0.2 each wrote one archive, on synthetic data: an imported market, a result folder, and a
home with its runs and schedules. Only the reports and charts were taken out, for their size. Never rewrite
them. A change that gives other numbers goes into CHANGELOG.md, and then into CORRECTED.
"""

import datetime as dt
import json
import shutil
import tarfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import ipo_core
from ipo_flows.cli import app
from ipo_flows.servers.schedules import read_schedules
from ipo_tasks.store import comparing, records
from ipo_tasks.store.inputs import input_paths, keep_copy
from ipo_tasks.store.manifest import about
from ipo_tasks.store.reproducing import stored_experiment, verdict
from ipo_tasks.store.result_folder import read_result, write_result

RUNS = {
    "v1": {"frontier": ["study"], "backtest": ["study"], "rebalance": ["study"]},
    "v2": {
        "frontier": [
            *("models", "ways", "generators", "garch", "planners", "sweep"),
            *("cash-flows", "alternating", "cp1252", "stated-means"),
        ],
        "backtest": ["monthly", "daily", "planners-backtest", "tenors", "withdrawal"],
        "scenarios": ["scenarios", "stability"],
        "rebalance": ["orders", "cp1252-orders"],
    },
}
EVERY_RUN = [(release, job, name) for release in RUNS for job in RUNS[release] for name in RUNS[release][job]]
CORRECTED = {
    ("v2", "frontier", "cash-flows"): "Use `cash_flows` of `multistage`, which the ledger never paid",
    ("v2", "frontier", "stated-means"): "State, forecast or shrink means",
    ("v2", "backtest", "withdrawal"): "Take money out of a fund",
}
"""The runs whose numbers differ, and the row of CHANGELOG.md that says why."""
FLAT_OPTIMUM = {"planners", "planners-backtest", "cash-flows", "alternating"}
"""Trees and chance models. Their plans and shadow prices vary with the processor. The optimum holds."""


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    root = tmp_path_factory.mktemp("stored")
    for release in RUNS:
        with tarfile.open(Path(__file__).with_name(f"stored-{release}.tar.xz")) as archive:
            archive.extractall(root / release, filter="data")
    return root


@pytest.fixture
def stored(archives, release, monkeypatch):
    monkeypatch.setenv("IPO_HOME", str(archives / release / "home"))
    return archives / release


@pytest.fixture
def own_copy(stored, tmp_path, monkeypatch):
    """For a test that changes files."""
    monkeypatch.setenv("IPO_HOME", str(tmp_path / "copy/home"))
    return shutil.copytree(stored, tmp_path / "copy")


def find(job, name):
    (record,) = (each for each in records.history() if (each.job, each.name) == (job, f"synthetic {name}"))
    return record, read_result(record.result)


def run(job, experiment, options):
    """Records a run as a command would, without its report."""
    if job == "rebalance":
        result = ipo_core.run_rebalance(
            experiment,
            options["holdings"],
            today=dt.date.fromisoformat(options["today"]),
            strategy=options["strategy"],
            max_age_days=options["max_age"],
            flow=options.get("invest", 0.0),
            accept_breach=options["accept_breach"],
        )
    else:
        result = getattr(ipo_core, f"run_{job}")(experiment, **options)
    with records.recording(records.Record(job=job, name="today", synthetic=True)) as record:
        record.inputs = {str(path): keep_copy(path) for path in input_paths(result.study)}
        facts = about(result.study, record.id, record.started, options, {})
        write_result(record.result, result.tables, None, facts)
    return read_result(record.result)


def run_again(record, then):
    return run(record.job, *stored_experiment(record, then))


def ipo(*words):
    shown = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert shown.exit_code == 0, shown.output
    return shown.output


@pytest.mark.parametrize("release", RUNS)
def test_the_history_and_its_results_open_whole(stored, release):
    history = [record for record in records.history() if record.name != "today"]
    assert {(release, each.job, each.name.removeprefix("synthetic ")) for each in history} == {
        each for each in EVERY_RUN if each[0] == release
    }
    listed = ipo("runs", "--limit", 99)
    for record in history:
        written = json.loads((record.folder / "run.json").read_text())
        assert {key: getattr(record, key) for key in written} == written and record.id in listed
        result = read_result(record.result)
        assert result.manifest["versions"]["ipo"] == f"0.{release[1]}.0"
        assert {name: len(table) for name, table in result.tables.items()} == result.manifest["tables"]
    one_of_each_job = {record.job: record.id for record in history}
    assert "cvar" in ipo("compare", *one_of_each_job.values())


@pytest.mark.parametrize("release", RUNS)
def test_a_result_folder_opens(stored):
    written = pd.read_csv(stored / "backtest/wealth.csv").wealth.tolist()
    assert read_result(stored / "backtest").table("wealth").wealth.tolist() == pytest.approx(
        written, rel=1e-15
    )


@pytest.mark.parametrize(("release", "count"), [("v1", 2), ("v2", 5)])
def test_the_schedules_open(stored, count):
    schedules = read_schedules(stored / "home/schedules.yaml")
    assert len(schedules) == count
    assert (schedules[0].flow, schedules[0].timezone) == ("rebalance", "Europe/London")
    assert all(each.experiment.is_file() for each in schedules if each.active)


@pytest.mark.parametrize("release", RUNS)
def test_an_import_knows_the_files_that_an_earlier_one_wrote(own_copy):
    """Only origin.json shows that benchmark.csv was imported, and so may be removed."""
    prices = (own_copy / "market/prices.csv").read_text()
    sources = own_copy / "sources.yaml"
    sources.write_text(sources.read_text().partition("benchmark:")[0])
    ipo("data", "import", sources, "--out", own_copy / "market", "--overwrite")
    assert not (own_copy / "market/benchmark.csv").exists()
    assert (own_copy / "market/prices.csv").read_text() == prices


@pytest.mark.parametrize(("release", "job", "name"), EVERY_RUN)
def test_a_run_reproduces_or_the_changelog_says_why_not(stored, release, job, name, monkeypatch):
    # The contract's tolerance for risks. The command's own is too tight for another processor.
    monkeypatch.setattr(comparing, "TOLERANCE", 1e-6)
    record, then = find(job, name)
    now = run_again(record, then)
    found = verdict(record, then, now)
    assert not [line for line in found.remarks if line.startswith("Changed since: the stored copy")]
    assert any("CHANGELOG.md" in line for line in found.remarks) == (not found.mismatches.empty)
    differing = found.mismatches
    gone = differing[differing.Difference.str.contains("no longer made")].Column.tolist()
    assert gone == ["expected_cash_flow"] * (name == "cash-flows")
    assert any("cash_flows" in line for line in found.remarks) == (name == "cash-flows")
    if name in FLAT_OPTIMUM:
        differing = differing[differing.Column.isin(["status", "expected_return", "risk", "wealth"])]
    if row := CORRECTED.get((release, job, name)):
        assert f"| {row} |" in (Path(__file__).parents[2] / "CHANGELOG.md").read_text()
        assert found.headline.startswith("The numbers differ") and len(differing)
    else:
        assert differing.query("Column != 'value_date'").to_numpy().tolist() == []
    if (release, job) == ("v2", "rebalance"):
        # CHANGELOG.md gives other dates for shares and the spot deals that pay for them, and for all orders
        # on prices as old as those of version 0.1's run.
        old, new = (
            each.table("orders").query("kind.str.endswith('forward')").value_date.tolist()
            for each in (then, now)
        )
        assert old and old == new


@pytest.mark.parametrize("release", ["v1"])
def test_reproduce_names_only_what_changed(own_copy):
    record, then = find("frontier", "study")
    now, market = run_again(record, then), own_copy / "market"
    assert then.manifest["data"][0]["digest"] != now.manifest["data"][0]["digest"]
    (copy,) = record.inputs.values()
    record = replace(record, inputs={str(market): copy})

    def remarks():
        return "\n".join(verdict(record, then, now).remarks)

    assert "ipo, from 0.1.0 to" in remarks()
    assert not [word for word in ("data", "market", "holidays", "CHANGELOG") if word in remarks()]
    for name in ("fx.csv", "forwards.csv"):
        (market / name).write_text("date,EUR\n")
    assert "market has changed since that run, in fx.csv." in remarks()
    assert "forwards.csv was no part of that run" in remarks()
    shutil.rmtree(market)
    assert "market has gone" in remarks() and "Changed since: the stored copy" not in remarks()
    (own_copy / "home/inputs" / copy / "rates.csv").write_text("date,EUR\n")
    assert f"Changed since: the stored copy of {market}" in remarks()


@pytest.mark.parametrize("release", ["v1"])
def test_compare_names_only_what_changed(own_copy, monkeypatch):
    _, then = find("frontier", "study")
    study, prices = own_copy / "study.yaml", own_copy / "market/prices.csv"

    def differences(now):
        table = comparing.differences([then, now]).set_index("Differs")
        return {key: list(row) for key, row in table.iterrows() if key not in then.manifest["versions"]}

    same = run("frontier", ipo_core.load_experiment(study), {})
    changed_defaults = {"mandate.hedging", "backtest.lag", "forwards.tenor"}
    assert set(differences(same)) == {"ipo's code", "data.path", *changed_defaults}
    assert differences(same)["mandate.hedging"] == ["no_short", "hedge_only"]

    study.write_text(study.read_text().replace("costs: {", "costs: {holding: 0.002, "))
    prices.write_text(prices.read_text().replace("99.7828", "99.7829"))
    other = differences(run("frontier", ipo_core.load_experiment(study), {}))
    assert "data" in other and other["costs.holding"] == ["", "0.002"]

    monkeypatch.setenv("IPO_HOME", str(own_copy / "another home"))
    assert "data" not in differences(same) and "data, or only ipo's digest of it" in differences(same)
