"""Small backtests on the synthetic market."""

import ipo_core
from ipo_core.market.synthetic import synthetic_tables

COSTS = {"asset": 0.001, "spot": 0.0004, "forward_spread": 0.0003, "forward_fixed": 0.00002}
HISTORY = {"kind": "historical", "window": 36}
CASH = {"kind": "fixed_weights", "weights": {"USD": 1}}


def hedged(ratio):
    return {"kind": "equal_weight", "hedge_ratio": ratio}


def study(strategies, **keys):
    """`strategies` maps a name to a model, or to a strategy's keys."""
    listed = [
        {"name": name, **(own if "model" in own else {"model": own})} for name, own in strategies.items()
    ]
    given = {"data": {"synthetic": True, "base": "USD"}, "strategies": listed, **keys}
    given["evaluation"] = {"resamples": 199, **keys.get("evaluation", {})}
    return ipo_core.load_experiment(given)


def backtest(strategies, market=None, **keys):
    return ipo_core.run_backtest(study(strategies, **keys), market=market)


def market_with_index(first=0):
    """The index WORLD is the European equity's price, in euros, from row `first`."""
    tables = synthetic_tables(periods=60)
    index = tables["prices"][["SYN_EU_EQ"]].set_axis(["WORLD"], axis=1)[first:]
    return ipo_core.build_market(**tables, benchmark=index, base="USD", synthetic=True)


def wide(result):
    return result.metrics.pivot(index="strategy", columns="metric", values="value")


def returns_of(result, name):
    return result.wealth[result.wealth.strategy == name].set_index("date").wealth.pct_change().dropna()
