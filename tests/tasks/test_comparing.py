import numpy as np
import pandas as pd
import pytest

from ipo_core.errors import InputError
from ipo_tasks.store import comparing, measures
from ipo_tasks.store.inputs import keep_copy, redirected
from ipo_tasks.store.result_folder import read_result, write_result
from ipo_tasks.text import markdown_table, printable

FRONTIER = pd.DataFrame(
    {
        "strategy": "a",
        "point": [0, 1, 2, 3],
        "expected_return": [0.001, 0.002, 0.004, np.nan],
        "risk": [0.01, 0.01001, 0.03, np.nan],
        "status": ["optimal"] * 3 + ["infeasible"],
    }
)


@pytest.fixture
def stored(tmp_path_factory):
    def store(alpha=0.95, numpy="2.2", **tables):
        folder = tmp_path_factory.mktemp("result")
        about = {
            "job": "frontier",
            "data": [{"digest": "d" * 64, "last_date": "2020-01-31"}],
            "strategies": [{"name": "a", "settings": {"model": {"alpha": alpha}}}],
            "settings": {"strategies": []},
            "defaults": "0.3",
            "options": {},
            "code_digest": "c" * 64,
            "versions": {"ipo": "0.3.0", "numpy": numpy},
        }
        write_result(folder, {"frontier": FRONTIER} | tables, None, about)
        return read_result(folder)

    return store


def test_a_frontiers_steps_are_its_risks_in_basis_points(stored):
    curve = [(p.step, p.value) for p in measures.curves(stored())["a"] if p.key == "frontier"]
    assert curve == [(100, 0.002), (300, 0.004)]


def test_wealth_steps_are_a_spreadsheets_days_and_searches_step_by_generation(stored):
    dates = pd.to_datetime(["2000-01-01", "2000-01-03"])
    wealth = pd.DataFrame({"strategy": "a", "date": dates, "wealth": [1, 0.75]})
    search = pd.DataFrame({"strategy": "a", "point": 2, "generation": [0, 1], "best": [5.0, 4.0]})
    points = {point[:3] for point in measures.curves(stored(wealth=wealth, convergence=search))["a"]}
    assert {("wealth", 1, 36526), ("drawdown", 0.25, 36528), ("convergence/point_2/best", 4, 1)} <= points


@pytest.mark.parametrize(
    ("change", "column"),
    [
        ({"risk": FRONTIER["risk"] + 1e-8}, "risk"),
        ({"risk": FRONTIER["risk"].fillna(0)}, "risk"),
        ({"status": "optimal"}, "status"),
    ],
)
def test_a_changed_cell_is_a_mismatch(stored, change, column):
    found, _ = comparing.mismatches(stored(), stored(frontier=FRONTIER.assign(**change)))
    assert found[["Table", "Column"]].to_numpy().tolist() == [["frontier", column]]


def test_rounding_and_new_tables_are_no_mismatch_but_lost_rows_are(stored):
    later = stored(frontier=FRONTIER.assign(risk=FRONTIER["risk"] + 1e-12, new=1), more=FRONTIER)
    found, largest = comparing.mismatches(stored(), later)
    assert found.empty and largest == pytest.approx(1e-12, rel=1e-3)
    assert "4 rows then, 3 now" in comparing.mismatches(stored(), stored(frontier=FRONTIER[:3]))[0].iloc[0, 2]


def test_what_differs_is_named(stored):
    first, second = stored(), stored(alpha=0.9, numpy="2.3")
    rows = comparing.differences([first, second]).to_numpy().tolist()
    assert rows == [["numpy", "2.2", "2.3"], ["model.alpha", "0.95", "0.9"]]
    assert comparing.software_differences([first, second]) == [("numpy", "2.2", "2.3")]
    with pytest.raises(InputError, match="Did you mean 'least_risk'"):
        comparing.figures([first], ["least_rsk"])


def test_swept_and_plain_paths_turn_to_their_copies(tmp_path, home):
    tree = tmp_path / "tree.csv"
    tree.write_text("then")
    copies = {str(tree): keep_copy(tree)}
    tree.write_text("now")
    settings = {
        "name": str(tree),
        "scenarios": {"path": str(tree)},
        "sweep": {"scenarios.path": ["tree.csv"]},
    }
    copy = home / "inputs" / copies[str(tree)]
    expected = {"name": str(tree), "scenarios": {"path": str(copy)}, "sweep": {"scenarios.path": [str(copy)]}}
    assert redirected(settings, tmp_path, copies) == expected and copy.read_text() == "then"


def test_users_text_is_inert_in_markdown_and_in_a_terminal():
    table = markdown_table(pd.DataFrame({"a|b": ["<img src=x>\n[a](http://b) *c*"]}))
    assert table.count("\n") == 2 and table.count("|") == 6 and not set("<>[]*:") & set(table)
    assert printable("é\x1b[2J") == "é\\x1b[2J"


def test_notes_with_a_row_for_each_repeat_compare_with_those_that_share_one(stored):
    each = pd.DataFrame({"strategy": ["", "a", "a"], "point": pd.array([None, 0, 2]), "message": "m"})
    each["kind"] = ["jump", "solver_chosen", "solver_chosen"]
    shared = each[:2].assign(severity="info", count=[1, 2], points=["", "0 2"])
    then, now = (stored(frontier=FRONTIER, notes=table) for table in (each, shared))
    assert comparing.mismatches(then, now)[0].empty
    assert measures.values(then) == measures.values(now)
    moved = stored(frontier=FRONTIER, notes=shared.assign(points=["", "0 1"]))
    assert comparing.mismatches(then, moved)[0].Table.tolist() == ["notes"]
