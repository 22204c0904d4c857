"""A synthetic daily market whose factor structure is known, and chance problems on it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipo_core import Experiment
from ipo_core.market.assembly import build_market
from ipo_core.study.preparation import prepare

FACTORS = {"USD": ["USD_MKT", "USD_SMB"], "EUR": ["EUR_MKT", "EUR_SMB"], "HKD": ["HKD_MKT", "HKD_SMB"]}
RESIDUAL = 0.008


def factor_tables(seed=0, days=400, each=4, currencies=("USD", "EUR", "HKD"), holidays=0.0):
    """LocalModel returns load 0.6 to 1.4 on MKT and 0.5 on SMB. Factors are quoted in dollars.

    HKD is pegged, and no asset is in yen. INDEX is the dollar market, and NIKKEI the same in yen.
    """
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range("2015-01-01", periods=days + 1, name="date")

    def levels(returns):
        return 100 * np.cumprod(1 + np.concatenate([0 * returns[:1], returns]), axis=0)

    moves = {"USD": 0.0, "EUR": 0.007, "HKD": 0.0, "JPY": 0.006}
    moves = {name: deviation * rng.standard_normal(days) for name, deviation in moves.items()}
    world, prices, factors, indices = 0.006 * rng.standard_normal(days), [], {}, {}
    for currency in currencies:
        market, size = 0.0006 + world + 0.007 * rng.standard_normal(days), 0.004 * rng.standard_normal(days)
        local = np.outer(market, np.linspace(0.6, 1.4, each)) + 0.5 * size[:, None]
        own = levels(local + 0.0005 + RESIDUAL * rng.standard_normal((days, each)))
        closed = np.r_[False, rng.random(days - 3) < holidays, False, False, False]
        own[closed] = np.nan
        prices.append(pd.DataFrame(own, dates, [f"{currency}{i}" for i in range(each)]))
        factors[f"{currency}_MKT"] = (1 + market) * (1 + moves[currency]) - 1
        factors[f"{currency}_SMB"] = size * (1 + moves[currency])
        if currency == "USD":
            index = levels(market + 0.001 * rng.standard_normal(days))
            indices = {"INDEX": np.where(closed, np.nan, index), "NIKKEI": index / levels(moves["JPY"])}
    prices = pd.concat(prices, axis=1)
    return {
        "prices": prices,
        "assets": pd.DataFrame(
            {"asset": prices.columns, "currency": prices.columns.str[:3], "class": "equity"}
        ),
        "fx": pd.DataFrame({name: levels(moves[name]) / 100 for name in ("EUR", "HKD", "JPY")}, dates),
        "rates": pd.DataFrame({"USD": 2.0, "EUR": 0.5, "HKD": 3.0, "JPY": 0.0}, dates),
        "factors": pd.DataFrame(factors, dates[1:]),
        "benchmark": pd.DataFrame(indices, dates),
    }


def factor_market(base="USD", tables=None, **shape):
    return build_market(**(tables or factor_tables(**shape)), base=base, synthetic=True)


def experiment(market, model=(), scenarios=(), universe=(), **top):
    factors = {name: FACTORS[name] for name in np.unique([asset[:3] for asset in market.universe.assets])}
    drawn = {
        "kind": "factor_copula",
        "window": 300,
        "size": 500,
        "copula": "gaussian",
        "arbitrage": {"test": False},
    }
    strategy = {
        "name": "chance",
        "universe": list(universe),
        "scenarios": drawn | {"factors": factors, "factor_currency": "USD"} | dict(scenarios),
        "model": {"kind": "chance", "benchmark": "INDEX", "benchmark_currency": "USD", "fraction": 0.994}
        | dict(model),
    }
    mandate = {"hedging": "none", "max_cash": 1} | top.pop("mandate", {})
    keys = {"data": {"base": market.universe.base}, "mandate": mandate, "strategies": [strategy]}
    return Experiment.model_validate(keys | top)


def situated(market, held=None, **keys):
    """The model, and its context on the last date."""
    case = prepare(experiment(market, **keys), "frontier", market).cases[0]
    context = case.context(case.last_row, case.scenarios(case.last_row), first_purchase=held is None)
    return case.model, replace(context, held=held) if held else context


def formulated(market, **keys):
    model, context = situated(market, **keys)
    return model.formulate(context)


def decided(market, **keys):
    model, context = situated(market, **keys)
    return model.decide(context)


def kinds(notes):
    return {note.kind for note in notes}
