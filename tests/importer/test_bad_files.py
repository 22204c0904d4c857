import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ipo_core.errors import InputError
from ipo_core.experiment.text import read_yaml
from ipo_core.files import FILE_BYTES
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.reader import read_records, read_series
from ipo_core.importer.tables import limits
from ipo_core.mandate.limits import read_limit
from ipo_core.market.synthetic import synthetic_tables
from tests.importer.dialects import pick, save
from tests.importer.test_providers import LAYOUTS
from tests.importer.test_round_trip import ROUNDS, random_table

PIECES = [
    *"\",;\t\n\r\0 -.:/%()[]{}*&!#=<>'\\",
    "1e999",
    "2024-01-31",
    "99999999",
    "date",
    "\xff",
    "é",
    "²",
    "٣",
    "<<: ",
]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 6)):
        at, size = rng.integers(len(data) + 1), pick(rng, [0, 1, 1, 3, 30, 10**6])
        start = rng.integers(len(data) + 1)
        piece = pick(
            rng,
            [
                b"",
                pick(rng, PIECES).encode(),
                pick(rng, PIECES).encode(),
                rng.bytes(1),
                data[start : start + 40],
            ],
        )
        data[at : at + (size if rng.random() < 0.6 else 0)] = piece
    return bytes(data)


def test_damaged_files_are_read_or_refused_but_never_crash(tmp_path):
    rng, path, refused, count = np.random.default_rng(0), tmp_path / "damaged", 0, 400 * ROUNDS
    assets = synthetic_tables(periods=3)["assets"].assign(cost=0.001)
    series = [save(random_table(rng), tmp_path / f"s{n}", rng).read_bytes() for n in range(20)]
    series += [text.replace("|", "\n").encode() for _, text in LAYOUTS.values()]
    records = [save(assets, tmp_path / f"r{n}", rng).read_bytes() for n in range(12)]
    for turn in range(count):
        path.write_bytes(mutated(pick(rng, series if turn % 4 else records), rng))
        try:
            if turn % 4:
                assert read_series(path).index.is_monotonic_increasing
            else:
                assert len(read_records(path, required=("asset", "currency"), numeric=("cost",)))
        except InputError as error:
            assert str(error).startswith(str(path))
            refused += 1
    assert 0.2 * count < refused < 0.9 * count


def test_damaged_yaml_and_limits_never_crash(tmp_path, market):
    rng, path, refused, count = np.random.default_rng(1), tmp_path / "a.yaml", 0, 600 * ROUNDS
    text = b'a: &x {b: [1, 2.5, "c\\u00e9"]}\nd:\n  - <<: *x\n    e: |\n      text\n'
    rules = [
        b"2 * bond - 0.5 equity >= 30%",
        b"0.1 <= SYN_US_EQ + 'SYN_EU_EQ' <= 0.4",
        b"exposure(foreign) <= 0.4",
    ]
    for turn in range(count):
        try:
            if turn % 2:
                path.write_bytes(mutated(text, rng))
                read_yaml(path)
            else:
                read_limit(mutated(pick(rng, rules), rng).decode(errors="replace"), market.universe)
        except InputError:
            refused += 1
    assert 0.2 * count < refused < count


def test_oversized_files_are_refused(tmp_path):
    with (tmp_path / "sparse.csv").open("wb") as stream:
        stream.truncate(FILE_BYTES + 1)
    zeros = b"0" * (limits.SMALL_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", zeros)
    (tmp_path / "packed.gz").write_bytes(gzip.compress(zeros))
    (tmp_path / "line.csv").write_bytes(zeros)
    (tmp_path / "wide.csv").write_text("2024-01-31" + ",1" * limits.COLUMNS)
    pd.DataFrame({"a": pd.Categorical(["x" * 10**5]).repeat(20_000)}).to_parquet(tmp_path / "repeats.parquet")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="limit"):
            read_series(path)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        sheet["B2"].number_format = "0.00%"
    book.save(path)
    return path


def test_a_cell_shown_as_percent_is_read_as_shown(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["date", "USD"], ["2024-01-31", 0.05125]])
    assert read_series(path, percent=True).iloc[0, 0] == 5.125
    assert read_series(path).iloc[0, 0] == 0.05125


def test_two_tables_in_a_workbook_need_the_sheet(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx", one=[["date", "A"], ["2024-01-31", 1]], two=[["date", "B"], ["2024-01-31", 2]]
    )
    with pytest.raises(InputError, match="sheet to 'one' or 'two'"):
        read_series(path)
    assert list(read_series(path, dialect=Dialect(sheet="TWO"))) == ["B"]


def test_a_formula_without_a_value_is_not_taken_for_a_gap(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["date", "A"], ["2024-01-31", 1], ["2024-02-29", "=B2*2"]])
    with pytest.raises(InputError, match="B3 holds a formula"):
        read_series(path)
