"""What each hedge cost or earned, beside the risk that it removed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipo_core.analysis.attribution import attribute, linking
from ipo_core.analysis.metrics import return_metrics
from ipo_core.analysis.track_record import TrackRecord

PARTS = ("carry", "basis", "currency_moves", "options", "costs")
RISKS = ("annual_volatility", "max_drawdown")
_COLUMNS = ("hedge_ratio", "gain", *PARTS, *(f"{risk}{end}" for risk in RISKS for end in ("_without", "")))
_NOTHING = 1e-12


def hedges(track: TrackRecord) -> pd.DataFrame:
    """A row for all the forwards and options, then one for each currency. Empty if there never was one.

    The gain is the sum of the PARTS, in points of the annual return. The base's is the interest on open
    contracts' value, and what margin forgoes. A risk `_without` is of the returns less the hedge's gains.
    """
    found, own = attribute(track.record, track.market), track.performance
    gains, rows = found.by_currency, []
    forwards = [gains[f"forward_{part}"] for part in ("carry", "basis", "spot")]
    parts = np.array([*forwards, gains["option_premium"] + gains["option_payoff"], found.hedge_costs])
    parts = np.concatenate([parts.sum(axis=2, keepdims=True), parts], axis=2)
    if any(trade.contracts for trade in track.record.trades.values()):
        weights, metrics = linking(own.returns, float(own.periods_per_year)), return_metrics(own, 0.95)
        ratios = [track.trading.metrics(1.0)["hedge_ratio"], np.nan, *track.trading.hedge_ratios()]
        for at, name in enumerate(("all", *track.market.universe.currencies)):
            if np.abs(part := parts[..., at]).max() > _NOTHING or not at:
                without = return_metrics(
                    replace(own, returns=(own.returns - part.sum(axis=0)).clip(-0.999999)), 0.95
                )
                risks = (float(each[risk]) for risk in RISKS for each in (without, metrics))
                rows.append((name, ratios[at], part.sum(axis=0) @ weights, *(part @ weights + 0.0), *risks))
    return pd.DataFrame(rows, columns=["currency", *_COLUMNS]).astype(dict.fromkeys(_COLUMNS, float))
