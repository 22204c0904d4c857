"""The loop from orders to fills to the next holdings."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_core.market.spreadsheet import csv_text
from ipo_core.market.synthetic import synthetic_yields
from ipo_core.orders.blotter import _is_like
from ipo_core.orders.options import OptionDeal
from tests.overlay.books import AMOUNTS, DATES, FRAMES, HOLD, START, holdings, study
from tests.support import COSTS, legs, market_of, tables, with_futures

MARKET = market_of(FRAMES)
POLICY = {"equity": 0.6, "bond": 0.4}
RULE = {"kind": "fixed_weights", "weights": {"equity": 0.7, "bond": 0.28, "USD": 0.02}, "hedge_ratio": 0.8}
BENCHMARK = {"benchmark": {"weights": POLICY, "hedge_ratio": 0.5}}


def day(month):
    return DATES[START + month].date()


def saved(table, path):
    path.write_text(csv_text(table))
    return path


def months(folder, given, count, market=MARKET, filled=lambda month, orders: orders):
    """Each month's orders, fills and performance, each from the holdings that the last one wrote."""
    book, ordered, fills = folder / "book.csv", [], []
    for month in range(count):
        ordered.append(ipo_core.run_rebalance(given, book, as_of=day(month), market=market).orders)
        fills.append(filled(month, ordered[-1].copy()))
        trades = saved(fills[-1], folder / f"fills-{month}.csv")
        result = ipo_core.run_performance(given, book, trades, as_of=day(month + 1), market=market)
        book = saved(result.holdings, folder / f"book-{month}.csv")
    return (
        result,
        saved(pd.concat(ordered), folder / "orders.csv"),
        saved(pd.concat(fills), folder / "fills.csv"),
    )


@pytest.mark.parametrize(
    ("model", "base", "keys"),
    [
        (HOLD, "USD", {"collateral": {"floor": 0.02, "target": 0.03}, "forwards": {"tenor": "3M"}}),
        (RULE, "USD", {"costs": COSTS | {"margin": 0.01, "holding": 0.003}}),
        (HOLD, "JPY", {"forwards": {"tenor": "3M", "roll": "ladder"}}),
        (
            {"kind": "mean_risk", "risk": "variance"},
            "USD",
            {"mandate": {"max_weight": 0.3, "pairs": ["EURJPY", "EURUSD"], "hedging": "no_short"}},
        ),
        (
            HOLD | {"hedge_ratio": 0.3},
            "USD",
            {"options": legs(("put", "25D", 0.5), ("call", "25D", -0.5), tenor="2M")},
        ),
    ],
)
def test_six_month_ends_give_the_backtests_wealth(tmp_path, model, base, keys):
    book, market = holdings(tmp_path, base="USD"), market_of(FRAMES, base)
    scenarios = {"kind": "historical", "window": 36} if model["kind"] == "mean_risk" else None
    given = study(book, model, scenarios, base, backtest={"end": str(day(6))}, **keys)
    last, orders, fills = months(tmp_path, given, 6, market)
    paper = ipo_core.run_backtest(given, market=market).wealth
    whole = ipo_core.run_performance(given, book, fills, orders=orders, market=market)
    # Amounts are rounded to cents, and strikes to six digits.
    close = 2e-6 if "options" in keys else 1e-7 if scenarios else 1e-9
    assert whole.wealth.value.to_numpy() == pytest.approx(paper.value.to_numpy(), rel=close)
    assert last.wealth.value.iloc[-1] == pytest.approx(paper.value.iloc[-1], rel=close)
    assert whole.performance.whole_period.abs().max() < close
    assert set(whole.order_status.status) == {"filled"} and "warning" not in set(whole.notes.severity)
    one, other = (each.holdings.groupby(["kind", "name"]).amount.sum() for each in (whole, last))
    assert one.sub(other, fill_value=0).abs().max() < 10


