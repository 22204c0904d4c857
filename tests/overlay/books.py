"""A given book on a synthetic market."""

import pandas as pd

import ipo_core
from tests.support import COSTS, experiment, market_of, tables, with_smiles

FRAMES = with_smiles(tables(periods=64))
FRAMES["ppp"] = FRAMES["fx"].expanding().mean()
DATES = FRAMES["prices"].index
START = 40
AMOUNTS = {"SYN_US_EQ": 3e7, "SYN_US_BOND": 1e7, "SYN_EU_EQ": 2.5e7, "SYN_JP_EQ": 2e9, "SYN_JP_BOND": 1e9}
HOLD = {"kind": "hold", "hedge_ratio": 1}


def holdings(folder, cash=2e6, amounts=AMOUNTS, base="USD", name="book.csv", **columns):
    rows = [*(("asset", *each) for each in amounts.items()), ("cash", base, cash)]
    pd.DataFrame(rows, columns=["kind", "name", "amount"]).assign(**columns).to_csv(
        folder / name, index=False
    )
    return folder / name


def study(book, model=HOLD, scenarios=None, base="USD", **keys):
    backtest = {"start": str(DATES[START].date()), "holdings": book} | keys.pop("backtest", {})
    return experiment(model, scenarios, base, **{"costs": COSTS, "backtest": backtest} | keys)


def backtest(book, model=HOLD, scenarios=None, frames=FRAMES, base="USD", **keys):
    return ipo_core.run_backtest(study(book, model, scenarios, base, **keys), market=market_of(frames, base))


def units(result):
    """Of each asset's index after each date's trades, for the whole fund."""
    market, wealth = result.study.cases[0].market, result.wealth.set_index("date")
    held = result.drifted_positions.query("kind == 'asset'").pivot(
        index="date", columns="name", values="weight"
    )
    costs = (
        result.trades.set_index("date").filter(like="cost_").sum(axis=1).reindex(wealth.index, fill_value=0)
    )
    flows = (
        result.flows.set_index("date").amount.reindex(wealth.index, fill_value=0)
        if "flows" in result.tables
        else 0 * costs
    )
    value = (wealth.value + flows.clip(lower=0)) * (1 - costs) + flows.clip(upper=0)
    prices = pd.DataFrame(
        market.prices * market.fx[:, market.universe.currency_of], market.dates, market.universe.assets
    )
    return held.fillna(0).mul(value, axis=0) / prices.loc[held.index, held.columns].to_numpy()


def metrics(result):
    return result.metrics.set_index("metric").value
