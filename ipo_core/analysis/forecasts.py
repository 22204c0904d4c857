"""What each decision forecast, against what followed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.analysis.coverage import kupiec
from ipo_core.arrays import Floats
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.market import Market
from ipo_core.risk import risk_measure

_STATED = ("horizon", "risk_measure", "alpha", "expected_return", "risk", "volatility", "value_at_risk")
FORECASTS = ("date", *_STATED, "realised_return", "breach", "tested", "relative_to")
COVERAGE = (
    *("risk_measure", "alpha", "horizon", "forecasts", "expected_breaches", "breaches", "p_value"),
    *("forecast_risk", "realised_risk", "forecast_return", "realised_return", "relative_to"),
)

_RISKLESS = 1e-7


def forecasts(
    record: BacktestRecord, market: Market, references: Mapping[str, Floats] | None = None
) -> pd.DataFrame:
    """A row for each forecast whose horizon ends within the record.

    Those `tested` do not overlap, and leave out riskless books, whose loss is known. `references` holds the
    levels that relative forecasts were measured against.
    """
    rows, free_from = [], 0
    for row, decision in record.decisions.items():
        forecast, at = decision.forecast, row - record.first_row
        if forecast is None or at + forecast.horizon >= len(record.wealth):
            continue
        realised = record.wealth[at + forecast.horizon] / record.wealth[at] - 1
        if forecast.relative_to and references:
            levels, owed = references[forecast.relative_to], forecast.relative_to == "liabilities"
            scale = 1 / decision.funding_ratio if owed and decision.funding_ratio else 1.0
            realised -= scale * (levels[at + forecast.horizon] / levels[at] - 1)
        risky = forecast.volatility > _RISKLESS
        tested = risky and at >= free_from
        if tested:
            free_from = at + forecast.horizon
        outcome = (
            realised,
            bool(risky and -realised > forecast.value_at_risk),
            tested,
            forecast.relative_to or "",
        )
        rows.append((market.dates[row], *(getattr(forecast, name) for name in _STATED), *outcome))
    return pd.DataFrame(rows, columns=FORECASTS).astype({"date": "datetime64[ns]", "tested": bool})


def coverage(table: pd.DataFrame, chance_periods: pd.DataFrame | None) -> pd.DataFrame:
    """The tested rows of `forecasts` in sum, with Kupiec's test of their value at risk.

    `chance_periods` are a chance model's. Its risk is a probability, realised as the share broken.
    """
    rows = []
    keys: Any
    for keys, own in table[table["tested"]].groupby(["risk_measure", "alpha", "horizon", "relative_to"]):
        measure, alpha, horizon, against = keys
        count, breaches, realised = len(own), int(own["breach"].sum()), own["realised_return"].to_numpy()
        test = (count, count * (1 - alpha), breaches, kupiec(breaches, count, 1 - alpha).p_value)
        if chance_periods is None:
            risk = risk_measure(measure, alpha).of(realised, np.full(count, 1 / count))
        else:
            risk = 1 - chance_periods.loc[chance_periods["date"].isin(own["date"]), "held"].mean()
        figures = own["risk"].mean(), risk, own["expected_return"].mean(), realised.mean()
        rows.append((measure, alpha, horizon, *test, *figures, against))
    return pd.DataFrame(rows, columns=COVERAGE)
