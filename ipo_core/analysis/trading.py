"""What a record traded, paid and hedged."""

from dataclasses import dataclass

import numpy as np

from ipo_core.analysis.metrics import ratio
from ipo_core.arrays import Bools, Floats
from ipo_core.backtest.record import BacktestRecord
from ipo_core.market.market import Market
from ipo_core.portfolio.costs import Paid

COSTS = (*(f"cost_{kind}" for kind in Paid._fields), "cost_margin")


@dataclass(frozen=True, eq=False)
class Trading:
    """Arrays have a row for each period, and describe its start."""

    periods_per_year: int
    turnover: Floats
    costs: Floats
    """(periods, COSTS): shares of wealth before the trade."""
    physical: Floats
    """(periods, foreign currencies): assets and cash as shares of wealth after a trade; else 0."""
    overlay: Floats
    """Net forwards, likewise."""
    traded: Bools

    @classmethod
    def of(cls, record: BacktestRecord, market: Market) -> "Trading":
        traded = trade_dates(record)
        scale = (traded / (record.wealth - record.paid.sum(axis=1))[:-1])[:, None]
        physical = record.assets @ market.universe.membership.T + record.cash
        return cls(
            market.periods_per_year,
            record.turnover[:-1],
            cost_shares(record),
            scale * physical[:-1, 1:],
            scale * record.legs[:-1, 1:],
            traded,
        )

    def metrics(self, periods: Bools | slice = slice(None)) -> dict[str, float]:
        """Over some of the periods. Turnover and costs are a year's."""
        costs = self.periods_per_year * self.costs[periods].mean(axis=0)
        physical, overlay = self.physical[periods].sum(), self.overlay[periods].sum()
        return {
            "annual_turnover": self.periods_per_year * self.turnover[periods].mean(),
            "annual_cost": costs.sum(),
            **{f"annual_{kind}": cost for kind, cost in zip(COSTS, costs, strict=True)},
            "foreign_exposure": float(ratio(physical + overlay, self.traded[periods].sum())),
            "hedge_ratio": float(ratio(0.0 - overlay, physical)),
        }

    def hedge_ratios(self) -> Floats:
        """(foreign currencies,): NaN for one that was never held."""
        return ratio(0.0 - self.overlay.sum(axis=0), self.physical.sum(axis=0))


def trade_dates(record: BacktestRecord) -> Bools:
    """(periods,): a trade was made at the period's start."""
    return np.isin(np.arange(record.rows.start, record.rows.stop - 1), list(record.decisions))


def cost_shares(record: BacktestRecord) -> Floats:
    """(periods, COSTS): as shares of the wealth at the period's start, before its trade."""
    return (np.column_stack([record.paid, record.forgone]) / record.wealth[:, None])[:-1]
