"""Today's results against those of the release. A result may gain tables, columns, metrics and sources."""

import json
import re

import pytest

from tests.release.studies import GOLDEN, STUDIES, pinned

# A genetic search breaks ties between reduced costs by their last bits, which depend on the processor.
ROUTE = ("convergence.mean", "convergence.evaluations")


class Label(str):
    """A rule's text. A number that was solved for counts to six decimals."""

    def __eq__(self, other):
        mine, theirs = (re.sub(r"(\.\d{6})\d+", r"\1", text) for text in (str(self), other))
        return mine == theirs


def near(key, cells, name=""):
    """An iterative solver's duals are less exact than its optimum."""
    share = 1e-4 if key.startswith(("rules.", "binding.")) else 1e-6
    # The chance model's optimum is flat, so its weights are less exact than its return.
    is_flat = "planners" in name and key.startswith(("positions.", "exposures.", "rules.", "frontier.total_"))
    share, least = (10 * share, 1e-5) if is_flat else (share, 1e-8)
    if key == "rules.rule":
        return [Label(cell) for cell in cells]
    return [pytest.approx(cell, rel=share, abs=least) if isinstance(cell, float) else cell for cell in cells]


@pytest.mark.parametrize("name", STUDIES)
def test_the_tables_hold(name):
    result, golden = STUDIES[name](), json.loads((GOLDEN / f"{name}.json").read_text())
    tables = dict(result.tables)
    for title, key in (("metrics", "metric"), ("attribution_by_source", "source")):
        if title in tables:
            tables[title] = tables[title][tables[title][key].isin(golden[f"{title}.{key}"])]
    found = {
        f"{title}.{column}": cells
        for title, table in tables.items()
        for column, cells in pinned(table).items()
    }
    # A decision's columns depend on its model, so their order was never fixed.
    ordered = [key for key in golden if not key.startswith(("decisions.", "frontier."))]
    assert [key for key in found if key in ordered] == ordered
    assert [
        key for key, cells in golden.items() if key not in ROUTE and found[key] != near(key, cells, name)
    ] == []
