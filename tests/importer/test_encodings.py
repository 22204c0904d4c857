"""Text is UTF-8 unless `encoding` says otherwise, and a wrong encoding never gives garbage."""

import gzip
import json
import zipfile

import pandas as pd
import pytest
from typer.testing import CliRunner

from ipo_core.errors import InputError
from ipo_core.importer.building.market import import_market
from ipo_core.importer.description import Description
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.folder import load_market
from ipo_core.importer.reader import read_series
from ipo_core.scenarios.generators.historical import Historical
from ipo_core.scenarios.means.stated import stated_means
from ipo_core.scenarios.tree_file import read_tree
from ipo_flows.cli import app
from ipo_tasks.store.home import folder
from ipo_tasks.store.inputs import keep_copy
from ipo_tasks.store.migrations.encodings import readable_inputs
from ipo_tasks.store.result_folder import MANIFEST, read_result, write_result

NAMES = {
    "cp1252": "Société",
    "cp1250": "Česká",
    "cp1254": "Şişecam",
    "cp1251": "Лукойл",
    "cp932": "トヨタ自動車",
    "utf-16": "Česká",
    "utf-16-le": "A",
    "utf-16-be": "A",
    "utf-32": "A",
}


def prices(name):
    return f"date,{name}\n2024-01-31,1\n2024-02-29,2\n2024-03-31,3\n"


@pytest.mark.parametrize(("encoding", "name"), NAMES.items())
def test_another_encoding_is_read_only_if_it_is_stated(tmp_path, encoding, name):
    (path := tmp_path / "a.csv").write_bytes(prices(name).encode(encoding))
    with pytest.raises(InputError, match=r"a.csv, line 1 .*data.format.encoding.*cp1252.*cp1250.*utf-16"):
        read_series(path)
    shown = CliRunner().invoke(app, ["data", "show", str(path), "--encoding", encoding])
    assert shown.stdout.startswith(f"date,{name}\n2024-01-31,1.0\n")


@pytest.mark.parametrize(
    ("saved", "stated"),
    [("utf-8-sig", "cp1252"), ("utf-16", "cp1252"), ("utf-8", "utf-16"), ("utf-16-be", "utf-16-le")],
)
def test_a_stated_encoding_that_cannot_be_right_is_refused(tmp_path, saved, stated):
    (tmp_path / "a.csv").write_bytes(prices("AB").encode(saved))
    with pytest.raises(InputError, match=f"a.csv, line . is not text in {stated}"):
        read_series(tmp_path / "a.csv", dialect=Dialect(encoding=stated))


def test_the_error_names_the_line_and_the_key_of_each_kind_of_file(tmp_path):
    (path := tmp_path / "a.csv").write_bytes((prices("A") + "© nobody\n").encode("cp1252"))
    asset = {"name": "A", "file": path, "currency": "USD", "class": "equity"}
    for read, key in (
        (lambda: read_tree(path, ("A",), ()), "scenarios.format.encoding"),
        (
            lambda: stated_means(Historical(kind="historical", forecasts={"path": path})),
            "forecasts.format.encoding",
        ),
        (lambda: import_market(Description(assets=[asset])), "format.encoding, beside `file`"),
    ):
        with pytest.raises(InputError, match=f"a.csv, line 5 is not text in UTF-8.*set {key}"):
            read()


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Stores a file or a folder as version 0.2 did, and gives what `ipo reproduce` would read."""
    monkeypatch.setenv("IPO_HOME", str(tmp_path / "home"))

    def stored(path, settings, notes=()):
        copies = {str(path): keep_copy(path)}
        before = {file: file.read_bytes() for file in folder("inputs").glob("*/*")}
        write_result(tmp_path / "result", {"notes": pd.DataFrame({"message": notes})}, None, settings)
        readable = readable_inputs(read_result(tmp_path / "result"), copies)
        assert all(file.read_bytes() == data for file, data in before.items())
        assert json.loads((tmp_path / "result" / MANIFEST).read_text())["settings"] == settings["settings"]
        return folder("inputs") / readable[str(path)]

    return stored


@pytest.mark.parametrize("stated", [None, "cp1250"])
def test_a_stored_market_in_several_encodings_reads_as_it_did(tmp_path, stored, stated):
    (market := tmp_path / "market").mkdir()
    (market / "assets.csv").write_bytes("asset,currency,class\nČeská,USD,equity\n".encode("utf-16"))
    (market / "rates.csv").write_bytes(prices("USD").encode("utf-8-sig"))
    (market / "prices.csv.gz").write_bytes(gzip.compress(prices("Česká").encode("cp1250")))
    note = "prices.csv.gz: the code page is guessed to be cp1250; if names look wrong, set encoding."
    settings = {"data": {"path": str(market), "format": {"encoding": stated}}}
    copy = stored(market, {"settings": settings}, [] if stated else [note])
    assert load_market(copy, "USD", dialect=Dialect(encoding=stated)).universe.assets == ("Česká",)


@pytest.mark.parametrize(
    ("saved", "read_as"), [("cp1250", "Èeská"), ("utf-16-be", "Česká"), ("utf-8", "Česká")]
)
def test_a_stored_file_repeats_the_guess_that_left_no_note(tmp_path, stored, saved, read_as):
    with zipfile.ZipFile(path := tmp_path / "forecasts.zip", "w") as archive:
        archive.writestr("a.csv", prices("Česká").encode(saved))
    strategy = {"scenarios": {"forecasts": {"path": str(path)}}}
    settings = {"data": {"format": {"encoding": "cp932"}}, "strategies": [strategy]}
    copy = stored(path, {"settings": settings})
    assert list(read_series(copy)) == [read_as]
    assert (copy.read_bytes() == path.read_bytes()) == (saved == "utf-8")
