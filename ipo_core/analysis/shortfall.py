"""Explains a real book's return against its benchmark, by way of two paper books (Perold, 1988).

The `model` is the strategy's backtest from the same holdings. The book `at_market` has the real fills, at the
market's prices and the experiment's costs. In each period:

    model - benchmark     allocation, selection, currency, hedges and costs
    at_market - model     unfilled: orders that were not filled, whole lots, and trades that nobody ordered
    real - at_market      slippage: worse prices, and fees beyond the experiment's costs
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ipo_core.analysis import active
from ipo_core.analysis.attribution import active_linking
from ipo_core.analysis.hedge_gains import hedge_gains
from ipo_core.analysis.metrics import simple_returns
from ipo_core.arrays import Floats
from ipo_core.backtest.reference_path import ReferencePath
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.market import Market


class Shortfall(NamedTuple):
    real: BacktestRecord
    at_market: BacktestRecord
    model: BacktestRecord
    market: Market
    benchmark: ReferencePath | None
    """Without one, the model is the benchmark."""

    def wealth(self) -> pd.DataFrame:
        levels = {name: getattr(self, name).wealth for name in ("real", "at_market", "model")}
        dates = self.market.dates[self.real.rows].astype("datetime64[ns]")
        return pd.DataFrame({"date": dates, **levels, "benchmark": self._levels})

    def effects(self) -> pd.DataFrame:
        """They add up to the real total return less the benchmark's."""
        real, parts = self.real.returns, self._of_the_strategy()
        parts |= {
            "slippage": real - self.at_market.returns,
            "unfilled": self.at_market.returns - self.model.returns,
        }
        totals = np.array(list(parts.values())) @ active_linking(
            real, simple_returns(self._levels), len(real)
        )
        return pd.DataFrame({"effect": list(parts), "whole_period": totals + 0.0})

    @property
    def _levels(self) -> Floats:
        return self.benchmark.levels if self.benchmark else self.model.wealth

    def _of_the_strategy(self) -> dict[str, Floats]:
        if self.benchmark is None:
            return {}
        if (its := self.benchmark.record) is None:  # an index has no holdings to compare with
            return {"strategy": self.model.returns - simple_returns(self._levels)}
        parts = dict.fromkeys(
            ("allocation", "selection", "currency", "hedges", "costs"), 0 * self.model.returns
        )
        for (effect, _), part in active.effects(self.model, its, self.market).items():
            parts[effect] = parts[effect] + part
        own, theirs = (hedge_gains(each, self.market) / each.after_trades[:-1] for each in (self.model, its))
        return parts | {"currency": parts["currency"] - (own - theirs), "hedges": own - theirs}
