"""Tells interest rates in decimals or basis points from true ones, by each currency's history."""

from collections.abc import Iterator

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.market.calendar import Dates
from ipo_core.market.extent import Stretch, stretches

_OPEN = 9999
# From when until when some short rate of the currency came within 0.25% of zero. 2020.5 is July 2020.
_NEAR_ZERO = {
    "USD": ((1930, 1948), (2008.7, 2017), (2020.1, 2022.3)),
    "EUR": ((2009.3, 2022.7),),
    "GBP": ((2009.2, 2018), (2020.1, 2022.1)),
    "JPY": ((1995, _OPEN),),
    "CHF": ((1977, 1980), (2002.8, 2004.6), (2008.8, 2022.8), (2025, _OPEN)),
    "CAD": ((2009.2, 2010.5), (2020.1, 2022.2)),
    "AUD": ((2020.1, 2022.4),),
    "NZD": ((2020.1, 2021.8),),
    "SEK": ((2009.2, 2010.6), (2014.4, 2022.4)),
    "NOK": ((2020.1, 2022),),
    "DKK": ((2010, 2022.8),),
    "HKD": ((2003, 2005.3), (2008, 2022.6), (2025, 2026)),
    "SGD": ((2008, 2022.4),),
    "TWD": ((2009, 2023),),
    "ILS": ((2014, 2022.4),),
    "CZK": ((2012, 2018), (2020, 2021.6)),
    "HUF": ((2016, 2021),),
    "PLN": ((2020, 2022),),
}
_HIGH_INFLATION = ("ARS", "BRL", "EGP", "NGN", "RUB", "TRY", "UAH")
# Since 1999, no year's median rate has passed these, in percent.
_CEILINGS = dict.fromkeys(_NEAR_ZERO, 9.5) | {"JPY": 5, "ILS": 25, "HUF": 25, "PLN": 25}
_ROUND_FIGURE = 24
"""A rate that never changes is an assumption, such as 12%, and is believed up to this."""
_FLOOR = -3
"""No policy rate has been below -0.75%."""


def in_basis_points(currency: str, rates: Floats, dates: Dates) -> Iterator[Stretch]:
    """The runs of calendar years whose median rate, in percent, is beyond belief."""
    if rates.min(initial=0.0) >= _FLOOR and rates.max(initial=0.0) <= min(_CEILINGS.values()):
        return
    years = np.floor(_years(dates))
    wrong = np.zeros(len(rates), dtype=bool)
    for year in np.unique(years).tolist():
        ceiling = max(_ceiling(currency, year), 0 if np.ptp(rates) else _ROUND_FIGURE)
        wrong[years == year] = not _FLOOR <= np.median(rates[years == year]) <= ceiling
    yield from stretches(wrong)


def in_decimals(currency: str, rates: Floats, dates: Dates) -> Iterator[Stretch]:
    """The runs of tiny rates that the currency never had, while a hundred times them is possible.

    A run counts if it is the whole series, or lasts and meets the rest in a leap, as at a splice.
    """
    years, sizes = _years(dates), np.abs(rates)
    near_zero = np.zeros(len(rates), dtype=bool)
    for since, until in _NEAR_ZERO.get(currency, ()):
        near_zero |= (since <= years) & (years < until)
    for first, last in stretches(sizes < (1.5 if currency in _HIGH_INFLATION else 0.25)):
        own = slice(first, last + 1)
        edges = [(out, at) for out, at in ((first - 1, first), (last + 1, last)) if 0 <= out < len(rates)]
        leaps = any(sizes[out] > max(1, 30 * sizes[at]) for out, at in edges)
        if edges and not (leaps and last - first >= 5):
            continue
        telling = rates[own][~near_zero[own]]
        never_had = len(telling) and 0.2 < 100 * np.median(telling) <= _ceiling(currency, years[first])
        # Only the yen has stayed within a basis point of zero for a year, without being set at zero.
        lasting = not edges and currency != "JPY" and dates[-1] - dates[0] > np.timedelta64(365, "D")
        if never_had or (lasting and np.median(sizes) > 0 and sizes.max() < 0.01):
            yield first, last


def _ceiling(currency: str, year: float) -> float:
    if currency in _HIGH_INFLATION:
        return 200
    return _CEILINGS.get(currency, 80) if year >= 1999 else 40 if currency in _CEILINGS else 100


def _years(dates: Dates) -> Floats:
    return 1970 + dates.astype(float) / 365.2425
