"""Chooses an imported market's dates, and puts each series on them."""

import numpy as np
import pandas as pd

from ipo_core.errors import InputError, within
from ipo_core.market.calendar import Frequency
from ipo_core.market.importing.description import Description
from ipo_core.market.importing.taken import PERIOD_ENDS, Taken, trading_day

# Trading days without a price that the last period may end with, and still count as over.
_CLOSING_HOLIDAYS = {"daily": 0, "weekly": 0, "monthly": 1, "quarterly": 1}


def common_frequency(description: Description, prices: dict[str, Taken]) -> Frequency:
    order, found = list(PERIOD_ENDS), []
    for at, taken in enumerate(prices.values()):
        with within("assets", at):
            if taken.frequency is None:
                raise InputError(
                    f"{taken.record['file']} is not daily, weekly, monthly or quarterly. Give such a history."
                )
            if description.frequency and order.index(taken.frequency) > order.index(description.frequency):
                raise InputError(
                    f"{taken.record['file']} is {taken.frequency}, and as {description.frequency} prices it "
                    f"would seem to have little risk. Set `frequency: {taken.frequency}`."
                )
            months = pd.DatetimeIndex(taken.series.index).month
            if taken.frequency == "quarterly" and np.mean(months % 3 == 0) < 0.9:
                raise InputError(
                    f"{taken.record['file']} has quarters that do not end in March, June, September and "
                    "December, so its prices would meet later exchange rates. Give calendar quarters."
                )
        found.append(taken.frequency)
    return description.frequency or max(found, key=order.index)


def common_dates(
    description: Description, frequency: Frequency, series: dict[str, dict[str, Taken]]
) -> pd.DatetimeIndex:
    """The ends of whole weeks, months or quarters, or the days on which any asset has a price."""
    traded = pd.DatetimeIndex(
        np.unique(np.concatenate([taken.series.index for taken in series["prices"].values()]))
    )
    daily = any(taken.frequency == "daily" for taken in series["prices"].values())
    day = trading_day(traded) if daily else pd.offsets.BDay()
    over = traded[-1] + (1 + _CLOSING_HOLIDAYS[frequency]) * day - pd.Timedelta(days=1)
    spans = {"the prices": (traded[0], over)}
    for name, taken in (series["fx"] | series["rates"]).items():
        # A monthly value still holds in the weeks after it.
        slack = pd.Timedelta(days=4 if taken.frequency in ("daily", "weekly") else 27)
        spans[name] = (taken.series.index[0], taken.series.index[-1] + slack)
    start = pd.Timestamp(description.start or max(first for first, _ in spans.values()))
    end = pd.Timestamp(description.end or min(last for _, last in spans.values()))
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
    return dates.rename("date")


def sampled(taken: Taken, dates: pd.DatetimeIndex, *, carry: bool) -> np.ndarray:
    """Each period's last value. A period without one stays empty, or with `carry` takes the one before."""
    rows = taken.series.index.searchsorted(dates, "right") - 1
    period_starts = dates[:-1].insert(0, dates[0] - (dates[1] - dates[0]) - pd.Timedelta(days=3))
    own = (rows >= 0) & (taken.series.index[rows] > period_starts)
    if not taken.series.index[rows[own]].equals(dates[own]):
        taken.did("the last value of each period taken")
    if old := int((~own & (rows >= 0)).sum()):
        taken.did(f"{old} dates without a value {'take the last one before' if carry else 'are left empty'}")
    # After its last value a series stays empty, so that checks and orders can see how old that value is.
    ended = np.r_[False, rows[:-1] == len(taken.series) - 1]
    return np.where(own | (carry & (rows >= 0) & ~ended), taken.series.to_numpy()[rows], np.nan)


def exchange_rates_on(taken: Taken, dates: pd.DatetimeIndex, frequency: Frequency) -> np.ndarray:
    """Gaps stay empty, so that the market knows what was observed. A peg holds on every date."""
    if taken.series.nunique() == 1:
        return sampled(taken, dates, carry=True)
    order = list(PERIOD_ENDS)
    if taken.frequency and order.index(taken.frequency) > order.index(frequency):
        with within("fx"):
            raise InputError(
                f"{taken.record['file']} is {taken.frequency}, and as {frequency} rates it would seem to "
                f"have little risk. Set `frequency: {taken.frequency}`, or give {frequency} rates."
            )
    rates = sampled(taken, dates, carry=False)
    if np.isnan(rates[0]) and len(earlier := taken.series[: dates[0]]):
        rates[0] = earlier.iloc[-1]
        taken.did("the first date takes the last value before it")
    return rates
