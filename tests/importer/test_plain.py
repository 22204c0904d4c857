"""The plain read of ipo's own format, against the full reader as its slow twin."""

import numpy as np
import pandas as pd
import pytest

from ipo_core.importer import folder
from ipo_core.importer.plain import plain_assets, plain_series
from ipo_core.importer.reader import read_records, read_series
from ipo_core.market.spreadsheet import csv_text
from ipo_core.market.synthetic import synthetic_tables
from tests.importer.dialects import pick
from tests.importer.test_round_trip import ROUNDS

HEADERS = ["Year", "KEY", "Close", "Volume", "7203", "2024", "Jan 24", "A", "a", " B", "", "'=C", "Česká"]
HEADERS += ["Unnamed: 1", "date", "NA", "\u212b", "EURUSD 3M", "Adj Close", "RET", "^GSPC", "month"]
CELLS = ["", "1.234", "-99.99", "-55", "1e999", "1e-3", "-", ".", "1.", ".5", "+1", "2024", "1,2", "1-2", "e"]
DATES = ["", "2024-01-01", "2024-02-30", "2024-1-5", "20240105", "1500-01-01", "9999-01-01", "2024-12"]


def test_the_plain_read_passes_only_what_the_full_reader_reads_alike_and_in_silence(tmp_path):
    rng, path, passed, count = np.random.default_rng(0), tmp_path / "prices.csv", 0, 400 * ROUNDS
    for _ in range(count):
        width = rng.integers(1, 4)
        rows = [["date", *"ABC"[:width]]]
        rows += [
            [f"2024-01-0{day}", *map(str, rng.uniform(0, 9, width).round(rng.integers(6)))]
            for day in range(1, rng.integers(2, 6))
        ]
        for _ in range(rng.integers(1, 4)):
            row, column = rng.integers(len(rows)), rng.integers(width + 1)
            if row or column:
                rows[row][column] = pick(rng, HEADERS if row == 0 else CELLS if column else DATES)
        path.write_bytes(pick(rng, ["\n", "\r\n", "\n\n"]).join(map(",".join, rows)).encode())
        if (plain := plain_series(path)) is not None:
            full = read_series(path)
            pd.testing.assert_frame_equal(plain, full, check_exact=True)
            assert plain.attrs == full.attrs
            passed += 1
    assert 0.2 * count < passed < 0.8 * count


def test_the_same_for_a_list_of_assets(tmp_path):
    rng, path, passed, count = np.random.default_rng(0), tmp_path / "assets.csv", 0, 300 * ROUNDS
    odd = [
        "",
        "Total",
        "asset",
        "Cost",
        "costs",
        "cost",
        "Class",
        "ticker",
        "_",
        "copyright me",
        "a b c d",
        "NA",
    ]
    odd += ["Source: x", " A", "5%", "1.234", "1e-3", "C", "Česká", "007", '"q"', "a;b", "x,y"]
    for _ in range(count):
        rows = [["asset", "currency", "class", "cost", "region"], ["A", "USD", "equity", "0.001", "us"]]
        rows += [["B", "EUR", "bond", "", ""]] * rng.integers(2)
        for _ in range(rng.integers(1, 3)):
            pick(rng, rows)[rng.integers(5)] = pick(rng, odd)
        path.write_bytes("".join(",".join(row) + "\r\n" for row in rows).encode())
        if (plain := plain_assets(path)) is not None:
            full = read_records(path, required=("asset", "currency", "class"), numeric=("cost",))
            pd.testing.assert_frame_equal(plain, full, check_exact=True)
            assert plain.attrs == full.attrs
            passed += 1
    assert 0.2 * count < passed < 0.8 * count


def test_a_market_that_ipo_writes_takes_the_plain_read(tmp_path, monkeypatch):
    tables = synthetic_tables(periods=20, assets=4)
    for name, table in tables.items():
        (tmp_path / f"{name}.csv").write_text(csv_text(table))
    monkeypatch.delattr(folder, "read_series")
    monkeypatch.delattr(folder, "read_records")
    np.testing.assert_array_equal(folder.load_market(tmp_path, "EUR").prices, tables["prices"])


@pytest.mark.parametrize("ticker", [False, True])
def test_parquet_numbers_are_taken_as_they_are_stored(tmp_path, ticker):
    dates = pd.date_range("2024-01-31", periods=4, freq="ME", name="date", unit="us")
    frame = pd.DataFrame({"A": [1.234, np.nan, 1 / 3, 5e-324], "B": [2024.0, 45322.0, 1e22, 2.345]}, dates)
    saved = frame.melt(ignore_index=False, var_name="ticker") if ticker else frame
    saved.to_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(
        read_series(tmp_path / "a.parquet"), frame, check_exact=True, check_freq=False
    )
