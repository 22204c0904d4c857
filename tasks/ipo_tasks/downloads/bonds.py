"""Bond returns from yields, since no free service has total-return indices."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ipo_core.errors import InputError
from ipo_tasks.downloads import providers
from ipo_tasks.downloads.client import DownloadError
from ipo_tasks.downloads.draft import Draft
from ipo_tasks.downloads.request import REQUEST, Request
from ipo_tasks.downloads.yields import daily_yields

CAVEAT = (
    "returns are derived from monthly mean yields, which understates their risk and correlations and lets "
    "one month's return predict the next"
)
_YEARS_TO_COUPONS = np.arange(1, 21) / 2 - 1 / 12
_CLOSING_DAYS = 7
"""A month's last yield must be from its last week."""


def month_end_yields(
    request: Request, draft: Draft, caveats: Mapping[str, str]
) -> tuple[dict[str, pd.Series], list[str]]:
    """Each country's yields in percent, and the countries that have monthly means in their place.

    `caveats` are those of the assets that the market has. A bond that has means may keep them.
    """
    yields, means = {}, []
    for code in (code for code in request.countries_in_force if code != "CH"):
        if code in request.mean_yields:
            means.append(code)
            continue
        try:
            yields[code] = _last_of_each_month(code, request, draft)
        except (DownloadError, InputError) as error:
            if caveats.get(f"{code}_BOND") != CAVEAT:
                raise type(error)(
                    f"{error} Monthly mean yields could stand in, but they understate a bond's risk. To take "
                    f"them, give `--mean-yields {code}`, or add {code} to `mean_yields` in {REQUEST}."
                ) from None
            draft.say(f"{error} {code}_BOND keeps its monthly mean yields.")
            means.append(code)
    # The OECD's Swiss yield is the month's last.
    if monthly := [code for code in request.countries_in_force if code not in yields]:
        table = draft.fetch(providers.oecd_yields(monthly, request.start))
        yields |= {code: table[code].dropna() for code in monthly}
    return yields, means


def _last_of_each_month(country: str, request: Request, draft: Draft) -> pd.Series:
    if not (parts := daily_yields(country, request.start)):
        raise InputError(f"No free service has daily bond yields for {country}.")
    daily = pd.concat([draft.fetch(part)[country] for part in parts])
    days = pd.DatetimeIndex(daily.index)
    monthly = daily[days.days_in_month - days.day < _CLOSING_DAYS].resample("ME").last().dropna()
    for month in monthly.asfreq("ME").index.difference(monthly.index)[:1]:
        raise DownloadError(f"{parts[-1].provider} has no yield for {country} at the end of {month:%Y-%m}.")
    # The newest month counts once its last weekday has a yield.
    return monthly[: days[-1] + pd.offsets.BDay() - pd.Timedelta(days=1)]


def par_bond_returns(yields: pd.Series) -> pd.Series:
    """A month's return on a ten-year bond that is bought at par and sold at the next month's yield.

    With yields as decimals, half-yearly coupons at the old yield c, and the new yield y:

        1 + return = sum_k (c / 2) d_k + d_20,    d_k = (1 + y / 2) ^ -(k - 1/6)

    A month without a yield has no return, and neither has the next.
    """
    monthly = yields.asfreq("ME")
    discount = (1 + monthly.to_numpy()[:, None] / 2) ** (-2 * _YEARS_TO_COUPONS)
    return (monthly.shift() / 2 * discount.sum(axis=1) + discount[:, -1] - 1).dropna()
