"""`ipo data show` prints what it can read, and names what it cannot."""

import pytest
from typer.testing import CliRunner

from ipo_core.errors import InputError
from ipo_core.importer.reader import read_series
from ipo_flows.cli import app


def show(tmp_path, text):
    (tmp_path / "a.csv").write_text(text.replace("|", "\n"))
    return CliRunner().invoke(app, ["data", "show", str(tmp_path / "a.csv")], catch_exceptions=False)


@pytest.mark.parametrize(
    ("text", "shown", "said"),
    [
        ("date,A,B|2024-01-31,1,2|2024-02-29,1O,3", "date,A,B|2024-01-31,1.0,2.0|2024-02-29,,3.0|", "line 3"),
        ("date,A,A,B|2024-01-31,1,2,3", "date,B|2024-01-31,3.0|", "named 'A'"),
        ("Date,Close,Volume,Volume|2024-01-31,1,2,3", "date,Close|2024-01-31,1.0|", "named 'Volume'"),
        (
            "kind,name,amount,date|cash,USD,1.5,2024-01-31",
            "kind,name,amount,date|cash,USD,1.5,2024-01-31|",
            "",
        ),
        (
            "My account|Symbol,Quantity,Gain,Gain|0700,2,$1.5,n.q.||Saved for you today",
            "Symbol,Quantity,Gain,Gain|0700,2.0,1.5,n.q.|",
            "Saved for",
        ),
        (
            "Symbol,Shares,Total Value|A,2,5||Trade Date,Transaction Type,Symbol,Shares|2024-01-31,Buy,A,2",
            "Symbol,Shares,Total Value|A,2.0,5.0|",
            "map its columns",
        ),
        ("when,ticker,close,shares|2024-01-31,A,1.5,7", "date,close,shares|2024-01-31,1.5,7.0|", ""),
    ],
)
def test_a_fault_in_one_column_leaves_the_others(tmp_path, text, shown, said):
    result = show(tmp_path, text)
    assert result.stdout == shown.replace("|", "\n") and said in result.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,A|2024-01-31,1|2024-02-29,1O|2024-03-31,2", "line 3"),
        ("Date,Open,Adj Close,Adj Close,Close|2024-01-31,1,2,3,4", "two columns are named 'Adj Close'"),
        ("kind,name,amount|cash,USD,1O", "line 2.*not a number"),
    ],
)
def test_a_fault_in_the_one_column_that_would_be_used_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        show(tmp_path, text)


def test_a_repeated_header_stops_only_a_reader_that_wants_it(tmp_path):
    (tmp_path / "a.csv").write_text("date,A,A,B\n2024-01-31,1,2,3\n")
    assert read_series(tmp_path / "a.csv", wanted="B".__eq__)["B"].tolist() == [3]
    with pytest.raises(InputError, match="two columns are named 'A'"):
        read_series(tmp_path / "a.csv", wanted="A".__eq__)
