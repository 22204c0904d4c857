"""What a backtest held on every date, after that date's trades, and what it traded."""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd

from ipo_core.analysis.track_record import TrackRecord
from ipo_core.arrays import Floats
from ipo_core.instruments.forwards import Forwards
from ipo_core.instruments.options import Options
from ipo_core.instruments.state import MarketDate
from ipo_core.ledger.costs import Paid
from ipo_core.ledger.record import BacktestRecord

_NOISE = 1e-14


def trades(track: TrackRecord) -> pd.DataFrame:
    record = track.record
    has_futures = bool(record.assets[:, track.market.universe.futures].any())
    at = np.array(list(record.trades), dtype=int) - record.first_row
    costs = (record.paid[at] / record.wealth[at, None]).T
    return pd.DataFrame(
        {
            "date": track.dates[at],
            "reason": [_reason(record, row, has_futures) for row in record.trades],
            "turnover": record.turnover[at],
            **{f"cost_{kind}": cost for kind, cost in zip(Paid._fields, costs, strict=True)},
        }
    )


def _reason(record: BacktestRecord, row: int, has_futures: bool) -> str:
    if row in record.decisions:
        return "decision"
    if record.flows[row - record.first_row]:
        return "flow"
    if record.trades[row].settled is not None:
        return "roll"
    return "collateral" if record.trades[row].called else "margin" if has_futures else "flow"


def _present_values(track: TrackRecord, rows: range, due: float) -> np.ndarray:
    """(rows, currencies)"""
    curves, count = track.market.curves, len(track.market.universe.currencies)
    parity, basis = curves.discounts(np.array(rows), np.full(len(rows), due), count)
    return curves.spot[rows.start : rows.stop, :count] * parity * basis


def _open_forwards(record: BacktestRecord) -> list[tuple[range, Forwards]]:
    return [(rows, each) for rows, each in record.open_contracts() if isinstance(each, Forwards)]


def _option_values(track: TrackRecord) -> dict[str, Floats]:
    """(dates,) by name."""
    record, found = track.record, defaultdict[str, Floats](partial(np.zeros, len(track.record.wealth)))
    for rows, each in record.open_contracts():
        if isinstance(each, Options):
            values = np.array([each.values(MarketDate(track.market, row)) for row in rows])
            for name, own in zip(each.names, values.T, strict=True):
                found[name][rows.start - record.first_row : rows.stop - record.first_row] += own
    return found


def positions(track: TrackRecord) -> pd.DataFrame:
    record, universe = track.record, track.market.universe
    forwards = np.zeros((len(record.wealth), len(universe.pairs)))
    for rows, contract in _open_forwards(record):
        places = slice(rows.start - record.first_row, rows.stop - record.first_row)
        forwards[places] += contract.sizes(_present_values(track, rows, contract.due))
    options = _option_values(track)
    names = (universe.assets, universe.currencies, universe.pairs.names, options, *[(universe.base,)] * 2)
    kinds = np.repeat(["asset", "cash", "forward", "option", "unrealised", "accrued"], list(map(len, names)))
    gain = record.legs.sum(axis=1) - sum(options.values())
    weights = np.column_stack([record.assets, record.cash, forwards, *options.values(), gain, -record.owed])
    weights /= record.after_trades[:, None]
    at, item = np.nonzero(np.abs(weights) > _NOISE)
    labels = np.array([name for part in names for name in part])
    return pd.DataFrame(
        {"date": track.dates[at], "kind": kinds[item], "name": labels[item], "weight": weights[at, item]}
    )


def exposures(track: TrackRecord) -> pd.DataFrame:
    record, universe = track.record, track.market.universe
    cash = record.cash - np.outer(record.owed, np.eye(len(universe.currencies))[0])
    parts = {"assets": record.assets @ universe.membership.T, "cash": cash, "overlay": record.legs}
    shares = {name: (values / record.after_trades[:, None]).ravel() for name, values in parts.items()}
    return pd.DataFrame(
        {
            "date": track.dates.repeat(len(universe.currencies)),
            "currency": np.tile(universe.currencies, len(record.wealth)),
            **shares,
            "exposure": sum(shares.values()),
        }
    )


def contracts(track: TrackRecord) -> pd.DataFrame:
    """The open forwards after each trade and at the end. Those of one pair and maturity are added up."""
    record, calendar, names = track.record, track.market.calendar, track.market.universe.pairs.names
    held = [(rows.start, each) for rows, each in _open_forwards(record)]
    held += [(record.last_row, each) for rows, each in _open_forwards(record) if record.last_row in rows]
    wealth, units, maturities, rows = record.after_trades, record.units, {}, []
    for row, contract in held:
        if contract.due not in maturities:
            maturities[contract.due] = calendar.date_of(contract.due)
        at, state = row - record.first_row, MarketDate(track.market, row)
        amounts = np.array([contract.amounts, contract.counter_amounts]) * units[at]
        worth = np.array([contract.sizes(state.present_value(contract.due)), contract.values(state)])
        figures = np.vstack([amounts, worth / wealth[at]])
        rows += [
            (calendar.dates[row], names[pair], maturities[contract.due], *figures[:, pair].tolist())
            for pair in np.flatnonzero(figures.any(axis=0))
        ]
    table = pd.DataFrame(
        rows, columns=["date", "pair", "maturity", "amount", "counter_amount", "weight", "value"]
    )
    types = {"date": "datetime64[ns]", "pair": "str", "maturity": "datetime64[ns]"}
    return table.astype(dict.fromkeys(table.columns, "float") | types)
