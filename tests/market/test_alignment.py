import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_core.market.assembly import build_market
from ipo_core.market.checks import check_market
from ipo_core.market.synthetic import synthetic_tables


@pytest.fixture
def tables():
    """Every table of a market, dated on the last day of the month."""
    tables = synthetic_tables(periods=24, assets=2, currencies=2)
    prices = tables["prices"]
    return tables | {
        "benchmark": prices.set_axis(["A", "B"], axis=1),
        "factors": prices.pct_change().dropna(),
        "forwards": (tables["fx"] * 1.001).set_axis(["EURUSD 1M"], axis=1),
        "traded_values": prices * 1e6,
    }


def on_weekdays(table):
    return table.set_axis(table.index.map(pd.offsets.BDay().rollback))


def numbers(market):
    series = (market.prices, market.fx, market.rates, market.traded_values, *market.benchmarks.values())
    return np.column_stack([*series, market.curves.basis.values[:, 1], market.fx_quoted])


@pytest.mark.parametrize(
    "names", [["prices"], ["prices", "fx"], ["prices", "forwards"], ["forwards"], ["fx"]]
)
def test_a_month_end_on_a_weekend_is_fridays_close(tables, names):
    expected = build_market(**tables, base="USD", synthetic=True)
    market = build_market(**tables | {n: on_weekdays(tables[n]) for n in names}, base="USD", synthetic=True)
    np.testing.assert_array_equal(numbers(market), numbers(expected))
    np.testing.assert_array_equal(market.factor_returns.dates, market.dates[1:])
    assert {note.kind for note in check_market(market)} <= {"weekend_month_end"}


def test_a_weekend_with_its_own_values_is_not_known_on_friday(tables):
    days = pd.date_range("2004-01-31", "2005-12-31")
    count = pd.DataFrame({"I": np.arange(1.0, len(days) + 1)}, days)
    one = {"assets": tables["assets"][:1], "rates": tables["rates"], "base": "USD"}
    fridays = on_weekdays(tables["prices"][1:])
    seven_day_index = build_market(fridays, **one, benchmark=count.drop(pd.Timestamp("2004-07-30")))
    seven_day_prices = build_market(
        count.set_axis(["SYN_US_EQ"], axis=1), **one, benchmark=count.resample("ME").last()
    )
    for market in (seven_day_index, seven_day_prices):
        assert not (
            market.benchmarks["I"] > (market.dates - days.to_numpy()[0]) / np.timedelta64(1, "D") + 1
        ).any()


def test_levels_dated_on_a_later_weekday_stop_a_study(tables):
    early = tables["prices"].rename({pd.Timestamp("2004-05-31"): pd.Timestamp("2004-05-28")})
    market = build_market(**tables | {"prices": early}, base="USD", synthetic=True)
    with pytest.raises(InputError, match=r"(?s)fx: EUR is dated .* 2004-05-28.*accept: \[dates_misaligned\]"):
        check_market(market)


def test_a_fund_that_is_its_index_has_no_tracking_error(shared):
    experiment = ipo_core.load_experiment(shared / "faults/studies/month-end-index-lags/study.yaml")
    metrics = ipo_core.run_backtest(experiment).metrics.query("strategy == 's'").set_index("metric")["value"]
    assert metrics["tracking_error"] == pytest.approx(0, abs=1e-12)


def test_an_index_with_a_long_gap_stops_a_study_but_a_yearly_one_does_not(tables):
    index = tables["benchmark"]
    check_market(build_market(**tables | {"benchmark": index[::12]}, base="USD", synthetic=True))
    with pytest.raises(InputError, match=r"(?s)A has no value after 2004-04-30.*accept: \[index_carried\]"):
        check_market(
            build_market(**tables | {"benchmark": index.drop(index.index[5:11])}, base="USD", synthetic=True)
        )
