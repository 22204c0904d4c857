"""Orders and holdings with options and futures. Every market here is synthetic."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.conventions.value_dates import expiry_date, spot_date
from ipo_core.errors import InputError
from tests.support import COSTS, experiment, legs, market_of, tables, with_futures, with_smiles

FRAMES = with_futures(with_smiles(tables(periods=72)), "SYN_EU_EQ")
FRAMES["assets"]["multiplier"] = np.where(FRAMES["assets"].instrument == "future", "10", "")
MARKET, DAYS = market_of(FRAMES), [day.date() for day in FRAMES["fx"].index]
WEIGHTS = {"SYN_US_EQ": 0.3, "SYN_EU_EQ": 0.3, "SYN_JP_EQ": 0.3, "USD": 0.1}
RULE = {"kind": "fixed_weights", "weights": WEIGHTS}
KEYS = {"costs": COSTS | {"option_spread": 0.002, "margin": 0.03}}
COLLAR = ("put", "25D", 1), ("call", "25D", -1)
CASH = [{"kind": "cash", "name": "USD", "amount": 1e8}]


def orders(tmp_path, rows, model=RULE, day=DAYS[-1], market=MARKET, **keys):
    pd.DataFrame(rows).to_csv(tmp_path / "book.csv", index=False)
    study = experiment(model, **KEYS | keys)
    return ipo_core.run_rebalance(study, tmp_path / "book.csv", as_of=day, market=market)


def test_an_option_order_has_a_banks_terms(tmp_path):
    result = orders(tmp_path, CASH, options=legs(*COLLAR, tenor="3M"))
    dealt = result.orders.query("kind == 'option'").set_index(["name", "option_type"])
    assert dealt.side.to_dict() == {
        ("EURUSD", "put"): "buy",
        ("USDJPY", "call"): "buy",
        ("EURUSD", "call"): "sell",
        ("USDJPY", "put"): "sell",
    }
    dates = dealt.loc["EURUSD", ["trade_date", "premium_date", "expiry", "value_date"]].astype(str)
    assert dates.iloc[0].tolist() == ["2009-12-31", "2010-01-05", "2010-03-31", "2010-04-06"]
    bought = result.orders.query("kind == 'asset'").set_index("currency").amount
    assert dealt.amount["EURUSD", "put"] == bought.EUR
    assert dealt.counter_amount["USDJPY", "call"] == pytest.approx(bought.JPY, abs=2)
    frontier = ipo_core.run_frontier(
        experiment(RULE, options=legs(*COLLAR, tenor="3M"), **KEYS), market=MARKET
    )
    wealth = result.decisions.wealth_after.item()
    assert dealt.premium.to_numpy() / wealth == pytest.approx(frontier.options.weight, rel=1e-3)
    assert dealt.cost.to_numpy() / wealth == pytest.approx(0.2 * frontier.options.vega.abs(), rel=1e-3)
    spent = (
        result.orders.query("kind == 'asset'").base_value.sum()
        + dealt.premium.sum()
        + result.orders.cost.sum()
    )
    assert result.holdings.query("kind == 'cash'").amount.item() == pytest.approx(1e8 - spent, abs=0.05)
    page = result.to_html()
    assert all(words in page for words in ("Premium", "Vega", "expiring 2010-03-31"))


@pytest.mark.parametrize("tenor", ["1M", "3M"])
def test_month_after_month_the_orders_give_the_backtests_wealth(tmp_path, tenor):
    keys = {"options": legs(*COLLAR, tenor=tenor), "backtest": {"start": DAYS[64]}}
    wanted = ipo_core.run_backtest(
        experiment(RULE, None, **KEYS | keys | {"costs": COSTS}), market=MARKET
    ).wealth
    rows, kinds = pd.DataFrame(CASH), set()
    for row in range(64, 72):
        result = orders(tmp_path, rows, day=DAYS[row], **keys, costs=COSTS)
        assert result.decisions.wealth_before.item() / 1e8 == pytest.approx(wanted.wealth[row - 64], rel=2e-6)
        rows, kinds = result.holdings.assign(date=DAYS[row + 1]), kinds | set(result.notes.kind)
        growth = FRAMES["prices"].iloc[row + 1] / FRAMES["prices"].iloc[row]
        growth = pd.concat([growth, 1 + FRAMES["rates"].iloc[row] / 1200])
        rows["amount"] *= growth.reindex(rows.name, fill_value=1.0).to_numpy()
    assert "option_expires" in kinds and ("options_open" in kinds) == (tenor == "3M")


def test_the_holdings_after_the_orders_need_no_more(tmp_path):
    keys = {"options": legs(("put", "25D", [0, 1]), ("call", "25D", [-1, 0])), "model": "mean_risk"}
    keys["mandate"] = {
        "max_cash": 0.05,
        "max_forward": 0.05,
        "limits": ["currency:JPY >= 0.4"],
        "max_weight": {"future": 0},
    }
    first = orders(tmp_path, CASH, **keys)
    second = orders(tmp_path, first.holdings, **keys)
    assert (first.orders.kind == "option").any() and first.compliance.query("book == 'after'").holds.all()
    assert (
        second.orders.query("name == 'USDJPY' and kind == 'option'").empty and second.compliance.holds.all()
    )
    assert second.risk.before.to_numpy() == pytest.approx(first.risk.after, rel=0.05)
    assert second.decisions.wealth_before.item() == pytest.approx(
        first.decisions.wealth_after.item(), abs=0.05
    )


def test_options_follow_whole_lots_within_the_mandate(tmp_path):
    lots = [
        {"kind": "asset", "name": name, "amount": 0, "lot": lot}
        for name, lot in (("SYN_EU_EQ", 7e6), ("SYN_JP_EQ", 9e8))
    ]
    mandate = {"hedging": "hedge_only", "limits": ["exposure(foreign) <= 0.33"]}
    result = orders(
        tmp_path,
        CASH + lots,
        RULE | {"within_mandate": True},
        options=legs(*COLLAR),
        mandate=mandate | {"max_cash": 0.2},
    )
    held = result.holdings.set_index("name").amount
    assert held["SYN_EU_EQ"] % 7e6 == 0 and held["EURUSD"].abs().max() == held["SYN_EU_EQ"]
    assert result.compliance.query("book == 'after'").holds.all()


def option(**keys):
    strike = round(1 / FRAMES["fx"].JPY.iloc[-1], 2)
    row = {"kind": "option", "name": "USDJPY", "amount": 3e6, "option_type": "call", "strike": strike}
    return {key: value for key, value in (row | {"expiry": "2010-06-30"} | keys).items() if value is not None}


def checked(tmp_path, *rows):
    pd.DataFrame([*CASH, *rows]).to_csv(tmp_path / "book.csv", index=False)
    return ipo_core.run_check(experiment(RULE), tmp_path / "book.csv", as_of=DAYS[-1], market=MARKET)


def test_an_option_may_be_written_from_either_side_and_by_its_delivery(tmp_path):
    strike = option()["strike"]
    other = option(
        name="jpy/usd",
        option_type="P",
        strike=1 / strike,
        amount=3e6 * strike,
        expiry=None,
        value_date="2010-07-02",
    )
    one, same = (checked(tmp_path, each) for each in (option(), other))
    columns = ["currency", "kind", "expiry", "strike", "size", "weight", "delta"]
    pd.testing.assert_frame_equal(one.options[columns], same.options[columns])
    assert (
        one.options.kind.item() == "put"
        and not one.compliance.set_index("rule").holds.filter(like="hedging").item()
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"option_type": None}, "`put` or a `call` on USD"),
        ({"strike": None}, "needs its `strike`"),
        ({"strike": 0.009}, "far from today's forward"),
        ({"expiry": "2009-12-21"}, "expired on 2009-12-21"),
        ({"name": "EURJPY"}, "between the base, USD"),
        ({"rate": 100}, "belongs to rows of kind forward"),
    ],
)
def test_a_doubtful_option_is_refused_with_its_line(tmp_path, keys, message):
    with pytest.raises(InputError, match=f"book.csv, line 3.*{message}"):
        checked(tmp_path, option(**keys))


def test_an_expiry_leads_back_to_its_delivery():
    for day in pd.bdate_range("2023-12-01", "2024-05-31").date:
        delivery = spot_date("USD", "JPY", day)
        expiry = expiry_date("USD", "JPY", delivery)
        assert spot_date("USD", "JPY", expiry) == delivery and (expiry >= day or day == dt.date(2024, 1, 1))


HEDGED = {"kind": "fixed_weights", "weights": WEIGHTS | {"SYN_EU_EQ_F": -0.25}}
FUTURE = {"kind": "future", "name": "SYN_EU_EQ_F", "amount": -20 * 45_120, "price": 4512}


def test_futures_trade_in_whole_contracts_and_for_no_cash(tmp_path):
    result = orders(tmp_path, [*CASH, FUTURE], HEDGED)
    (order,) = result.orders.query("kind == 'future'").itertuples()
    wealth, euro = result.decisions.wealth_after.item(), FRAMES["fx"].EUR.iloc[-1]
    assert (order.side, order.units + 20) == ("sell", round(0.25 * wealth / euro / 45_120))
    assert result.decisions.wealth_before.item() == 1e8 and wealth == pytest.approx(
        1e8 - result.orders.cost.sum()
    )
    bought = result.orders.set_index("name").amount
    assert bought["EURUSD"] == pytest.approx(bought["SYN_EU_EQ"], abs=0.02)
    assert orders(tmp_path, result.holdings, HEDGED).orders.query("kind == 'future'").empty


def test_an_export_gives_futures_by_their_contracts(tmp_path):
    rows = [
        {"Symbol": "USD", "Qty": 1e8, "Last": 1, "Value": 1e8},
        {"Symbol": "SYN_EU_EQ_F", "Qty": -20, "Last": 4512, "Value": 310},
    ]
    columns = {"name": "Symbol", "units": "Qty", "price": "Last", "amount": "Value"}
    found = orders(tmp_path, rows, HEDGED, holdings={"columns": columns}).orders
    pd.testing.assert_frame_equal(found, orders(tmp_path, [*CASH, FUTURE], HEDGED).orders)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "whole contracts. Give it a `multiplier`"),
        ([FUTURE | {"amount": 1234}], "comes to 0.02735 contracts"),
        ([FUTURE | {"name": "SYN_EU_EQ"}], "is no future in assets.csv"),
    ],
)
def test_a_future_of_unknown_size_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        orders(tmp_path, CASH + rows, HEDGED)