def test_slippage_and_an_unfilled_forward_add_up_to_the_gap(tmp_path):
    book = holdings(tmp_path)
    given = study(book, RULE, backtest={"end": str(day(1))}, **BENCHMARK)
    orders = ipo_core.run_rebalance(given, book, as_of=day(0), market=MARKET).orders
    fills, forwards = (
        orders.drop(columns="counter_amount"),
        orders.query("kind == 'forward'").set_index("name"),
    )
    fills = fills[(fills.name != "GBPUSD") | (fills.kind != "forward")].copy()
    fills.loc[(fills.name == "EURUSD") & (fills.kind == "forward"), "rate"] -= 0.002
    files = saved(fills, tmp_path / "fills.csv")
    result = ipo_core.run_performance(
        given, book, files, orders=saved(orders, tmp_path / "orders.csv"), market=MARKET
    )

    parts, wealth = result.performance.set_index("effect").whole_period, result.wealth.value.iloc[0]
    interest, pound = 1 + FRAMES["rates"].USD.iloc[START] / 1200, forwards.loc["GBPUSD"]
    missed = pound.amount * (pound.rate - FRAMES["fx"].GBP.iloc[START + 1]) - pound.cost * interest
    assert parts["slippage"] == pytest.approx(-0.002 * forwards.amount["EURUSD"] / wealth, abs=1e-9)
    assert parts["unfilled"] == pytest.approx(-missed / wealth, abs=1e-9)
    assert parts.sum() == pytest.approx(
        result.wealth.wealth.iloc[-1] - result.references.benchmark.iloc[-1], abs=1e-14
    )
    assert result.fills.slippage.sum() == pytest.approx(0.002 * forwards.amount["EURUSD"] / interest, abs=0.1)
    assert result.order_status.query("status != 'filled'")[["name", "status"]].values.tolist() == [
        ["GBPUSD", "unfilled"]
    ]
    assert "Unfilled orders" in result.to_html()


def test_over_six_months_the_parts_add_up_and_the_hedges_are_their_own(tmp_path):
    def filled(month, orders):
        orders.loc[orders.kind == "spot", "rate"] *= 1 + 1e-4 * np.where(
            orders.side[orders.kind == "spot"] == "buy", 1, -1
        )
        return orders.drop(columns="counter_amount").drop(orders.index[-1:] if month == 2 else [])

    book = holdings(tmp_path)
    given = study(book, RULE | {"weights": POLICY}, costs={}, backtest={"end": str(day(6))}, **BENCHMARK)
    result = ipo_core.run_performance(
        given, book, months(tmp_path, given, 6, filled=filled)[2], market=MARKET
    )
    parts, last = result.performance.set_index("effect").whole_period, result.shortfall.iloc[-1]
    assert parts.sum() == pytest.approx(last.real - last.benchmark, abs=1e-14)
    assert parts[["allocation", "selection", "currency", "costs"]].abs().max() < 1e-12
    assert parts["slippage"] < 0 and abs(parts["unfilled"]) > 1e-5 and abs(parts["hedges"]) > 1e-4


def written(path, *rows, header="trade_date,kind,name,side,amount,units,rate,cost,value_date"):
    path.write_text("\n".join([header, *(f"{day(0)},{row}" for row in rows), ""]))
    return path


def performance(folder, *rows, book=None, market=MARKET, **files):
    book = book or holdings(folder)
    given = study(None, HOLD | {"hedge_ratio": 0})
    return ipo_core.run_performance(
        given, book, written(folder / "fills.csv", *rows), as_of=day(1), market=market, **files
    )


def test_a_partial_fill_at_a_worse_price_buys_its_units_alone(tmp_path):
    orders = written(tmp_path / "orders.csv", "asset,SYN_US_EQ,buy,1000000,10000,100,,")
    result = performance(tmp_path, "ASSET,syn_us_eq,Buy,606000,6000,101,50,", orders=orders)
    growth = FRAMES["prices"].SYN_US_EQ.iloc[START + 1] / FRAMES["prices"].SYN_US_EQ.iloc[START]
    held = result.holdings.set_index("name").amount
    assert held["SYN_US_EQ"] == pytest.approx((3e7 + 6e5) * growth, abs=0.01)
    assert held["USD"] == pytest.approx(
        (2e6 - 606050) * (1 + FRAMES["rates"].USD.iloc[START] / 1200), abs=0.01
    )
    assert result.fills.slippage.item() == pytest.approx(6000)
    assert result.order_status[["filled", "status"]].values.tolist() == [[pytest.approx(6e5), "partial"]]


