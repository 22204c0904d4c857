import os

import numpy as np
import pandas as pd
import pytest

from ipo_core.errors import InputError
from ipo_core.importer.folder import load_market
from ipo_core.importer.reader import read_records, read_series
from ipo_core.market.spreadsheet import csv_text
from ipo_core.market.synthetic import synthetic_tables
from tests.importer.dialects import pick, save

ROUNDS = int(os.environ.get("IPO_TEST_ROUNDS", "1"))


def random_table(rng):
    start = pd.Timestamp("1985-01-01") + pd.Timedelta(days=int(rng.integers(12_000)))
    dates = pd.date_range(start, periods=rng.integers(2, 40), freq=pick(rng, ["B", "W-FRI", "ME", "MS"]))
    names = rng.permutation(["US_EQ", "Société Générale", "0005.HK", "BRK-B", "Gilts 5y"])[
        : rng.integers(1, 6)
    ]
    values = rng.normal(1, 0.8, (len(dates), len(names))) * 10.0 ** rng.integers(-2, 7, len(names))
    values = values.round(pick(rng, [0, 2, 3, 4, 6])) + 0.0
    values[1:][rng.random(values[1:].shape) < 0.1] = np.nan
    return pd.DataFrame(values, dates.as_unit("us"), names)


def test_random_tables_in_random_dialects_come_back_exactly_or_are_called_ambiguous(tmp_path):
    ambiguous, count = 0, 150 * ROUNDS
    for seed in range(count):
        rng = np.random.default_rng(seed)
        frame = random_table(rng)
        path = save(frame, tmp_path / f"table{seed}", rng, signs=("${}", "{} €", "{}%"))
        try:
            read = read_series(path, percent=True).rename(columns=str.casefold)
        except InputError as error:
            assert "Set decimal to" in str(error) or "Set date_order to" in str(error), error
            ambiguous += 1
            continue
        expected = frame.rename(columns=str.casefold)
        if list(read.columns) == ["x1"]:
            expected.columns = ["x1"]
        assert sorted(read.columns) == sorted(expected.columns), path
        assert list(read.index) == list(expected.index), path
        np.testing.assert_array_equal(read[expected.columns], expected, err_msg=str(path))
    assert ambiguous < count / 10


@pytest.mark.parametrize("seed", range(8 * ROUNDS))
def test_a_market_saved_again_in_any_form_is_the_same_market(seed, tmp_path):
    rng = np.random.default_rng(seed)
    tables = {name: table.round(6) for name, table in synthetic_tables(periods=20, assets=4).items()}
    tables["assets"]["cost"] = [0.001, np.nan, 0.0025, 0.0]
    for folder in ("clean", "saved"):
        (tmp_path / folder).mkdir()
    for name, table in tables.items():
        (tmp_path / "clean" / f"{name}.csv").write_text(csv_text(table))
        save(
            table,
            tmp_path / "saved" / pick(rng, [name, name.title()]),
            rng,
            signs=("{}%",) * (name == "rates"),
        )
    clean, saved = load_market(tmp_path / "clean", "EUR"), load_market(tmp_path / "saved", "EUR")
    assert saved.digest == clean.digest
    assert saved.universe.group("region:uk").tolist() == [False, False, True, False]


def test_text_that_a_spreadsheet_would_run_is_guarded_and_read_back(tmp_path):
    names = ["=1+1", "+cmd|x", "-A", "@SUM(A1)", "'=kept", "plain", "-0.5"]
    frame = pd.DataFrame({"name": names, "=weight": np.arange(7) / -3})
    text = csv_text(frame)
    assert [line[0] for line in text.splitlines()[1:]] == [*"'''''", "p", "-"]
    assert text.startswith("name,'=weight\n") and ",-0.3333333333333333\n" in text
    (tmp_path / "a.csv").write_text(text)
    read = read_records(tmp_path / "a.csv", required=("name",), numeric=("=weight",))
    assert read.to_dict("list") == frame.to_dict("list")
    assert list(read.index) == list(range(2, 9))


def test_records_keep_every_row_that_might_be_data(tmp_path):
    path = tmp_path / "holdings.csv"
    path.write_text(
        "Depot 7\n\nTicker;Menge;Land\n007;1.000,5;NA\n\nA long fund "
        "name;(12,5);\nLAST;;\nTotal;988;\n\nQuelle: Bank\n"
    )
    read = read_records(
        path, required=("asset", "quantity", "land"), numeric=("quantity",), aliases={"quantity": ("Menge",)}
    )
    assert read["asset"].to_dict() == {4: "007", 6: "A long fund name", 7: "LAST"}
    np.testing.assert_array_equal(read["quantity"], [1000.5, -12.5, np.nan])
    assert read["land"].iloc[0] == "NA"
    assert "line 8" in read.attrs["notes"][0].message
