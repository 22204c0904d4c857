"""Checks a market's tables and puts them on one calendar."""

import hashlib

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats, read_only
from ipo_core.errors import InputError, nearest
from ipo_core.market.calendar import periods_per_year
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe

STALE_AFTER = {252: 10, 52: 4, 12: 2}


def build_market(
    prices: pd.DataFrame,
    assets: pd.DataFrame,
    rates: pd.DataFrame,
    fx: pd.DataFrame | None = None,
    *,
    base: str,
    factors: pd.DataFrame | None = None,
    benchmark: pd.DataFrame | None = None,
    stale_after: int | None = None,
    source: str = "the market",
    synthetic: bool = False,
) -> Market:
    """A Market from tables shaped like a market folder's files, the series indexed by date."""
    dates = prices.index.to_numpy().astype("datetime64[D]")
    periods = periods_per_year(dates)
    universe = _universe(assets.set_index("asset").loc[list(prices.columns)], base)
    dollars = {"USD": np.ones(len(dates))} if fx is not None else {base: np.ones(len(dates))}
    if fx is not None:
        dollars |= {name: _known(fx[name], prices.index) for name in fx.columns}
    for name in universe.currencies:
        if name not in dollars:
            raise InputError(f"{source}: fx.csv has no column for {name}. {nearest(name, dollars)}")
    currencies = (*universe.currencies, *(name for name in dollars if name not in universe.currencies))
    missing = np.full(len(dates), np.nan)
    levels = prices.ffill().to_numpy(dtype=float)
    spots = np.column_stack([dollars[name] / dollars[base] for name in currencies])
    percent = np.column_stack([_known(rates[c], prices.index) if c in rates else missing for c in currencies])
    tables = (prices, assets, rates, fx, factors, benchmark)
    digest = hashlib.sha256("".join(table.to_csv() for table in tables if table is not None).encode())
    indices = pd.DataFrame() if benchmark is None else benchmark
    return Market(
        universe=universe,
        dates=read_only(dates),
        periods_per_year=periods,
        prices=read_only(np.ascontiguousarray(levels)),
        quoted=read_only(np.ascontiguousarray(prices.notna().to_numpy())),
        currencies=currencies,
        fx=read_only(spots),
        rates=read_only(percent / 100 / periods),
        benchmarks={name: read_only(_known(indices[name], prices.index)) for name in indices.columns},
        factors=factors,
        stale_after=STALE_AFTER[periods] if stale_after is None else stale_after,
        source=source,
        digest=digest.hexdigest(),
        synthetic=synthetic,
    )


def _known(series: pd.Series, dates: pd.Index) -> Floats:
    return series.dropna().reindex(dates, method="ffill").to_numpy(dtype=float)


def _universe(assets: pd.DataFrame, base: str) -> Universe:
    currencies = tuple(dict.fromkeys([base, *assets["currency"]]))
    tags = assets.drop(columns=["currency", "cost"], errors="ignore").fillna("")
    return Universe(
        assets=tuple(assets.index),
        currencies=currencies,
        currency_of=np.array([currencies.index(name) for name in assets["currency"]], dtype=np.intp),
        tags={column: tuple(map(str, tags[column])) for column in tags.columns},
        own_cost=assets["cost"].to_numpy(dtype=float) if "cost" in assets else np.full(len(assets), np.nan),
    )