def test_a_future_pays_only_its_slippage(tmp_path):
    frames = with_futures(FRAMES, "SYN_US_EQ")
    frames["assets"] = frames["assets"].assign(
        multiplier=np.where(frames["assets"].instrument == "future", "50", "")
    )
    orders = written(tmp_path / "orders.csv", "future,SYN_US_EQ_F,sell,2000000,10,4000,,")
    result = performance(
        tmp_path, "future,SYN_US_EQ_F,sell,1999500,10,3999,,", market=market_of(frames), orders=orders
    )
    assert result.fills.slippage.item() == pytest.approx(500)
    assert result.collateral.cash.iloc[0] * (result.wealth.value.iloc[0] - 500) == pytest.approx(2e6 - 500)


def test_the_custodians_differences_are_listed(tmp_path):
    forward = f"forward,EURUSD,sell,1000000,,{FRAMES['fx'].EUR.iloc[START]:.4f},,{day(3)}"
    ours = performance(tmp_path, forward).holdings
    agreed = performance(tmp_path, forward, custodian=saved(ours, tmp_path / "theirs.csv"))
    assert set(agreed.reconciliation.status) == {"agrees"} and len(agreed.reconciliation) == 8
    theirs = ours.assign(
        amount=ours.amount + 5e4 * (ours.name == "SYN_EU_EQ") - 1e3 * (ours.kind == "forward")
    )
    result = performance(tmp_path, forward, custodian=saved(theirs, tmp_path / "theirs.csv"))
    odd = result.reconciliation.query("status != 'agrees' and currency == 'EUR'")
    assert odd[["kind", "difference", "status"]].values.tolist() == [
        ["asset", pytest.approx(5e4), "differs"],
        ["forward", -1e3, "break"],
    ]
    assert result.notes.query("severity == 'grave'").kind.tolist() == ["unreconciled"]
    assert (result.holdings.amount - ours.amount).round(2).tolist() == (
        5e4 * (ours.name == "SYN_EU_EQ")
    ).tolist()


def test_a_fill_is_never_booked_twice(tmp_path):
    buy, book = "asset,SYN_US_EQ,buy,1000,,,,", holdings(tmp_path)
    with pytest.raises(InputError, match="line 3: this is the fill of line 2 again"):
        performance(tmp_path, buy, buy)
    given, header = study(None), "trade_date,kind,name,side,amount,units,rate,cost,value_date,id"
    two = written(tmp_path / "two.csv", f"{buy},a", f"{buy},b", header=header)
    assert len(ipo_core.run_performance(given, book, two, market=MARKET).fills) == 2
    proposed = ipo_core.run_rebalance(given, book, as_of=day(0), market=MARKET)
    after, fills = (
        saved(proposed.holdings, tmp_path / "after.csv"),
        saved(proposed.orders, tmp_path / "orders.csv"),
    )
    with pytest.raises(InputError, match="the holdings have this contract already"):
        ipo_core.run_performance(given, after, fills, market=MARKET)
    slipped = saved(
        proposed.orders.assign(rate=proposed.orders.rate * 1.001, counter_amount=np.nan),
        tmp_path / "slipped.csv",
    )
    assert "doubtful_fill" in set(ipo_core.run_performance(given, after, slipped, market=MARKET).notes.kind)
    closing = saved(
        ipo_core.run_performance(given, book, fills, as_of=day(1), market=MARKET).holdings,
        tmp_path / "next.csv",
    )
    again = ipo_core.run_performance(given, closing, fills, as_of=day(2), market=MARKET)
    assert again.fills.empty and {"fills_left_out", "settled_without_fill"} <= set(again.notes.kind)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("swap,EURUSD,buy,1,,1,,", "`kind` is 'swap'"),
        ("spot,EURUSD,buy,-5,,1,,", "Give a positive number"),
        ("spot,EURUSD,long,5,,1,,", "`side` is 'long'"),
        ("spot,USDJPY,buy,5,,0.0091,,", "far from today's forward rate"),
        ("forward,EURUSD,buy,5,,1.1,,", "`value_date` is empty"),
        (f"close_forward,EURUSD,buy,5,,{FRAMES['fx'].EUR.iloc[START]},,{day(0)}", "no such contract"),
        ("asset,SYN_US_EQ,buy,500,10,100,,", "`amount` is 500.00, but `units` at `rate` makes 1,000.00"),
        ("asset,GOLD,buy,5,,,,", "not an asset"),
    ],
)
def test_bad_fills_name_their_line(tmp_path, row, message):
    with pytest.raises(InputError, match=f"fills.csv, line 2: .*{message}"):
        performance(tmp_path, row)


