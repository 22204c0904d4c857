"""What the hedges alone gained, and what a passive hedge of the same assets would have."""

import numpy as np
import pandas as pd

from ipo_core.analysis.metrics import ratio
from ipo_core.analysis.track_record import TrackRecord
from ipo_core.analysis.trading import COSTS, cost_shares
from ipo_core.arrays import Floats
from ipo_core.instruments.hedging import HedgeRatio, hedge_ratios
from ipo_core.ledger.journal import Journal
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.market import Market
from ipo_core.market.signals import excess_returns

_OF_HEDGES = np.isin(
    COSTS, ("cost_forward_spread", "cost_forward_fixed", "cost_option_spread", "cost_margin")
)


def hedge_gains(record: BacktestRecord, market: Market) -> Floats:
    """(periods,): on one unit's forwards and options, before their costs."""
    gains = Journal(record, market).gains._asdict()
    return np.sum(
        [gain.sum(axis=1) for name, gain in gains.items() if name.startswith(("forward", "option"))], axis=0
    )


def overlay(track: TrackRecord, passive: HedgeRatio) -> pd.DataFrame:
    """By period. The passive hedge is struck anew in each, without costs."""
    record, market, universe = track.record, track.market, track.market.universe
    wealth, assets = record.wealth[:-1], record.assets[:-1]
    gain = hedge_gains(record, market) - cost_shares(record, market) @ _OF_HEDGES * wealth
    sold = assets @ (universe.membership * hedge_ratios(passive, universe)).T
    its = -(sold * excess_returns(market, record.first_row, record.last_row)).sum(axis=1)
    covered = assets @ universe.membership[1:].sum(axis=0)
    columns = {"covered": covered / wealth, "gain": gain / wealth, "passive_gain": its / wealth + 0.0}
    return pd.DataFrame({"date": track.ends, **columns, "amount": gain * record.units[:-1]})


def metrics(track: TrackRecord, passive: HedgeRatio) -> dict[str, float]:
    """A year, on the foreign assets' mean share of wealth."""
    table, a_year = overlay(track, passive), track.performance.periods_per_year
    covered, active = table["covered"].mean(), table["gain"] - table["passive_gain"]
    lead, error = ratio(a_year * active.mean(), covered), ratio(np.sqrt(a_year) * active.std(), covered)
    return {
        "overlay_return": float(ratio(a_year * table["gain"].mean(), covered)),
        "overlay_active_return": float(lead),
        "overlay_tracking_error": float(error),
        "overlay_information_ratio": float(lead / error) if error > 1e-4 else np.nan,
    }
