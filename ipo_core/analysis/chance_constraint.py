"""How often a chance constraint held in a backtest, against how often it should have."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ipo_core.analysis.coverage import kupiec
from ipo_core.backtest.reference_path import ReferencePath
from ipo_core.ledger.record import BacktestRecord
from ipo_core.ledger.schedule import Schedule
from ipo_core.market.market import Market
from ipo_core.models.base.model import ChanceConstraint

# The ledger balances to this share of wealth, so a smaller shortfall is a tie.
_TIE = 1e-11


class ChanceRecord(NamedTuple):
    metrics: dict[str, float]
    periods: pd.DataFrame
    """A row a holding period: `date, end, portfolio_return, required_return, held, forecast`."""


def chance_record(
    market: Market,
    schedule: Schedule,
    record: BacktestRecord,
    constraint: ChanceConstraint,
    benchmark: ReferencePath | None,
) -> ChanceRecord:
    """Every whole holding period counts, with its costs, whether or not the model could trade at its start.

    A last period that the backtest cuts short does not. `forecast` is the probability on fresh samples.
    """
    starts, ends = np.array(schedule.holding_periods(), dtype=int).reshape(-1, 2).T
    currency = market.currencies.index(constraint.currency or market.universe.base)
    levels = benchmark.levels if benchmark else market.fx[record.rows, currency]
    own, its = (
        each[ends - record.first_row] / each[starts - record.first_row] for each in (record.wealth, levels)
    )
    earned, required = own - 1, constraint.share * its - 1
    held = earned >= required - _TIE
    stated = {row: decision.fresh_probability for row, decision in record.decisions.items()}
    forecast = np.array([stated.get(row) for row in starts], dtype=float)
    dates = market.dates.astype("datetime64[ns]")
    periods = pd.DataFrame(
        {
            "date": dates[starts],
            "end": dates[ends],
            "portfolio_return": earned,
            "required_return": required,
            "held": held,
            "forecast": forecast,
        }
    )
    count, broken, expected = len(starts), int((~held).sum()), float(periods["forecast"].mean())
    test = kupiec(broken, count, 1 - constraint.probability)
    metrics = {
        "promise_periods": float(count),
        "promise_broken": float(broken),
        "promise_held": float(periods["held"].mean()),
        "promise_probability": constraint.probability,
        "promise_kupiec_statistic": test.statistic,
        "promise_kupiec_p_value": test.p_value,
        "promise_forecast": expected,
        "promise_forecast_kupiec_p_value": kupiec(broken, count, 1 - expected).p_value,
    }
    return ChanceRecord(metrics, periods)
