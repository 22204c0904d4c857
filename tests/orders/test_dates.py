"""Which day the orders are for, and how old their data and their book may be."""

import datetime as dt
from dataclasses import replace
from typing import get_args

import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_core.market.checks import Finding
from ipo_core.runs.real_book import read_book
from tests.orders.test_programmes import HALF, until
from tests.support import COSTS, experiment, market_of, tables

REAL = {"base": "USD", "accept": get_args(Finding)}


def real_market(frames):
    return replace(market_of(frames), synthetic=False)


@pytest.fixture
def cash(tmp_path):
    (path := tmp_path / "book.csv").write_text("kind,name,amount\ncash,USD,10000000\n")
    return path


@pytest.mark.parametrize(("year", "later"), [(12, 0), (12, 10), (252, 0), (252, 1)])
def test_orders_as_of_a_day_are_those_from_files_that_end_then(cash, year, later):
    frames = tables(periods=200, periods_per_year=year, quoted=True)
    row = next(row for row in range(120, 200) if year == 12 or frames["fx"].index[row].weekday() == 4)
    day = frames["fx"].index[row].date() + dt.timedelta(later)
    study = experiment("mean_risk", data=REAL, costs=COSTS, forwards={"tenor": "3M"})
    past = ipo_core.run_rebalance(study, cash, as_of=day, market=real_market(frames))
    then = ipo_core.run_rebalance(study, cash, today=day, market=real_market(until(frames, row)))
    for name in ("orders", "risk", "holdings", "compliance"):
        pd.testing.assert_frame_equal(past.tables[name], then.tables[name])
    assert (past.orders.kind == "forward").any()


def test_a_day_that_the_data_do_not_cover_is_refused(cash):
    study, market = experiment(HALF, None, data=REAL), real_market(tables())
    for days, says in (
        ({"as_of": dt.date(1980, 1, 1)}, "no history by 1980-01-01"),
        ({"as_of": dt.date(2024, 6, 1)}, "days ago"),
        ({"as_of": dt.date(2024, 1, 3), "today": dt.date(2024, 1, 2)}, "after today"),
        ({"today": dt.date(2024, 1, 30)}, r"fx\.csv.* 30 days ago, and 27 are allowed"),
    ):
        with pytest.raises(InputError, match=says):
            ipo_core.run_rebalance(study, cash, market=market, **days)


def test_orders_on_prices_of_years_ago_have_the_value_dates_of_then(cash):
    study, market = experiment(HALF, None, data=REAL), real_market(tables())
    result = ipo_core.run_rebalance(study, cash, today=dt.date(2027, 1, 4), max_age_days=9999, market=market)
    assert result.orders.value_date.max() < pd.Timestamp("2024-03-01")
    assert result.notes.query("kind == 'stale_data'").severity.item() == "grave"


def test_last_months_book_is_refused(cash):
    study, keys = (
        experiment(HALF, None, data=REAL),
        {"today": dt.date(2024, 1, 2), "market": real_market(tables())},
    )
    with pytest.raises(InputError, match=r"last saved on 2023-12-01.*--max-age 32"):
        read_book("rebalance", study, cash, saved=dt.date(2023, 12, 1), **keys)
    cash.write_text("kind,name,amount,date\ncash,USD,10000000,2023-11-30\n")
    with pytest.raises(InputError, match=r"holdings are of 2023-11-30, but the prices are of 2023-12-31"):
        ipo_core.run_rebalance(study, cash, **keys)
    assert len(ipo_core.run_rebalance(study, cash, max_age_days=33, **keys).orders)
    with pytest.raises(InputError, match="Give those of 2023-10-31"):
        ipo_core.run_rebalance(study, cash, as_of=dt.date(2023, 10, 31), **keys)


@pytest.mark.parametrize(("year", "every"), [(12, "month"), (12, 1), (12, 3), (52, "month"), (252, "month")])
@pytest.mark.parametrize("start", [None, 100])
def test_a_ladder_is_left_alone_between_its_rolls(tmp_path, cash, year, every, start):
    frames = tables(periods=230, periods_per_year=year)
    for name in ("prices", "fx"):  # nothing moves from row 200 on, and no currency earns interest
        frames[name].iloc[200:] = frames[name].iloc[200].to_numpy()
    frames["rates"] *= 0
    dates, ladder = frames["fx"].index, {"tenor": "9M" if every == 3 else "3M", "roll": "ladder"}
    study = experiment(
        HALF, None, data=REAL, forwards=ladder, backtest={"every": every, "start": start and dates[start]}
    )
    row = next(row for row in range(200, 225) if dates[row].month != dates[row + 1].month)
    day, market = dates[row].date() + dt.timedelta(2), real_market(frames)
    first = ipo_core.run_rebalance(study, cash, as_of=day, market=market)
    assert first.orders.query("kind == 'forward'").value_date.nunique() == 3
    first.holdings.drop(columns="date").to_csv(tmp_path / "ladder.csv", index=False)
    for days in (5, 13, 15, 17, *[31, 62] * (every == 3 and not start)):
        later = ipo_core.run_rebalance(
            study, tmp_path / "ladder.csv", as_of=day + dt.timedelta(days), market=market
        )
        assert later.orders.empty
