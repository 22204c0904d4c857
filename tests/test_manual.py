"""The manual's links, commands and examples, and the example experiments."""

import re
import shlex
import shutil
from pathlib import Path

import jsonschema
import pandas as pd
import pytest
import typer

import ipo_core
from ipo_core.experiment.schema import experiment_schema
from ipo_core.experiment.text import read_yaml
from ipo_core.plugins import defining
from ipo_core.study.preparation import prepare
from ipo_flows.cli import app
from tests.flows.driving import ipo
from tests.support import experiment

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STUDIES = sorted((ROOT / "experiments").rglob("*.yaml"))


def blocks(page, *languages):
    found = re.findall(r"^( *)```(\w*)\n(.*?)^ *```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [re.sub(f"(?m)^{indent}", "", text) for indent, language, text in found if language in languages]


def commands(page):
    lines = (line for block in blocks(page, "", "sh") for line in block.replace("\\\n", "").splitlines())
    return [shlex.split(line.split(" > ")[0], comments=True)[1:] for line in lines if line.startswith("ipo ")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_commands_exist(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for words in commands(page):
        command = typer.main.get_command(app)
        while hasattr(command, "commands") and not words[0].startswith("-"):
            command = command.commands[words.pop(0)]
        flags = {"--help", *(flag for parameter in command.params for flag in parameter.opts)}
        assert {word for word in words if word.startswith("--")} <= flags


def test_the_readme_lists_every_page():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])


def test_whole_experiments_load(tmp_path):
    examples = [
        text
        for page in PAGES
        for text in blocks(page, "yaml")
        if re.search(r"(?ms)^data:.*^strategies:", text)
    ]
    assert len(examples) >= 3
    for text in examples:
        (tmp_path / "example.yaml").write_text(text)
        loaded = ipo_core.load_experiment(tmp_path / "example.yaml")
        assert not loaded.data.synthetic or prepare(loaded, "backtest").cases


def test_the_python_examples_run(monkeypatch):
    names = {}
    exec(blocks(ROOT / "docs/api.md", "python")[0], names)
    assert names["result"].wealth.strategy.unique().tolist() == ["parity", "equal"]
    monkeypatch.setattr(defining, "_IN_THIS_PROCESS", {})
    for block in blocks(ROOT / "docs/plugins.md", "python"):
        exec(block, names)
    assert names["result"].positions.query("kind == 'asset'").weight.unique().tolist() == [0.5, 0.25]
    assert len(ipo_core.run_scenarios(experiment("mean_risk", "resampled")).scenarios) == 500


def test_the_example_holdings_get_orders(tmp_path):
    (tmp_path / "book.csv").write_text(blocks(ROOT / "docs/orders.md", "csv")[0])
    orders = ipo_core.run_rebalance(experiment("equal_weight", None), tmp_path / "book.csv").orders
    assert orders.set_index("name").units["SYN_US_EQ"] % 100 == 0


@pytest.mark.servers
def test_the_tutorial(shared, tmp_path):
    page = ROOT / "docs/tutorial.md"
    shutil.copytree(shared / "data/exports", tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    tmp_path.chmod(0o700)
    for text in blocks(page, "yaml", "csv"):
        (tmp_path / text.split()[1]).write_text(text)
    for words in commands(page):
        ipo(tmp_path / "home", *words)
    assert pd.read_csv(tmp_path / "frontier/frontier.csv").shape[0] == 21
    assert pd.read_csv(tmp_path / "backtest/wealth.csv").strategy.nunique() == 2
    assert {"close_forward", "asset"} <= set(pd.read_csv(tmp_path / "orders/orders.csv").kind)


@pytest.mark.parametrize("file", STUDIES, ids=lambda file: file.stem)
def test_every_study_runs_at_a_small_size(file):
    if "skfolio" in file.stem:
        pytest.importorskip("skfolio")
    given = ipo_core.load_experiment(file).to_dict() | {"backtest": {"start": "2023-10-31"}}
    for strategy in (each for each in given["strategies"] if "scenarios" in each):
        small = {"branching": [24, 20], "size": 100}
        strategy["scenarios"] |= {key: value for key, value in small.items() if key in strategy["scenarios"]}
    result = ipo_core.run_backtest(ipo_core.load_experiment(given))
    assert len(result.decisions) == 2 * len(result.study.cases) >= 2 * len(given["strategies"])
    assert set(result.decisions.status) <= {"optimal", "feasible"}


@pytest.mark.parametrize("file", STUDIES, ids=lambda file: file.stem)
def test_editors_accept_every_study(file):
    jsonschema.Draft202012Validator(experiment_schema()).validate(read_yaml(file)[0])
