"""Today's results against those of the release. A result may gain tables, columns and metrics."""

import json

import pytest

from tests.release.studies import GOLDEN, STUDIES, pinned


def near(cell):
    return pytest.approx(cell, rel=1e-6, abs=1e-8) if isinstance(cell, float) else cell


@pytest.mark.parametrize("name", STUDIES)
def test_the_tables_hold(name):
    result, golden = STUDIES[name](), json.loads((GOLDEN / f"{name}.json").read_text())
    tables = dict(result.tables)
    if "metrics" in tables:
        tables["metrics"] = result.metrics[result.metrics.metric.isin(golden["metrics.metric"])]
    found = {
        f"{title}.{column}": cells
        for title, table in tables.items()
        for column, cells in pinned(table).items()
    }
    # A decision's columns depend on its model, so their order was never fixed.
    ordered = [key for key in golden if not key.startswith(("decisions.", "frontier."))]
    assert [key for key in found if key in ordered] == ordered
    assert [key for key, cells in golden.items() if found[key] != list(map(near, cells))] == []
