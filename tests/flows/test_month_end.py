"""`ipo check` and `ipo rebalance` from the command line."""

import datetime as dt
import os

import pandas as pd
import pytest
from typer.testing import CliRunner

from ipo_core.errors import InfeasibleError, InputError
from ipo_flows.cli import app
from ipo_flows.month_end import month_end as month_end_flow
from ipo_flows.servers.schedules import read_schedules

STUDY = """
data: {synthetic: true, base: USD}
mandate: {max_weight: 55%}
strategies:
  - {name: even, model: {kind: fixed_weights, weights: {SYN_US_EQ: 50%, SYN_EU_EQ: 50%}, hedge_ratio: 1}}
  - {name: bold, model: {kind: fixed_weights, weights: {SYN_US_EQ: 40%, SYN_EU_EQ: 60%}}}
"""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "study.yaml").write_text(STUDY)
    (tmp_path / "book.csv").write_text("kind,name,amount\nasset,SYN_US_EQ,700000\ncash,USD,300000\n")
    return tmp_path


@pytest.fixture
def command(files, quick):
    def run(job, holdings, out, *more):
        words = [job, files / "study.yaml", "--holdings", files / holdings, "--out", files / out, *more]
        return CliRunner().invoke(app, [*map(str, words), "--quick"]).exception

    return run


def test_a_breach_is_found_and_cured_as_of_a_past_day(files, command):
    day = ("--as-of", "2020-06-30")
    assert isinstance(command("check", "book.csv", "check", *day), InfeasibleError)
    found = pd.read_csv(files / "check/compliance.csv").set_index("rule")
    assert found.headroom["max_weight: 0.55"] == pytest.approx(-0.15)

    assert isinstance(command("rebalance", "book.csv", "orders", *day, "--strategy", "bold"), InfeasibleError)
    assert not (files / "orders/orders.csv").exists()
    assert command("rebalance", "book.csv", "bold", *day, "--strategy", "bold", "--accept-breach") is None
    assert command("rebalance", "book.csv", "orders", *day, "--strategy", "even") is None
    assert set(pd.read_csv(files / "orders/orders.csv").trade_date) == {"2020-06-30"}

    assert command("check", "orders/holdings.csv", "check", *day) is None
    assert command("rebalance", "orders/holdings.csv", "again", *day, "--strategy", "even") is None
    assert pd.read_csv(files / "again/orders.csv").empty


def test_an_undated_file_from_before_the_prices_is_refused(files, command):
    saved = dt.datetime(2023, 11, 30, 12).timestamp()
    os.utime(files / "book.csv", (saved, saved))
    error = command("rebalance", "book.csv", "orders", "--strategy", "even")
    assert isinstance(error, InputError) and "last saved on 2023-11-30" in str(error)
    # The time of a run's stored copy says nothing of the book.
    (stored := files / "home/inputs/digest").mkdir(parents=True)
    assert (
        command("rebalance", (files / "book.csv").rename(stored / "book.csv"), "orders", "--strategy", "even")
        is None
    )


@pytest.mark.servers
def test_a_failed_check_is_recorded_and_reproduces(files, beside_up):
    arguments = files / "study.yaml", "--holdings", files / "book.csv", "--out", files / "out"
    assert "breaks 'max_weight: 0.55'" in beside_up("check", *arguments, status=3)
    assert "exactly" in beside_up("reproduce", files / "out")


def test_a_book_folder_is_carried_on_and_never_overwritten(files, quick):
    book = files / "book"
    book.mkdir()
    (book / "holdings.csv").write_text("kind,name,amount,date\ncash,USD,1000000,2020-05-31\n")

    def month_end(day):
        words = [
            "month-end",
            files / "study.yaml",
            "--book",
            book,
            "--strategy",
            "even",
            "--as-of",
            day,
            "--quick",
        ]
        return CliRunner().invoke(app, list(map(str, words))).exception

    assert month_end("2020-05-31") is None
    orders = (book / "2020-05-31/orders/orders.csv").read_text()
    assert "has its orders" in str(month_end("2020-05-31"))
    assert "no fills.csv" in str(month_end("2020-06-30"))
    (book / "2020-05-31/fills.csv").write_text(orders + orders.splitlines()[-1])
    assert "is the fill of line" in str(month_end("2020-06-30"))
    (book / "2020-05-31/fills.csv").write_text(orders)
    (book / "2020-06-30").mkdir()
    (book / "2020-06-30/custodian.csv").write_text("kind,name,amount\nasset,SYN_US_EQ,500000\n")
    assert isinstance(month_end("2020-06-30"), InfeasibleError) and not (book / "2020-06-30/orders").exists()
    (book / "2020-06-30/custodian.csv").unlink()
    assert month_end("2020-06-30") is None
    (book / "2020-06-30/fills.csv").write_text((book / "2020-06-30/orders/orders.csv").read_text())
    assert month_end("2020-07-31") is None
    assert pd.read_csv(book / "2020-07-31/performance/performance.csv").whole_period.abs().max() < 1e-7
    assert (book / "2020-05-31/orders/orders.csv").read_text() == orders
    assert not (book / "2020-07-31/performance/holdings.csv").stat().st_mode & 0o077


def test_a_backtest_of_a_given_book_is_private_and_sees_a_changed_file(files, quick):
    (files / "study.yaml").write_text(STUDY + "backtest: {start: 2023-06-30, holdings: book.csv}\n")
    for amount in (1000, 2000):
        (files / "book.csv").write_text(
            f"kind,name,amount\nasset,SYN_US_EQ,{amount}\ncash,USD,{3000 - amount}\n"
        )
        words = ["backtest", files / "study.yaml", "--out", files / "out", "--quick"]
        assert CliRunner().invoke(app, list(map(str, words))).exception is None
        turnover = pd.read_csv(files / "out/decisions.csv").turnover[0]
        assert turnover == pytest.approx(2 / 3 if amount == 1000 else 0.5)
    assert not (files / "out/wealth.csv").stat().st_mode & 0o077


def test_a_schedule_names_the_books_folder(files):
    schedule = "schedules: [{name: m, flow: month_end, cron: '0 7 1 * *', experiment: study.yaml%s}]"
    (files / "schedules.yaml").write_text(schedule % ", book: book, strategy: even, max_age: 9")
    (found,) = read_schedules(files / "schedules.yaml")
    assert found.parameters()["book"] == str(files / "book")
    assert set(found.parameters()) <= set(month_end_flow.parameters.properties)
    for keys, message in (("", "`book` is missing"), (", book: b, out: o", "does not take this key")):
        (files / "schedules.yaml").write_text(schedule % keys)
        with pytest.raises(InputError, match=message):
            read_schedules(files / "schedules.yaml")
