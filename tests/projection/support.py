"""Synthetic markets whose yields are known, and benefits valued by hand."""

import numpy as np
import pandas as pd

import ipo_core
from ipo_core.market.synthetic import synthetic_yields, with_durations
from tests.support import market_of, tables

POLICY = {"kind": "fixed_weights", "weights": {"equity": 0.6, "bond": 0.4}, "hedge_ratio": 0.5}


def with_curves(**shape):
    frames = tables(**shape)
    return frames | {"yields": synthetic_yields(frames), "assets": with_durations(frames["assets"])}


def bond_frames(durations=(2, 10, 20), slope=0.0, periods=120, seed=0):
    """One currency. The curve shifts in parallel, and its short end is 4%. EQ has a volatility of 15%."""
    rng, dates = np.random.default_rng(seed), pd.date_range(end="2023-12-31", periods=periods + 1, freq="ME")
    level = np.r_[0, rng.normal(0, 0.2, periods)].cumsum()
    level += 4 - level[-1]
    shocks = rng.standard_normal(periods)
    logs = {"EQ": 0.02 + 0.15 / 12**0.5 * (shocks - shocks.mean()) / shocks.std()}
    steps = np.diff(dates) / np.timedelta64(1, "D") / 365.25
    logs |= {f"B{years}": (steps * level[1:] - years * np.diff(level)) / 100 for years in durations}
    prices = pd.DataFrame({name: np.exp(np.r_[0, own].cumsum()) for name, own in logs.items()}, dates)
    assets = {"asset": list(logs), "currency": "USD", "class": ["equity", *["bond"] * len(durations)]}
    return {
        "prices": prices,
        "assets": pd.DataFrame(assets | {"duration": ["", *map(str, durations)]}),
        "rates": pd.DataFrame({"USD": level - 1}, dates),
        "yields": pd.DataFrame(
            {f"USD {tenor}Y": level + slope * np.log(tenor) for tenor in (1, 5, 10, 30)}, dates
        ),
    }


def benefits(folder, amounts, name="benefits.csv"):
    """`amounts` are by date, or by (date, currency)."""
    rows = [(*(key if isinstance(key, tuple) else (key, "")), amount) for key, amount in amounts.items()]
    pd.DataFrame(rows, columns=["date", "currency", "amount"]).to_csv(folder / name, index=False)
    return str(folder / name)


def worth(frames, amounts, day, base="USD"):
    """Straight from the tables."""
    day, total = pd.Timestamp(day), 0.0
    for key, amount in amounts.items():
        date, code = key if isinstance(key, tuple) else (key, base)
        if (years := (pd.Timestamp(date) - day).days / 365.25) > 0:
            curve = frames["yields"].filter(like=code).dropna(how="all").loc[:day].iloc[-1].dropna()
            rate = np.interp(years, [float(name[4:-1]) for name in curve.index], curve) / 100
            dollars = frames["fx"].assign(USD=1.0).loc[day] if "fx" in frames else {"USD": 1.0}
            total += amount * np.exp(-rate * years) * dollars[code] / dollars[base]
    return total


def study(models, base="USD", **keys):
    """`models` are by strategy. One that has `model` is a whole strategy."""
    strategies = [
        {"name": name} | (own if "model" in own else {"model": own}) for name, own in models.items()
    ]
    return ipo_core.load_experiment({"data": {"base": base}, "strategies": strategies, **keys})


def projected(frames, models, holdings=None, base="USD", **keys):
    return ipo_core.run_projection(study(models, base, **keys), holdings, market=market_of(frames, base))


def holding(**weights):
    return {"kind": "fixed_weights", "weights": weights}


def by_year(result, column, strategy="s"):
    """(paths, years)"""
    return result.paths[result.paths.strategy == strategy].pivot(index="path", columns="year", values=column)


def metric(result, name, strategy="s"):
    return result.metrics.set_index(["strategy", "metric"]).loc[strategy, name]
