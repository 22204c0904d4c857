import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.conventions.tenors import Tenor
from ipo_core.market.calendar import Calendar, frequency_of
from ipo_core.market.synthetic import synthetic_market
from tests.support import experiment


def calendar_of(start, end, step, **more):
    dates = pd.bdate_range(start, end, freq=step, **more).to_numpy().astype("datetime64[D]")
    return Calendar(dates, frequency_of(dates))


def shown(calendar, rows):
    return [str(calendar.through(row)[-1]) for row in rows]


def test_a_file_that_stops_in_mid_month_does_not_end_that_month():
    calendar = calendar_of("2024-01-02", "2024-03-13", "B")
    ends = calendar.period_ends("month", 0, len(calendar.dates) - 1, 0)
    assert shown(calendar, ends[:3]) == ["2024-01-31", "2024-02-29", "2024-03-29"]


def test_a_week_from_sunday_ends_on_thursday_and_goes_on_so():
    calendar = calendar_of("2024-01-07", "2024-01-30", "C", weekmask="Sun Mon Tue Wed Thu")
    ends = calendar.period_ends("week", 0, len(calendar.dates) - 1, 0.1)
    assert shown(calendar, ends[2:5]) == ["2024-01-25", "2024-02-01", "2024-02-08"]


@pytest.mark.parametrize(
    ("start", "rolls"),
    [
        ("2024-01-30", ["2024-02-29", "2024-03-29", "2024-04-30", "2024-05-30"]),
        ("2024-02-29", ["2024-03-29", "2024-04-30", "2024-05-31", "2024-06-28"]),
        ("2024-06-28", ["2024-07-31", "2024-08-30", "2024-09-30", "2024-10-31"]),
    ],
)
def test_tenors_keep_month_ends_and_move_back_to_a_market_date(start, rolls):
    calendar = calendar_of(start, "2024-08-15", "B")
    assert shown(calendar, calendar.tenor_rows(Tenor(1, "M"), 0, 200)[:4]) == rolls


def test_a_quarter_earns_a_fourth_of_the_annual_rate():
    market = synthetic_market(periods=20, periods_per_year=4)
    study = experiment({"kind": "fixed_weights", "weights": {"USD": 1}}, None, backtest={"every": "year"})
    result = ipo_core.run_backtest(study, market=market)
    growth = np.prod(1 + market.rates[:-1, 0] / 400)
    assert result.metrics.set_index("metric").value["annual_return"] == pytest.approx(growth**0.2 - 1)
    assert result.decisions.date.dt.month.tolist() == [12] * 5
