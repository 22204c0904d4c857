"""What a record traded, paid and hedged."""

from dataclasses import dataclass

import numpy as np

from ipo_core.analysis.metrics import ratio
from ipo_core.arrays import Bools, Floats
from ipo_core.ledger.costs import Paid, forgone_interest
from ipo_core.ledger.holding_costs import HoldingRates
from ipo_core.ledger.journal import holding_costs
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.market import Market

COSTS = tuple(f"cost_{kind}" for kind in (*Paid._fields, "margin", *HoldingRates._fields))


@dataclass(frozen=True, eq=False)
class Trading:
    """Arrays have a row for each period, and describe its start."""

    turnover: Floats
    costs: Floats
    """(periods, COSTS): shares of wealth before the trade."""
    physical: Floats
    """(periods, foreign currencies): assets and cash as shares of wealth after a decision; else 0."""
    overlay: Floats
    """Net forwards, likewise."""
    traded: Bools

    @classmethod
    def of(cls, record: BacktestRecord, market: Market) -> "Trading":
        traded = trade_dates(record)
        scale = (traded / record.after_trades[:-1])[:, None]
        physical = record.assets @ market.universe.membership.T + record.cash
        return cls(
            record.turnover[:-1],
            cost_shares(record, market),
            scale * physical[:-1, 1:],
            scale * record.legs[:-1, 1:],
            traded,
        )

    def metrics(self, per_year: float | Floats, periods: Bools | slice = slice(None)) -> dict[str, float]:
        """Over some of the periods. Turnover and costs are a year's."""
        costs = per_year * self.costs[periods].mean(axis=0)
        physical, overlay = self.physical[periods].sum(), self.overlay[periods].sum()
        return {
            "annual_turnover": float(per_year * self.turnover[periods].mean()),
            "annual_cost": costs.sum(),
            **{f"annual_{kind}": cost for kind, cost in zip(COSTS, costs, strict=True)},
            "foreign_exposure": float(ratio(physical + overlay, self.traded[periods].sum())),
            "hedge_ratio": float(ratio(0.0 - overlay, physical)),
        }

    def hedge_ratios(self) -> Floats:
        """(foreign currencies,): NaN for one that was never held."""
        return ratio(0.0 - self.overlay.sum(axis=0), self.physical.sum(axis=0))


def trade_dates(record: BacktestRecord) -> Bools:
    """(periods,): a decision was carried out at the period's start."""
    return np.isin(np.arange(record.rows.start, record.rows.stop - 1), list(record.decisions))


def cost_shares(record: BacktestRecord, market: Market) -> Floats:
    """(periods, COSTS): as shares of the wealth at the period's start, before its trade."""
    interest = market.curves.accrual(record.first_row, record.last_row)[:, 0]
    forgone = forgone_interest(record.margin[:-1], interest)
    accrued = [part.sum(axis=1) for part in holding_costs(record, market)]
    return np.column_stack([record.paid[:-1], forgone, *accrued]) / record.wealth[:-1, None]
