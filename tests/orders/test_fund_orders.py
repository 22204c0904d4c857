"""Orders that invest or raise money, hold shorts, and keep the mandate in whole lots."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from tests.orders.support import FRAMES, HOME, TODAY, applied, random_holdings, spots
from tests.support import COSTS, experiment, market_of, tables, with_traded_values

POLICY = {"weights": {"equity": 0.5, "bond": 0.5}, "hedge_ratio": 0.5}


def orders(tmp_path, holdings, model="mean_risk", frames=FRAMES, flow=0.0, **keys):
    holdings.to_csv(tmp_path / "book.csv", index=False)
    study = experiment(model, **({"costs": COSTS} | keys))
    return ipo_core.run_rebalance(
        study, tmp_path / "book.csv", today=TODAY, market=market_of(frames), flow=flow
    )


def book(**dollars):
    rows = [("asset", name, round(value / spots("USD")[HOME[name]], 2)) for name, value in dollars.items()]
    return pd.DataFrame(rows, columns=["kind", "name", "amount"])


@pytest.mark.parametrize("flow", [3e6, -4e6])
def test_the_orders_invest_or_raise_exactly_the_amount(tmp_path, flow):
    holdings = book(SYN_US_EQ=4e6, SYN_EU_BOND=6e6)
    costs = COSTS | {"asset_sell": 0.003, "impact": 1, "ticket": 25}
    keys = {"mandate": {"max_turnover": 0.05}, "costs": costs}
    result = orders(tmp_path, holdings, frames=with_traded_values(FRAMES), flow=flow, **keys)
    after = applied(holdings, result.orders, "USD").set_index(["kind", "name"]).amount
    assert 0 <= after["cash", "USD"] + flow < 5
    decision = result.decisions.squeeze()
    assert decision.wealth_after == pytest.approx(1e7 + flow - result.orders.cost.sum())
    assert decision.turnover == pytest.approx(0.05, abs=2e-3) and decision.cost_impact > 0
    assert decision.cost_ticket * (1e7 + flow) == pytest.approx(25 * (result.orders.kind == "asset").sum())
    assert f"USD {abs(flow):,.0f}" in result.to_html()
    with pytest.raises(InputError, match="cannot be raised"):
        orders(tmp_path, holdings, flow=-0.9999e7)


def test_shorts_and_borrowed_cash_go_through_holdings_and_orders(tmp_path):
    holdings = book(SYN_US_EQ=-2e6, SYN_EU_EQ=-1e6, SYN_UK_BOND=13e6)
    weights = {"SYN_US_EQ": 0.7, "SYN_EU_EQ": -0.3, "SYN_JP_EQ": -0.1, "SYN_UK_BOND": 0.9, "USD": -0.2}
    model = {"kind": "fixed_weights", "weights": weights, "hedge_ratio": 1}
    result = orders(tmp_path, holdings, model, benchmark=POLICY)
    found = result.positions.set_index("name").weight
    assert found[list(weights)].to_dict() == pytest.approx(weights, abs=1e-7) and found["EURUSD"] > 0.29
    assert "active_volatility" in set(result.risk.measure)
    assert orders(tmp_path, applied(holdings, result.orders, "USD"), model).orders.empty

    with pytest.raises(InputError, match=r"line 2: SYN_US_EQ is short.*short_holding"):
        orders(tmp_path, holdings)
    covered = orders(tmp_path, holdings, data={"base": "USD", "accept": ["short_holding"]})
    assert covered.positions.query("kind == 'asset'").weight.min() > 0 and covered.breaches.empty


def test_the_search_finds_the_nearest_lots_that_keep_the_mandate(tmp_path):
    frames = tables(assets=4, currencies=1)
    names, lots = list(frames["prices"]), np.array([31e3, 47e3, 23e3, 59e3])
    holdings = pd.DataFrame({"kind": "asset", "name": names, "amount": 0.0, "lot": lots})
    holdings.loc[4] = ["cash", "USD", 1e6, np.nan]
    model = {
        "kind": "fixed_weights",
        "weights": dict(zip(names, (0.3, 0.25, 0.2, 0.25), strict=True)),
        "within_mandate": True,
    }
    mandate = {"max_weight": 0.3, "max_cash": 0.02, "limits": ["equity >= 0.5"]}
    result = orders(tmp_path, holdings, model, frames, mandate=mandate, costs={})
    books = np.array(list(product(range(15), repeat=4))) * lots / 1e6
    books = np.c_[books, 1 - books.sum(axis=1)]
    kept = books[
        (books.max(axis=1) <= 0.3)
        & (books[:, 4] >= 0)
        & (books[:, 4] <= 0.02 + 1e-9)
        & (books[:, [0, 2]].sum(axis=1) >= 0.5)
    ]
    nearest = kept[np.abs(kept - [0.3, 0.25, 0.2, 0.25, 0]).sum(axis=1).argmin()]
    assert result.positions.set_index("name").weight[names].to_numpy() == pytest.approx(nearest[:4])
    assert result.breaches.empty and "lots_searched" in set(result.notes.kind)


@pytest.mark.parametrize("seed", range(8))
def test_whole_lots_keep_a_tight_mandate(tmp_path, seed):
    holdings = random_holdings(np.random.default_rng(seed), lots=True)
    mandate = {"max_cash": 0.03, "max_weight": 0.25, "limits": ["equity >= 0.4", "exposure(foreign) <= 0.2"]}
    mandate["hedging"] = "no_short"
    mandate |= [
        {},
        {"min_weight": -0.05},
        {"max_tracking_error": 0.02},
        {"max_assets": 6, "min_holding": 0.08},
    ][seed % 4]
    result = orders(tmp_path, holdings, mandate=mandate, benchmark=POLICY, costs=COSTS | {"margin": 0.02})
    assert result.breaches.empty and "lots_searched" in set(result.notes.kind)
    traded = result.orders.query("kind == 'asset'").set_index("name")
    after = applied(holdings, result.orders, "USD").set_index(["kind", "name"]).amount
    assert (traded.units[after["asset"][traded.index].abs() > 0.01] % 100 == 0).all()
    assert after["cash"].min() > -0.02 and (traded.base_value >= 8.9e4).all()
    assert (result.changes.after - result.changes.target).abs().max() < 0.02
