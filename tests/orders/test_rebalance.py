import datetime as dt
from collections import defaultdict
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.market.checks import Finding
from ipo_core.orders.dates import forward_date, spot_date
from ipo_core.runs.rebalance import prepare_rebalance, propose, synthetic_holdings
from tests.support import COSTS, experiment, market_of, tables

TODAY = dt.date(2023, 12, 31)
FRAMES = tables(currencies=5, assets=10)
FRAMES["prices"] = FRAMES["prices"].drop(columns=["SYN_AU_EQ", "SYN_AU_BOND"])  # AUD is outside the universe
FRAMES["assets"] = FRAMES["assets"][FRAMES["assets"].currency != "AUD"]
HOME = FRAMES["assets"].set_index("asset").currency
KEYS = {
    "costs": COSTS | {"margin": 0.05, "forward_fixed": 1e-6},
    "mandate": {"max_cash": 0.05, "max_weight": 0.3, "hedging": "full", "limits": ["equity >= 0.4"]},
}


def orders_for(tmp_path, holdings, model="mean_risk", base="USD", **keys):
    holdings.to_csv(tmp_path / "book.csv", index=False)
    study = experiment(model, base=base, **(KEYS | keys))
    return propose(
        prepare_rebalance(study, tmp_path / "book.csv", today=TODAY, market=market_of(FRAMES, base))
    )


def spots(base):
    dollars = FRAMES["fx"].assign(USD=1.0).iloc[-1]
    return dollars / dollars[base]


def random_holdings(rng, lots):
    spot, rows = spots("USD"), []
    for name, currency in HOME.items():
        row = {
            "kind": "asset",
            "name": name,
            "amount": round(rng.choice([0, 1, 4]) * rng.uniform(0, 5e6) / spot[currency], 2),
        }
        rows.append(
            row
            | (
                {"price": round(50 / spot[currency], 2), "lot": 100, "min_trade": 9e4 / spot[currency]}
                if lots
                else {}
            )
        )
    for currency in spot.index:
        rows.append(
            {"kind": "cash", "name": currency, "amount": round(rng.uniform(-1e5, 1e6) / spot[currency], 2)}
        )
        if lots and currency in ("JPY", "AUD"):
            rows[-1] |= {"lot": round(3e4 / spot[currency], -3), "min_trade": 1e5 / spot[currency]}
    rows.append(
        {
            "kind": "forward",
            "name": "USDJPY",
            "amount": 3e6,
            "rate": 1.03 / spot["JPY"],
            "value_date": "2024-04-30",
            "lot": 1e5 * lots,
        }
    )
    rows.append(
        {"kind": "Forward", "name": "EUR/GBP", "amount": -2e6, "rate": 0.98 * spot["EUR"] / spot["GBP"]}
    )
    return pd.DataFrame(rows)


def applied(holdings, orders, base):
    """The book after the orders, by plain bookkeeping on the two tables."""
    book, forwards = defaultdict(float), {}
    for row in holdings[holdings.kind.isin(["asset", "cash"])].itertuples():
        book[row.name] += row.amount
    for order in orders.itertuples():
        sign = 1 if order.side == "buy" else -1
        book[base] -= order.cost
        if order.kind == "asset":
            book[order.name] += sign * order.amount
            book[order.currency] -= sign * order.amount
        elif order.kind == "spot":
            book[order.currency] += sign * order.amount
            book[order.counter_currency] -= sign * order.counter_amount
        elif order.kind == "close_forward":
            book[base] += order.base_value
        else:
            forwards[order.name] = sign * order.amount, order.rate
    return book, forwards


