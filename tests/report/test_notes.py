"""Severities, repeats, and what leads a report."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import ipo_core
from ipo_core import report
from ipo_core.errors import Note
from ipo_core.runs.notes import note_table
from ipo_core.severity import KINDS, SEVERITIES
from ipo_core.study.preparation import prepare
from tests.analysis.support import COSTS, HISTORY, backtest, hedged, study
from tests.report.test_reports import CVAR, SHORT, text_of
from tests.support import market_of, tables

ROOT = Path(__file__).parents[2]


def is_text(node):
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def kinds_raised(tree, constants):
    """The first argument of each Note, or where that is a variable, the keys of the module's templates."""
    calls = [n for n in ast.walk(tree) if isinstance(n, ast.Call) and getattr(n.func, "id", "") == "Note"]
    for first in (call.args[0] for call in calls):
        for option in (first.body, first.orelse) if isinstance(first, ast.IfExp) else (first,):
            if is_text(option):
                yield option.value
            elif getattr(option, "id", "") in constants:
                yield constants[option.id]
            else:
                yield from kinds_of_templates(tree)


def kinds_of_templates(tree):
    for node in ast.walk(tree):
        entries = zip(node.keys, node.values, strict=True) if isinstance(node, ast.Dict) else ()
        if isinstance(node, ast.Tuple) and node.elts:
            entries = [(node.elts[0], node.elts[-1])]
        for key, value in entries:
            if any(is_text(part) and "{}" in part.value for part in ast.walk(value)):
                options = (key.body, key.orelse) if isinstance(key, ast.IfExp) else (key,)
                yield from (option.value for option in options if is_text(option))


def test_every_kind_that_the_source_raises_has_one_severity():
    files = (file for folder in ("ipo_core", "tasks", "flows") for file in (ROOT / folder).rglob("*.py"))
    texts = [text for text in map(Path.read_text, files) if "Note(" in text]
    constants = dict(re.findall(r'(?m)^([A-Z_]+) = "(\w+)"$', "".join(texts)))
    assert {kind for text in texts for kind in kinds_raised(ast.parse(text), constants)} == set(SEVERITIES)
    assert len(" ".join(KINDS.values()).split()) == len(SEVERITIES)


def test_the_manual_lists_the_same_kinds():
    rows = re.findall(r"(?m)^\| `(grave|warning|info)` \|.*\|(.*)\|$", (ROOT / "docs/results.md").read_text())
    assert {kind: level for level, cell in rows for kind in re.findall(r"`(\w+)`", cell)} == SEVERITIES


def test_a_quarterly_asset_is_one_row_with_all_its_dates():
    frames = tables(periods=36)
    unpriced = frames["prices"].index[np.arange(len(frames["prices"])) % 3 > 0]
    frames["prices"].loc[unpriced, "SYN_US_BOND"] = np.nan
    result = backtest({"a": hedged(0)}, market_of(frames))
    (closed,) = result.notes.query("kind == 'market_closed'").itertuples()
    assert closed.dates.split() == list(unpriced.strftime("%Y-%m-%d"))
    assert (closed.date, closed.count, closed.severity) == (unpriced[0], len(unpriced), "info")
    assert text_of(result).count("Not traded, for lack of a price") == 1
    assert report.overview(result).alerts == []
    assert f"market_closed ({len(unpriced)})" in report.overview(result).notes


def test_figures_become_ranges_but_names_and_rules_stay_apart():
    frames, tickers = tables(periods=12), {"SYN_US_EQ": "7203", "SYN_EU_EQ": "FTSE 250"}
    frames |= {
        "prices": frames["prices"].rename(columns=tickers),
        "assets": frames["assets"].replace(tickers),
    }
    messages = [
        *(
            f"Missed 'bond >= 0.3' by {miss} on {day}."
            for miss, day in ((9.5, "2020-03-31"), (10, "2020-01-31"))
        ),
        "Missed 'bond >= 0.5' by -1.5% on 2020-01-31.",
        "7203 fell.",
        "250 fell.",
    ]
    table = note_table(
        prepare(study({"a": hedged(0)}), "backtest", market_of(frames)),
        [("a", point, Note("breach", message)) for point, message in enumerate(messages)],
        "point",
    )
    merged = "Missed 'bond >= 0.3' by 9.5 to 10 on 2020-01-31 to 2020-03-31."
    assert table.message.tolist() == [merged, *messages[2:]]
    assert table.points.tolist() == ["0 1", "2", "3", "4"]


@pytest.mark.parametrize("job", ["backtest", "frontier", "scenarios"])
def test_grave_notes_lead_and_an_ordinary_run_has_none(job):
    def run(asset):
        keys = {"backtest": SHORT, "frontier": {"points": 2}, "costs": COSTS | {"asset": asset}}
        return getattr(ipo_core, f"run_{job}")(study({"a": CVAR}, **keys))

    assert "grave" not in set(run({"equity": 0.001, "default": 0}).notes.severity)
    forgotten = run({"equity": 0.001})
    (alert,) = report.overview(forgotten).alerts
    assert alert.startswith("“a”: costs.asset has no `default`, so these are free: SYN_US_BOND")
    assert "these are free" in re.search(r"<li>(.*?)</li>", forgotten._repr_html_())[1]


@pytest.mark.parametrize("job", ["backtest", "frontier"])
def test_a_strategy_that_bears_no_costs_is_before_costs(job):
    def run(**strategies):
        listed = {
            name: {"model": hedged(0), "scenarios": HISTORY, "costs": own} for name, own in strategies.items()
        }
        return getattr(ipo_core, f"run_{job}")(study(listed, backtest=SHORT))

    # An unhedged strategy pays no spread on forwards.
    free = run(a={}, b={"forward_spread": 0.001})
    assert report.overview(free).costs.startswith("All figures are before costs")
    assert "after costs" not in free.to_html()
    mixed = report.overview(run(a={}, b={"asset": 0.001}, c={"holding": 0.001}))
    assert mixed.costs.startswith("The figures of “a” are before costs")
    assert mixed.table["Figures"].tolist() == ["before costs", "after costs", "after costs"]
    paid = run(a=COSTS)
    assert (
        report.overview(paid).costs == "" and "after costs" in report.findings(paid)[0] + paid._repr_html_()
    )
