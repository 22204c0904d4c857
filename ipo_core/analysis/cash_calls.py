"""What the hedges paid and cost in cash when they settled."""

import numpy as np
import pandas as pd

from ipo_core.analysis.bootstrap import Estimate
from ipo_core.analysis.track_record import TrackRecord
from ipo_core.arrays import Floats
from ipo_core.conventions.tenors import Tenor, month_end
from ipo_core.ledger.journal import variation_margin
from ipo_core.market.market import Market

WINDOWS = {"worst_cash_call_1m": 1, "worst_cash_call_12m": 12}
"""In months."""
_LEAST_YEARS = 5


def by_pair(track: TrackRecord) -> Floats:
    """(dates, pairs + 2): what one unit received by pair, from options less premiums, and from futures."""
    record, market = track.record, track.market
    amounts = np.zeros((len(record.wealth), len(market.universe.pairs) + 2))
    for row, trade in record.trades.items():
        if trade.settled is not None:
            amounts[row - record.first_row, :-1] = trade.settled
    amounts[1:, -1] = variation_margin(record, market)
    return amounts


def _shares(track: TrackRecord) -> tuple[Floats, Floats]:
    """(dates,): the net settlement, and the assets sold to pay for it, as shares of that date's wealth."""
    record, settled = track.record, by_pair(track).sum(axis=1)
    sold = np.zeros(len(settled))
    sold[[row - record.first_row for row in record.trades]] = [
        each.assets_sold for each in record.trades.values()
    ]
    return settled / record.wealth, np.minimum(sold, -settled).clip(0) / record.wealth + 0.0


def settlements(track: TrackRecord) -> pd.DataFrame:
    amounts = by_pair(track)
    at, pair = amounts.nonzero()
    return pd.DataFrame(
        {
            "date": track.dates[at],
            "pair": np.array([*track.market.universe.pairs.names, "options", "futures"])[pair],
            "amount": amounts[at, pair] * track.record.trading_units[at],
            "share": amounts[at, pair] / track.record.wealth[at],
        }
    )


def by_date(track: TrackRecord) -> pd.DataFrame:
    settled, sold = _shares(track)
    due = by_pair(track).any(axis=1)
    return pd.DataFrame({"date": track.dates[due], "settled": settled[due], "assets_sold": sold[due]})


def window_starts(market: Market, first_row: int, last_row: int, months: int) -> np.ndarray:
    """(dates,): for the window of so many months that ends on each date, the place of its first date."""
    dates = market.calendar.through(last_row + 1)[first_row:]
    dates, following = dates[:-1], dates[1:]
    before = Tenor(months, "M").after(np.where(following > month_end(dates), month_end(dates), dates), -1)
    return np.searchsorted(dates, before, "right")


def _window_starts(track: TrackRecord, months: int) -> np.ndarray:
    return window_starts(track.market, track.record.first_row, track.record.last_row, months)


def worst_call(settled: Floats, starts: np.ndarray) -> Floats:
    """The largest net payment within a window, from (..., dates) settlements. It is 0 if there was none."""
    total = np.concatenate([np.zeros((*settled.shape[:-1], 1)), settled.cumsum(axis=-1)], axis=-1)
    return np.maximum(total[..., starts] - total[..., 1:], 0.0).max(axis=-1)


def metrics(track: TrackRecord) -> dict[str, float]:
    settled, sold = _shares(track)
    worst = {
        name: float(worst_call(settled, _window_starts(track, months))) for name, months in WINDOWS.items()
    }
    return worst | {"annual_assets_sold": float(sold[:-1].mean() * track.performance.periods_per_year)}


def worst_year(track: TrackRecord, resamples: int, rng: np.random.Generator) -> Estimate:
    """The worst twelve months. Whole years are resampled, which keeps the rolls evenly spaced."""
    settled, months = _shares(track)[0], track.dates.astype("datetime64[M]").astype(int)
    years = max(1, -(-(months[-1] - months[0]) // 12))
    value = float(worst_call(settled, _window_starts(track, 12)))
    if years < _LEAST_YEARS:
        return Estimate(value, np.full(resamples, np.nan), years)
    by_month = np.bincount((months - months[0] - 1).clip(0), settled, 12 * years).astype(float)
    drawn = by_month.reshape(years, 12)[rng.integers(years, size=(resamples, years))].reshape(resamples, -1)
    return Estimate(value, worst_call(drawn, (np.arange(12 * years) - 11).clip(0)), years)
