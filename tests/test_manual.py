"""The manual's links, commands and examples, and the example experiments."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import nbformat
import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import ipo_core
from ipo_core.plugins import defining
from ipo_core.study.case import Job
from ipo_core.study.preparation import prepare
from ipo_flows.cli import app
from manual import features, keys
from tests.support import experiment

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BESIDE_THE_CODE = [ROOT / "CONTRIBUTING.md", *sorted((ROOT / "ipo_core").rglob("*.md"))]
HOW_TO = [page for page in PAGES if page.parent.name == "how-to" and "```console" in page.read_text()]


def blocks(page, *languages):
    found = re.findall(r"^( *)```(\w*)\n(.*?)^ *```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [re.sub(f"(?m)^{indent}", "", text) for indent, language, text in found if language in languages]


def commands(page):
    lines = (line for block in blocks(page, "", "sh") for line in block.replace("\\\n", "").splitlines())
    return [shlex.split(line.split(" > ")[0], comments=True)[1:] for line in lines if line.startswith("ipo ")]


@pytest.mark.parametrize("page", [*PAGES, *BESIDE_THE_CODE], ids=lambda page: str(page.relative_to(ROOT)))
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
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in PAGES[0].read_text()] == []


def test_the_site_lists_every_page():
    listed = re.findall(r"[\w/-]+\.md", (ROOT / "mkdocs.yml").read_text())
    assert sorted(ROOT / "docs" / name for name in listed) == PAGES[1:]


def test_the_key_reference_is_current():
    assert keys.PAGE.read_text(encoding="utf-8") == keys.page(), "run: python -m manual.keys"


def test_the_table_of_models_and_features_is_current():
    assert features.PAGE.read_text(encoding="utf-8") == features.page(), "run: python -m manual.features"


def test_the_site_builds_with_its_search_and_its_formulas(tmp_path):
    # Zensical writes only beside its settings.
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    settings = shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    build = [sys.executable, "-m", "zensical", "build", "--strict", "-f", settings]
    subprocess.run(build, cwd=ROOT, check=True)
    assert "max_tracking_error" in (tmp_path / "site/search.json").read_text()
    page = (tmp_path / "site/models.html").read_text()
    assert not re.search(r'<(script|link)[^>]*="(https?:)?//', page)
    assert page.count('display="block"') == 6 and "arithmatex" not in page and "\\sum" not in page


def test_the_notebook_runs():
    notebook, names = nbformat.read(ROOT / "docs/first-study.ipynb", 4), {}
    nbformat.validate(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    assert "selective" in names["backtest"]._repr_html_() and len(names["frontier"].frontier) == 40


def test_whole_experiments_load(tmp_path):
    examples = [
        text
        for page in PAGES
        for text in blocks(page, "yaml")
        if re.search(r"(?ms)^data:.*^strategies:", text) and "plugins:" not in text
    ]
    assert len(examples) >= 3
    (tmp_path / "benefits.csv").write_text((ROOT / "experiments/benefits.csv").read_text())
    for text in examples:
        (tmp_path / "example.yaml").write_text(text)
        loaded = ipo_core.load_experiment(tmp_path / "example.yaml")
        assert (
            not loaded.data.synthetic
            or prepare(loaded, "rebalance" if "kind: hold" in text else "backtest").cases
        )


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


def follow(page, folder, run):
    """Saves the page's files and runs its commands. Every line of output that it shows must come."""
    for text in blocks(page, "yaml", "csv", "python"):
        if named := re.match(r"# (\S+)\n", text):
            (folder / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (folder / named[1]).write_text(text)
    steps = [step for block in blocks(page, "console") for step in block.split("$ ipo ")[1:]]
    assert steps
    for command, *shown in map(str.splitlines, steps):
        said = run(*shlex.split(command)).splitlines()
        printed = [line.split() for line in said]
        assert len(shown) > 1
        assert [line for line in shown if line not in ("", "...") and line.split() not in printed] == [], said


@pytest.fixture
def typed(tmp_path, monkeypatch, no_workers):
    """Runs a command in an empty folder and home. A job is `--quick`, which gives the same table."""

    def run(*words):
        quick = ["--quick"] * (words[0] in (*get_args(Job), "month-end"))
        return CliRunner().invoke(app, [*words, *quick], catch_exceptions=False).output

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPO_HOME", str(tmp_path / "home"))
    return run


def test_the_tutorial_runs_as_written_in_an_empty_home(tmp_path, typed):
    follow(ROOT / "docs/tutorial.md", tmp_path, typed)
    assert all((tmp_path / job / "report.html").exists() for job in ("backtest", "frontier", "orders"))
    assert {"close_forward", "asset"} <= set(pd.read_csv(tmp_path / "orders/orders.csv").kind)


@pytest.mark.parametrize("page", [PAGES[0], *HOW_TO], ids=lambda page: page.stem)
def test_a_page_shows_what_its_commands_print(page, tmp_path, typed):
    follow(page, tmp_path, typed)


def test_the_stated_mean_risk_problem_is_the_one_that_is_solved(market):
    """The problem of docs/models.md, written out in cvxpy."""
    import cvxpy as cp

    keys = {
        "costs": {"asset": 0.001, "spot": 0.0004, "forward_spread": 0.0002},
        "frontier": {"targets": [0.006]},
    }
    given = experiment("mean_risk", {"kind": "historical", "window": 60}, **keys)
    home = market.universe.currency_of
    r, x = (levels[-60:] / levels[-61:-1] - 1 for levels in (market.prices, market.fx))
    i, in_currency = market.rates[-1] / 1200, np.eye(4)[1:, home]
    w, f, t = cp.Variable(8, nonneg=True), cp.Variable(3), cp.Variable()
    costs = 0.001 * cp.sum(w) + 0.0004 * cp.sum(in_currency @ w) + 0.0002 * cp.norm1(f)
    returns = (1 + r) * (1 + x[:, home]) @ w + ((1 + i[1:]) * (1 + x[:, 1:]) - (1 + i[0])) @ f - 1 - costs
    exposures = in_currency @ w + f
    limits = [cp.sum(w) == 1, exposures >= 0, f <= 0, cp.mean(returns) >= 0.006]
    cvar = cp.Problem(cp.Minimize(t + cp.mean(cp.pos(-returns - t)) / 0.05), limits).solve(solver="HIGHS")
    assert np.abs(f.value).max() > 0.01
    assert ipo_core.run_frontier(given).frontier.risk[0] == pytest.approx(cvar, abs=1e-9)
