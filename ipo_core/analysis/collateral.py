"""The pool of collateral through a backtest, and the buffer that its hedges needed."""

import numpy as np
import pandas as pd

from ipo_core.analysis.cash_calls import by_pair, window_starts
from ipo_core.analysis.track_record import TrackRecord
from ipo_core.arrays import Floats
from ipo_core.ledger.collateral import unrealised_loss
from ipo_core.ledger.record import BacktestRecord


def drain(record: BacktestRecord, settled: Floats) -> Floats:
    """(dates, ...): what one unit's hedges have taken from the pool since the first date's trade.

    That is what they paid net of what they `settled`, the costs of trading, and the rise in their loss.
    """
    costs, gain = (each.sum(axis=-1).reshape(settled.shape) for each in (record.paid, record.legs))
    taken = (costs - settled).cumsum(axis=0) + unrealised_loss(gain)
    return np.asarray(taken - taken[0])


def _called(record: BacktestRecord) -> Floats:
    called = np.zeros(len(record.wealth))
    called[[row - record.first_row for row in record.trades]] = [
        each.called for each in record.trades.values()
    ]
    return called


def pool(track: TrackRecord) -> pd.DataFrame:
    """After each date's trades."""
    record = track.record
    cash, loss, called = (
        record.cash[:, 0] - record.owed,
        unrealised_loss(record.legs.sum(axis=1)),
        _called(record),
    )
    shares = {"cash": cash, "unrealised_loss": loss, "pool": cash - loss, "called": called}
    table = pd.DataFrame({name: each / record.after_trades + 0.0 for name, each in shares.items()})
    return table.assign(date=track.dates, amount=called * record.trading_units)[["date", *shares, "amount"]]


def calls(track: TrackRecord) -> pd.DataFrame:
    rows = pool(track).query("called != 0")
    kinds = np.where(rows["called"] > 0, "call", "release")
    columns = {
        "date": rows["date"],
        "kind": kinds,
        "amount": rows["amount"].abs(),
        "share": rows["called"].abs(),
    }
    return pd.DataFrame(columns | {"pool_before": rows["pool"] - rows["called"], "pool_after": rows["pool"]})


def metrics(track: TrackRecord) -> dict[str, float]:
    record, table = track.record, pool(track)
    taken = drain(record, by_pair(track).sum(axis=1))
    starts = (window_starts(track.market, record.first_row, record.last_row, 12) - 1).clip(0)
    in_a_year = [
        ((taken[end] - taken[at : end + 1]) / record.wealth[at : end + 1]).max()
        for end, at in enumerate(starts)
    ]
    return {
        "collateral_calls": float((table["called"] > 0).sum()),
        "lowest_pool": float((table["pool"] - table["called"].clip(lower=0)).min()),
        "collateral_buffer": float(taken.max()),
        "collateral_buffer_12m": float(max(in_a_year)),
    }
