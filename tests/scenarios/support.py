"""Small markets and scenario sources for the generators' tests."""

import numpy as np
import pandas as pd

from ipo_core.market.assembly import build_market
from ipo_core.scenarios import generators
from ipo_core.scenarios.generator import Generator
from ipo_core.scenarios.source import ScenarioSource
from ipo_core.settings import kinds_in

KINDS = kinds_in(generators, Generator)
DRAWN = [kind for kind, generator in KINDS.items() if "arbitrage" in generator.model_fields]


def source_of(market, kind, *, horizon=1, seed=0, first_row=None, **settings):
    first_row = len(market.dates) - 1 if first_row is None else first_row
    everything = np.ones(len(market.universe.assets), dtype=bool)
    return ScenarioSource(KINDS[kind](kind=kind, **settings), market, everything, horizon, seed, first_row)


def drawn(market, kind, **settings):
    source = source_of(market, kind, **settings)
    source.check()
    return source.at(source.first_row)


def market_from(tables, base="USD"):
    parts = (tables[name] for name in ("prices", "assets", "rates", "fx"))
    return build_market(*parts, base=base, source="a test market")


def market_with(returns):
    """A weekly dollar market whose assets A0, A1, ... have these returns, with no interest."""
    dates = pd.date_range("1900-01-05", periods=len(returns) + 1, freq="W-FRI", name="date")
    names = [f"A{i}" for i in range(returns.shape[1])]
    levels = 100 * np.vstack([np.ones(len(names)), np.cumprod(1 + returns, axis=0)])
    return market_from(
        {
            "prices": pd.DataFrame(levels, dates, names),
            "assets": pd.DataFrame({"asset": names, "currency": "USD", "class": "equity"}),
            "rates": pd.DataFrame({"USD": 0.0}, dates),
            "fx": None,
        }
    )


def note_kinds(scenarios):
    return {note.kind for note in scenarios.notes}


def december_rows(market, window=120):
    return [row for row in range(window, len(market.dates)) if market.date_at(row).month == 12]
