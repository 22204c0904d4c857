"""Chooses an imported market's dates, and puts each series on them."""

import numpy as np
import pandas as pd

from ipo_core.errors import InputError, within
from ipo_core.importer.building.source_series import PERIOD_ENDS, SourceSeries, trading_day
from ipo_core.importer.description import Description
from ipo_core.market.alignment import closing_dates
from ipo_core.market.assets import name_key
from ipo_core.market.calendar import Frequency
from ipo_core.market.universe import PROXY

# Trading days without a price that the last period may end with, and still count as over.
_CLOSING_HOLIDAYS = {"daily": 0, "weekly": 0, "monthly": 1, "quarterly": 1}
_LONGEST_CARRY = pd.Timedelta(days=100)
"""An interest rate is filled in for a quarter. A longer gap stays empty, so that the checks see it."""
_LONGEST_CUT = pd.Timedelta(days=366)


def common_frequency(description: Description, prices: dict[str, SourceSeries]) -> Frequency:
    """That of the rarest prices. A private asset does not count, since its proxy fills its gaps."""
    order, found = list(PERIOD_ENDS), []
    for at, (asset, item) in enumerate(zip(description.assets, prices.values(), strict=True)):
        if any(name_key(tag) == PROXY and value for tag, value in asset.tags.items()):
            continue
        with within("assets", at):
            if item.frequency is None:
                raise InputError(
                    f"{item.record['file']} is not daily, weekly, monthly or quarterly. Give such a history."
                )
            if description.frequency and order.index(item.frequency) > order.index(description.frequency):
                raise InputError(
                    f"{item.record['file']} is {item.frequency}, and as {description.frequency} prices it "
                    f"would seem to have little risk. Set `frequency: {item.frequency}`."
                )
            months = pd.DatetimeIndex(item.series.index).month
            if item.frequency == "quarterly" and np.mean(months % 3 == 0) < 0.9:
                raise InputError(
                    f"{item.record['file']} has quarters that do not end in March, June, September and "
                    "December, so its prices would meet later exchange rates. Give calendar quarters."
                )
        found.append(item.frequency)
    return description.frequency or max(found, key=order.index, default="quarterly")


def common_dates(
    description: Description, frequency: Frequency, series: dict[str, dict[str, SourceSeries]]
) -> tuple[pd.DatetimeIndex, list[str]]:
    """The ends of whole weeks, months or quarters, or the days on which any asset has a price.

    Also returns a sentence for each end at which other series cut the prices short.
    """
    traded = pd.DatetimeIndex(
        np.unique(np.concatenate([item.series.index for item in series["prices"].values()]))
    )
    daily = any(item.frequency == "daily" for item in series["prices"].values())
    day = trading_day(traded) if daily else pd.offsets.BDay()
    over = traded[-1] + (1 + _CLOSING_HOLIDAYS[frequency]) * day - pd.Timedelta(days=1)
    spans = {"the prices": (traded[0], over)}
    for name, item in (series["fx"] | series["rates"]).items():
        # A monthly value still holds in the weeks after it.
        slack = pd.Timedelta(days=4 if item.frequency in ("daily", "weekly") else 27)
        known = closes(item, traded).index
        spans[f"the rate {name}"] = (known[0], item.series.index[-1] + slack)
    # A currency that starts late joins the market then. Only the first of each table is waited for.
    waited = [series["fx"], {} if description.constant_rates else series["rates"]]
    firsts = [min(spans[f"the rate {name}"][0] for name in table) for table in waited if table]
    start = pd.Timestamp(description.start or max([traded[0], *firsts]))
    ending = min(spans, key=lambda name: spans[name][1])
    end = pd.Timestamp(description.end or spans[ending][1])
    if not description.end and over - end > _LONGEST_CUT and end > start:
        with within("end"):
            raise InputError(
                f"{ending} ends in {end:%Y-%m}, and the prices only in {over:%Y-%m}. Add its later values. "
                f"Or write `end: {end:%Y-%m-%d}` to end the market there, or `end: {over:%Y-%m-%d}` to go "
                "on without them."
            )
    start, end = max(start, traded[0]), min(end, over)
    if frequency == "daily":
        dates = traded[(traded >= start) & (traded <= end)]
    else:
        dates = pd.date_range(start, end, freq=PERIOD_ENDS[frequency])
    if len(dates) < 3:
        shown = "; ".join(f"{name} {first:%Y-%m} to {last:%Y-%m}" for name, (first, last) in spans.items())
        with within("start" if description.start else "assets"):
            raise InputError(
                f"fewer than three dates are common to the files, `start` and `end` ({shown}). Widen them."
            )
    remarks = []
    if not description.start and start - traded[0] > dates[1] - dates[0]:
        remarks.append(f"The market starts on {dates[0]:%Y-%m-%d}, when the first rates do.")
    if not description.end and traded[-1] > end:
        remarks.append(f"The market ends on {dates[-1]:%Y-%m-%d}, with {ending}.")
    return dates.rename("date"), remarks


def closes(item: SourceSeries, calendar: pd.Index) -> pd.Series:
    """The series, with a month end on a weekend as the close of the calendar's Friday."""
    own, days = (index.to_numpy().astype("datetime64[D]") for index in (item.series.index, calendar))
    moved = closing_dates(own, days)
    return item.series.set_axis(pd.DatetimeIndex(moved.astype("datetime64[us]")))


def sampled(item: SourceSeries, dates: pd.DatetimeIndex, *, carry: bool) -> np.ndarray:
    """Each period's last value. A period without one stays empty, or with `carry` takes the one before."""
    series = closes(item, dates)
    if not series.index.equals(item.series.index):
        item.log("a month end on a weekend taken as Friday's close")
    rows = series.index.searchsorted(dates, "right") - 1
    period_starts = dates[:-1].insert(0, dates[0] - (dates[1] - dates[0]) - pd.Timedelta(days=3))
    own = (rows >= 0) & (series.index[rows] > period_starts)
    if not series.index[rows[own]].equals(dates[own]):
        item.log("the last value of each period taken")
    # After its last value a series stays empty, so that checks and orders can see how old that value is.
    ended = np.r_[False, rows[:-1] == len(series) - 1]
    carried = carry & ~own & (rows >= 0) & ~ended
    if series.nunique() > 1:
        carried &= dates - series.index[rows] <= _LONGEST_CARRY
    for count, words in (
        (carried, "take the last one before"),
        (~own & ~carried & (rows >= 0), "are left empty"),
    ):
        if count.any():
            item.log(f"{count.sum()} dates without a value {words}")
    return np.where(own | carried, series.to_numpy()[rows], np.nan)


def exchange_rates_on(item: SourceSeries, dates: pd.DatetimeIndex, frequency: Frequency) -> np.ndarray:
    """Gaps stay empty, so that the market knows what was observed. A peg holds on every date."""
    if item.series.nunique() == 1:
        return sampled(item, dates, carry=True)
    order = list(PERIOD_ENDS)
    if item.frequency and order.index(item.frequency) > order.index(frequency):
        with within("fx"):
            raise InputError(
                f"{item.record['file']} is {item.frequency}, and as {frequency} rates it would seem to "
                f"have little risk. Set `frequency: {item.frequency}`, or give {frequency} rates."
            )
    rates = sampled(item, dates, carry=False)
    if np.isnan(rates[0]) and len(earlier := item.series[: dates[0]]):
        rates[0] = earlier.iloc[-1]
        item.log("the first date takes the last value before it")
    return rates