@pytest.mark.parametrize("seed", range(12))
def test_orders_reach_the_positions_and_overdraw_nothing(tmp_path, seed):
    base, lots = ["USD", "EUR", "GBP"][seed % 3], seed % 2
    model = [
        "mean_risk",
        {"kind": "equal_weight", "hedge_ratio": 0.5},
        {"kind": "risk_parity", "hedge_ratio": 1},
    ][seed // 4]
    holdings = random_holdings(np.random.default_rng(seed), lots)
    result = orders_for(tmp_path, holdings, model, base)
    book, forwards = applied(holdings, result.orders, base)
    spot, growth = spots(base), 1 + FRAMES["rates"].iloc[-1] / 1200
    assert min(book.values()) > -1e-6
    values = {name: amount * spot[HOME.get(name, name)] for name, amount in book.items()}
    wealth = sum(values.values())
    assert wealth + result.orders.cost.sum() == pytest.approx(
        result.decisions.wealth_before.item(), rel=1e-12
    )
    reported = result.positions.set_index("name").weight
    for name, value in values.items():
        assert value / wealth == pytest.approx(reported.get(name, 0), abs=1e-11)
    assert len(forwards) == (result.positions.kind == "forward").sum() > 0
    for pair, (amount, rate) in forwards.items():
        first, second = pair[:3], pair[3:]
        assert rate == pytest.approx(spot[first] / spot[second] * growth[second] / growth[first])
        weight = reported[pair] if pair in reported else -reported[second + first]
        assert amount * spot[first] / growth[first] / wealth == pytest.approx(weight)
    assert (
        values[base] >= 0.05 * wealth * result.positions.query("kind == 'forward'").weight.abs().sum() - 1e-6
    )
    gaps = (result.changes.after - result.changes.target).abs()
    assert gaps.max() < (0.02 if lots else 1e-6)
    if lots:
        given = holdings.set_index("name")
        for order in result.orders.query("kind == 'asset'").itertuples():
            if book[order.name] > 1e-6:
                assert order.units % 100 == 0
                assert order.amount >= given.min_trade[order.name]
        assert forwards.get("USDJPY", [0])[0] % 1e5 == 0
    else:
        assert result.breaches.empty


def test_an_open_forward_is_worth_its_discounted_legs(tmp_path):
    holdings = random_holdings(np.random.default_rng(0), 0)
    closing = orders_for(tmp_path, holdings).orders.query("kind == 'close_forward'").set_index("name")
    spot, growth = spots("USD"), 1 + FRAMES["rates"].iloc[-1] / 1200
    months = (dt.date(2024, 4, 30) - spot_date(TODAY)).days / 365.25 * 12
    assert closing.base_value["USDJPY"] == pytest.approx(
        3e6 * (growth["USD"] ** -months - 1.03 * growth["JPY"] ** -months)
    )
    assert closing.base_value["EURGBP"] == pytest.approx(-2e6 * 0.02 * spot["EUR"])
    assert closing.side.tolist() == ["sell", "buy"]


def test_the_mandate_is_checked_again_after_rounding(tmp_path):
    rows = [("asset", name, 0.0, 7e4) for name in HOME.index[HOME != "JPY"]] + [("cash", "USD", 1e6, np.nan)]
    holdings = pd.DataFrame(rows, columns=["kind", "name", "amount", "lot"])
    result = orders_for(tmp_path, holdings, mandate={"limits": ["SYN_US_EQ == 0.3"], "max_cash": 1}, costs={})
    assert result.breaches.set_index("rule").missed_by["SYN_US_EQ == 0.3"] == pytest.approx(0.02)
    assert "breach" in set(result.notes.kind)


def test_risk_before_and_after(tmp_path):
    result = orders_for(tmp_path, random_holdings(np.random.default_rng(1), 0), costs={})
    risk = result.risk.set_index("measure")
    assert risk.after["cvar_95"] == pytest.approx(result.decisions.risk.item(), abs=1e-7)
    assert risk.before["cvar_95"] > risk.after["cvar_95"]
    exposures = result.changes.query("kind == 'exposure'")
    assert (exposures.before.sum(), exposures.after.iloc[0]) == (pytest.approx(1), pytest.approx(1))


def test_stale_data_is_refused_until_its_age_is_accepted(tmp_path):
    random_holdings(np.random.default_rng(1), 0).to_csv(book := tmp_path / "book.csv", index=False)

    def plan(frames, day, **keys):
        market = replace(market_of(frames), synthetic=False)
        study = experiment("equal_weight", None, data={"base": "USD", "accept": get_args(Finding)})
        return prepare_rebalance(study, book, today=day, market=market, **keys)

    with pytest.raises(
        ipo_core.InputError, match=r"prices\.csv ends on 2023-12-31, 46 days ago.*--max-age 46"
    ):
        plan(FRAMES, dt.date(2024, 2, 15))
    assert len(propose(plan(FRAMES, dt.date(2024, 2, 15), max_age_days=46)).orders)
    with pytest.raises(ipo_core.InputError, match=r"fx\.csv, column EUR, ends on 2023-10-31"):
        plan(FRAMES | {"fx": FRAMES["fx"].iloc[:-2]}, dt.date(2024, 1, 2))


@pytest.mark.parametrize(
    ("row", "says"),
    [
        ({"kind": "asset", "name": "SYN_US_EG", "amount": 1}, "Did you mean 'SYN_US_EQ'"),
        ({"kind": "asset", "name": "SYN_US_EQ", "amount": -1}, "short"),
        ({"kind": "asset", "name": "SYN_UK_EQ", "amount": 1, "currency": "GBp"}, "must be in GBP"),
        ({"kind": "asset", "name": "SYN_UK_EQ"}, "`amount` is empty"),
        ({"kind": "csh", "name": "USD", "amount": 1}, "Did you mean 'cash'"),
        ({"kind": "cash", "name": "NOK", "amount": 1}, "no exchange rate"),
        ({"kind": "forward", "name": "EURUSD", "amount": 1}, "no `rate`"),
        ({"kind": "forward", "name": "USDJPY", "amount": 1, "rate": 0.01}, "JPY for one USD"),
        (
            {
                "kind": "forward",
                "name": "EURUSD",
                "amount": 1,
                "rate": spots("USD")["EUR"],
                "value_date": "2023-06-30",
            },
            "settled",
        ),
        ({"kind": "forward", "name": "EURUSD", "amount": 1, "rate": 1, "value_date": "soon"}, "not a date"),
    ],
)
def test_a_bad_holding_names_its_line(tmp_path, row, says):
    holdings = pd.DataFrame([{"kind": "cash", "name": "USD", "amount": 1e6}, row])
    with pytest.raises(ipo_core.InputError, match=rf"book\.csv, line 3.*{says}"):
        orders_for(tmp_path, holdings)


def test_the_synthetic_book_gets_orders_on_any_day(tmp_path):
    synthetic_holdings().to_csv(tmp_path / "book.csv", index=False)
    plan = prepare_rebalance(
        experiment("mean_risk", **KEYS), tmp_path / "book.csv", today=dt.date(2040, 1, 2)
    )
    assert set(propose(plan).orders.kind) == {"close_forward", "asset", "spot", "forward"}


def test_value_dates():
    assert spot_date(dt.date(2024, 2, 29)) == dt.date(2024, 3, 4)
    assert forward_date(dt.date(2024, 5, 28), 1, 12) == dt.date(2024, 6, 28)  # the 30th is a Sunday
    assert forward_date(dt.date(2024, 5, 28), 2, 52) == dt.date(2024, 6, 13)
    assert forward_date(dt.date(2024, 5, 28), 2, 252) == dt.date(2024, 6, 3)


MIX = {"kind": "fixed_weights", "weights": {"SYN_US_EQ": 0.5, "SYN_EU_EQ": 0.4, "SYN_JP_EQ": 0.1}}
CASH = {"kind": "cash", "name": "USD", "amount": 1e6}


@pytest.mark.parametrize("size", ["lot", "min_trade"])
def test_a_spot_lot_far_above_the_need_is_not_bought(tmp_path, size):
    holdings = pd.DataFrame(
        [CASH, {"kind": "cash", "name": "JPY", "amount": 0, size: 6e5 / spots("USD")["JPY"]}]
    )
    result = orders_for(tmp_path, holdings, MIX, costs={})
    reached = result.positions.set_index("name").weight.to_dict()
    assert reached == pytest.approx({"SYN_US_EQ": 0.5, "SYN_EU_EQ": 0.4, "USD": 0.1}, abs=1e-6)
    assert "coarse_lots" in set(result.notes.kind)


def test_a_lot_is_in_units_whichever_row_gives_the_price(tmp_path):
    asset = {"kind": "asset", "name": "SYN_US_EQ", "amount": 0}
    result = orders_for(
        tmp_path, pd.DataFrame([CASH, asset | {"lot": 100}, asset | {"price": 37}]), MIX, costs={}
    )
    assert result.orders.set_index("name").units["SYN_US_EQ"] == 13_500


def test_a_book_at_its_target_gets_no_orders(tmp_path):
    first = orders_for(tmp_path, pd.DataFrame([CASH | {"amount": 1e9}]), "equal_weight").orders
    holdings = first.query("kind == 'asset'")[["kind", "name", "amount"]]
    assert orders_for(tmp_path, holdings, "equal_weight").orders.empty


def test_a_plans_hedge_is_checked_over_its_first_stage(tmp_path):
    pd.DataFrame([CASH]).to_csv(tmp_path / "book.csv", index=False)
    tree = {
        "kind": "bootstrap",
        "window": 60,
        "branching": [20, 10],
        "expected_returns": {"SYN_EU_EQ": -0.2, "EUR": 0},
    }
    limits = ["SYN_EU_EQ == 0.5", "currency:EUR <= 0.5", "exposure(EUR) <= 0.012"]
    study = experiment("multistage", tree, mandate={"hedging": "expected_value", "limits": limits})
    assert propose(prepare_rebalance(study, tmp_path / "book.csv", today=TODAY)).breaches.empty
