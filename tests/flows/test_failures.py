"""What the terminal and the report say when a strategy fails."""

import re

import pytest

from ipo_tasks.results import read_result

CODE = """
import ipo_core

@ipo_core.generator("broken")
def broken(past, horizon, rng):
    raise ValueError("no <feed> today")
"""
STUDY = """
data: {synthetic: true, base: USD}
plugins: [mine.py]
backtest: {start: 2023-09-30}
strategies:
  - {name: lost, model: equal_weight, scenarios: broken}
  - {name: kept, model: equal_weight, scenarios: {kind: historical, window: 24}}
  - {name: also kept, model: {kind: equal_weight, hedge_ratio: 1}, scenarios: {kind: historical, window: 24}}
"""


@pytest.mark.parametrize("job", ["backtest", "frontier", "scenarios"])
def test_a_failure_comes_first_with_its_cause(job, tmp_path, quick):
    (tmp_path / "mine.py").write_text(CODE)
    (tmp_path / "study.yaml").write_text(STUDY)
    said = quick(job, tmp_path / "study.yaml").stdout
    assert said.index("Grave: “lost” failed") < said.index("no <feed> today") < said.index("kept")
    page = (tmp_path / "out/report.html").read_text()
    assert re.fullmatch("“lost” failed.*no &lt;feed&gt; today", re.search(r"<li>(.*?)</li>", page)[1])
    assert "2 of 3 strategies" in page and "Nothing was repaired" not in page
    first = read_result(tmp_path / "out").table("notes").iloc[0]
    assert (first.strategy, first.kind, first.severity) == ("lost", "strategy_failed", "grave")
