"""Small experiments and markets for tests. Everything here is synthetic."""

import numpy as np
import pandas as pd

import ipo_core
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.schedule import Schedule
from ipo_core.ledger.simulator import Simulator
from ipo_core.ledger.weights import DUST, Weights
from ipo_core.market.synthetic import synthetic_forwards, synthetic_tables, synthetic_volatilities

HISTORY = {"kind": "historical", "window": 60}
COSTS = {"asset": 0.001, "spot": 0.0004, "forward_spread": 0.0002}


def experiment(model, scenarios=HISTORY, base="USD", **keys):
    """One strategy, named `s`, on the synthetic market."""
    strategy = {"name": "s", "model": model} | ({"scenarios": scenarios} if scenarios else {})
    return ipo_core.load_experiment(
        {"data": {"synthetic": True, "base": base}, "strategies": [strategy], **keys}
    )


def market_of(tables, base="USD", **keys):
    return ipo_core.build_market(**tables, base=base, synthetic=True, **keys)


def tables(*, quoted=False, **shape):
    frames = {name: table.copy() for name, table in synthetic_tables(**shape).items()}
    return frames | ({"forwards": synthetic_forwards(frames)} if quoted else {})


def with_smiles(frames, base="USD"):
    return frames | {"volatilities": synthetic_volatilities(frames, base)}


def with_futures(frames, *names):
    """A future on each of these assets, named like SYN_EU_EQ_F, which earns the asset's return over cash."""
    prices, assets = frames["prices"].copy(), frames["assets"].set_index("asset").assign(instrument="")
    for name in names:
        cash = frames["rates"][assets.currency[name]].shift() / 1200
        prices[f"{name}_F"] = 50 * (1 + (prices[name].ffill().pct_change() - cash).fillna(0)).cumprod()
        assets.loc[f"{name}_F"] = assets.loc[name].to_dict() | {"instrument": "future"}
    return frames | {"prices": prices, "assets": assets.reset_index()}


def legs(*given, **keys):
    """The `options` block, from (kind, strike, ratio) and optionally a currency."""
    return {
        "legs": [dict(zip(("kind", "strike", "ratio", "currency"), leg, strict=False)) for leg in given],
        **keys,
    }


def with_traded_values(frames, in_dollars=2e7):
    """Each asset trades about this much on a day."""
    prices, home = frames["prices"], frames["assets"].set_index("asset").currency
    noise = np.random.default_rng(1).uniform(0.5, 2, prices.shape)
    dollars = frames["fx"].assign(USD=1.0).ffill()[home[prices.columns]].to_numpy()
    return frames | {
        "traded_values": pd.DataFrame(in_dollars * noise / dollars, prices.index, prices.columns)
    }


def market_with_returns(returns, rate=0.0):
    """One currency, and assets A0, A1, ... with these monthly returns."""
    names = [f"A{i}" for i in range(returns.shape[1])]
    dates = pd.date_range("1900-01-31", periods=len(returns) + 1, freq="ME", name="date")
    prices = pd.DataFrame(np.vstack([np.ones(len(names)), (1 + returns).cumprod(axis=0)]), dates, names)
    assets = pd.DataFrame({"asset": names, "currency": "USD", "class": "equity"})
    return market_of({"prices": prices, "assets": assets, "rates": pd.DataFrame({"USD": rate}, dates)})


def market_with_moments(mean, covariance, rate=0.0):
    """A history whose population mean and covariance are exactly these."""
    shocks = np.random.default_rng(0).standard_normal((4 * len(mean) + 24, len(mean)))
    white = np.linalg.qr(shocks - shocks.mean(axis=0))[0] * np.sqrt(len(shocks))
    return market_with_returns(np.array(mean) + white @ np.linalg.cholesky(covariance).T, rate)


def weights_from_rows(universe, rows):
    """From the (kind, name, weight) of a positions table."""
    assets, cash, forwards = (
        np.zeros(len(part)) for part in (universe.assets, universe.currencies, universe.pairs)
    )
    unrealised = 0.0
    for kind, name, weight in rows:
        if kind == "asset":
            assets[universe.asset_index(name)] += weight
        elif kind == "cash":
            cash[universe.currency_index(name)] += weight
        elif kind == "unrealised":
            unrealised = weight * np.eye(len(cash))[0]
        else:
            pair, sign = universe.pairs.find(name)
            forwards[pair] += sign * weight
    return Weights(assets, cash, forwards, unrealised, bool(cash[0] < -DUST))


def replay(market, costs, positions, last_row):
    """The record of given weights by market row. Forwards last until the next of them."""
    schedule = Schedule((*sorted(positions), last_row), last_row)
    simulator = Simulator(market, costs, schedule, np.ones(len(market.universe.assets), dtype=bool))
    for row in sorted(positions):
        simulator.decide(row, lambda _, weights=positions[row]: Decision("feasible", weights))
    return simulator.finish()


def weights_by(result, key, strategy="s"):
    """The positions table as Weights, by point or date."""
    universe = next(case for case in result.study.cases if case.name == strategy).market.universe
    own = result.positions[result.positions.strategy == strategy]
    return {
        at: weights_from_rows(universe, zip(rows.kind, rows.name, rows.weight, strict=True))
        for at, rows in own.groupby(key)
    }