def test_no_fills_and_doubtful_ones(tmp_path):
    for rows in ((), ("asset,SYN_US_EQ,buy,0,,,,",)):
        assert performance(tmp_path, *rows).performance.whole_period.abs().max() < 1e-15
    for row in (
        "asset,SYN_US_EQ,buy,1000,10,101,,",
        f"asset,SYN_US_BOND,sell,{1.01 * AMOUNTS['SYN_US_BOND']},,,,",
    ):
        assert "doubtful_fill" in set(performance(tmp_path, row).notes.query("severity == 'grave'").kind)
    with pytest.raises(InputError, match="sell far more than was held of SYN_US_BOND"):
        performance(tmp_path, f"asset,SYN_US_BOND,sell,{2 * AMOUNTS['SYN_US_BOND']},,,,")


def test_a_call_is_no_repeat_of_a_held_put():
    put = OptionDeal(1, 0, -1.0, 1e6, 1.1, day(1), day(1), 1.0)
    assert _is_like(put, put._replace(strike=1.2)) and not _is_like(put, put._replace(sign=1.0))


def test_flows_and_benefits_are_paid_once_from_month_to_month(tmp_path):
    (tmp_path / "benefits.csv").write_text(f"date,amount\n{day(2)},2000000\n2020-12-31,150000000\n")
    market = market_of(FRAMES | {"yields": synthetic_yields(FRAMES)})
    book, flows = holdings(tmp_path, 9e6), tmp_path / "flows.csv"
    flows.write_text(f"date,amount\n{day(1)},-1000000\n{day(2)},500000\n")
    recurring = [{"amount": -1e5, "growth": 0.1}]
    given = study(
        book,
        HOLD | {"hedge_ratio": 0},
        liabilities={"cash_flows": tmp_path / "benefits.csv"},
        backtest={"flows": flows, "recurring_flows": recurring, "end": str(day(4))},
    )
    last = months(tmp_path, given, 4, market)[0]
    assert last.wealth.value.iloc[-1] == pytest.approx(
        ipo_core.run_backtest(given, market=market).wealth.value.iloc[-1], rel=1e-9
    )
    unanchored = study(book, backtest={"recurring_flows": recurring, "start": None})
    with pytest.raises(InputError, match="Set `start`"):
        ipo_core.run_performance(unanchored, tmp_path / "book-0.csv", market=market)


def test_on_daily_data_the_loop_differs_only_by_real_value_dates(tmp_path):
    frames = tables(periods=200, periods_per_year=252)
    market, days = market_of(frames), frames["prices"].index.to_series()
    ends = [each.date() for each in days.groupby(days.dt.to_period("M")).max().iloc[1:8]]
    book = first = holdings(tmp_path, 9e6)
    given = study(first, backtest={"start": str(ends[0]), "end": str(ends[-1]), "every": "month"})
    for start, end in pairwise(ends):
        fills = saved(
            ipo_core.run_rebalance(given, book, as_of=start, market=market).orders, tmp_path / "fills.csv"
        )
        result = ipo_core.run_performance(given, book, fills, as_of=end, market=market)
        book = saved(result.holdings, tmp_path / "next.csv")
        assert "warning" not in set(result.notes.severity) and result.fills.slippage.abs().max() < 1
    paper = ipo_core.run_backtest(given, market=market).wealth.value.iloc[-1]
    assert result.wealth.value.iloc[-1] == pytest.approx(paper, rel=1e-4)


def test_a_forward_that_is_offset_early_locks_in_its_result(tmp_path):
    rate, book = round(FRAMES["fx"].EUR.iloc[START], 4), holdings(tmp_path, 1e6, {})
    rows = (
        f"forward,EURUSD,sell,1000000,,{rate},,{day(3)}",
        f"close_forward,EURUSD,buy,1000000,,{rate - 0.01},,{day(3)}",
    )
    market = market_of(FRAMES | {"rates": FRAMES["rates"] * 0})
    result = performance(tmp_path, *rows, book=book, market=market)
    assert result.wealth.value.iloc[-1] == pytest.approx(1e6 + 1e4, abs=1e-6)
    assert result.holdings.query("kind == 'forward'").amount.tolist() == [-1e6, 1e6]
