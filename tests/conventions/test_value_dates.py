"""Calendars, spot dates and value dates against QuantLib, and settlement cycles against announced dates."""

import datetime as dt

import pytest
import QuantLib as ql

from ipo_core.conventions.tenors import Tenor
from ipo_core.conventions.value_dates import CHECKED, asset_value_date, is_good, spot_date, value_date

DAYS = [dt.date(2024, 1, 1) + dt.timedelta(count) for count in range(2557)]
CALENDARS = {
    "USD": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "EUR": ql.TARGET(),
    "GBP": ql.UnitedKingdom(),
    "JPY": ql.Japan(),
    "SEK": ql.Sweden(),
    "CHF": ql.Switzerland(),
    "CAD": ql.Canada(),
    "AUD": ql.Australia(),
    "DKK": ql.Denmark(),
    "NOK": ql.Norway(),
    "NZD": ql.NewZealand(),
    "MXN": ql.Mexico(),
    "BRL": ql.Brazil(),
    "HKD": ql.HongKong(),
}
# Holidays that QuantLib 1.44 lacks. It lists Hong Kong's lunar ones year by year, and only up to 2026.
LACKING = {
    "AUD": "2026-04-27 2027-04-26",
    "HKD": """
        2027-02-08 2027-02-09 2027-04-05 2027-05-13 2027-06-09 2027-09-16 2027-10-08 2027-12-27
        2028-01-26 2028-01-27 2028-01-28 2028-04-04 2028-05-02 2028-05-29 2028-10-04 2028-10-26
        2029-02-13 2029-02-14 2029-02-15 2029-04-04 2029-05-21 2029-09-24 2029-10-16
        2030-02-04 2030-02-05 2030-02-06 2030-04-05 2030-05-09 2030-06-05 2030-09-13
    """,
}
for code, days in LACKING.items():
    for day in days.split():
        CALENDARS[code].addHoliday(ql.DateParser.parseISO(day))


@pytest.mark.parametrize("currency", CHECKED)
def test_every_day_agrees_with_quantlib(currency):
    is_open = CALENDARS[currency].isBusinessDay
    assert [day for day in DAYS if is_good(day, currency) != is_open(ql.Date.from_date(day))] == []


@pytest.mark.parametrize("currency", ["DKK", "NOK", "NZD", "MXN", "BRL", "HKD"])
def test_spot_and_forward_dates_agree_with_quantlib(currency):
    both = ql.JointCalendar(CALENDARS[currency], CALENDARS["USD"])
    counted = both if currency == "MXN" else CALENDARS[currency]
    tenors = ["1W", "1M", "3M", "6M", "12M"]
    for at, day in enumerate(day for day in DAYS[:-7] if day.weekday() < 5):
        spot = both.adjust(counted.advance(ql.Date.from_date(day), 2, ql.Days))
        assert spot_date("USD", currency, day) == spot.to_date()
        tenor = tenors[at // 2 % 5]
        rule = (ql.Following, False) if tenor == "1W" else (ql.ModifiedFollowing, True)
        due = both.advance(spot, ql.Period(tenor), *rule).to_date()
        if due <= DAYS[-1]:
            assert value_date("USD", currency, day, Tenor.read(tenor)) == due


@pytest.mark.parametrize(("currency", "day"), [("MXN", 8), ("CLP", 8), ("ARS", 8), ("EUR", 5), ("BRL", 5)])
def test_a_us_holiday_on_the_next_day_counts_for_three_currencies(currency, day):
    assert spot_date("USD", currency, dt.date(2024, 7, 3)) == dt.date(2024, 7, day)


@pytest.mark.parametrize(
    ("currency", "trade", "settles"),
    [
        # At each change of cycle, the last trade of the old one and the first of the new settle on one day.
        ("USD", "2017-09-01", "2017-09-07"),
        ("USD", "2017-09-05", "2017-09-07"),
        ("USD", "2024-05-24", "2024-05-29"),
        ("USD", "2024-05-28", "2024-05-29"),
        ("CAD", "2024-05-24", "2024-05-28"),
        ("CAD", "2024-05-27", "2024-05-28"),
        ("MXN", "2024-05-27", "2024-05-28"),
        ("JPY", "2019-07-12", "2019-07-18"),
        ("JPY", "2019-07-16", "2019-07-18"),
        ("GBP", "2014-10-03", "2014-10-08"),
        ("GBP", "2014-10-06", "2014-10-08"),
        ("EUR", "2027-10-08", "2027-10-12"),
        ("CHF", "2027-10-11", "2027-10-12"),
        ("EUR", "2027-10-09", "2027-10-12"),  # a Saturday's order is dealt in the new cycle
        ("INR", "2025-06-02", "2025-06-03"),
        ("ZAR", "2025-06-02", "2025-06-05"),
        ("HKD", "2025-06-02", "2025-06-04"),
        ("USD", "2025-04-17", "2025-04-21"),  # Good Friday closes the exchange alone
        ("USD", "2025-10-10", "2025-10-14"),  # and Columbus Day the banks alone
        ("USD", "2025-10-13", "2025-10-14"),
        ("USD", "2025-07-04", "2025-07-08"),
    ],
)
def test_shares_settle_by_the_cycle_of_their_trade_date(currency, trade, settles):
    assert asset_value_date(currency, dt.date.fromisoformat(trade)).isoformat() == settles
