"""Tickets are settled one by one, as a bank would, each in its own currencies and on its own date."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.market.spreadsheet import csv_text
from tests.orders.support import FRAMES, HOME, applied, payments, spots
from tests.support import COSTS, experiment, market_of

RULES = [
    {"kind": "equal_weight", "hedge_ratio": {"bond": 1, "equity": 0.5}},
    {"kind": "fixed_weights", "weights": {"SYN_US_EQ": 0.6, "SYN_JP_BOND": 0.4}, "hedge_ratio": 1},
    {"kind": "risk_parity", "hedge_ratio": 0.8},
    {"kind": "mean_risk", "risk": "variance"},
    {"kind": "mean_risk", "risk": "cvar"},
]
PROGRAMMES = [{}, {"tenor": "3M"}, {"tenor": "3M", "roll": "ladder"}]
SPOT = spots("USD")


def ending(day):
    """The market, moved so that it ends with the month before this day's."""
    dates = pd.date_range(end=day.replace(day=1), periods=len(FRAMES["fx"]), freq="ME", name="date")
    return {name: table if name == "assets" else table.set_axis(dates) for name, table in FRAMES.items()}


def run(tmp_path, holdings, model, base, today, flow=0.0, **keys):
    (tmp_path / "book.csv").write_text(csv_text(holdings))
    study, market = experiment(model, base=base, **keys), market_of(ending(today), base)
    return ipo_core.run_rebalance(study, tmp_path / "book.csv", as_of=today, market=market, flow=flow)


def random_book(rng, today, base, lots):
    rows = []
    for name, currency in HOME.items():
        amount = round(rng.choice([0, 1, 4]) * rng.uniform(1e5, 5e6) / SPOT[currency], 2)
        sizes = {"price": round(50 / SPOT[currency], 2), "lot": 100, "min_trade": 2e4 // SPOT[currency]}
        rows.append({"kind": "asset", "name": name, "amount": amount} | (sizes if lots else {}))
    for currency in SPOT.index:
        amount = round(rng.choice([0, 0, 1]) * rng.uniform(0, 1e6) / SPOT[currency])
        sizes = (
            {"lot": round(1e4 / SPOT[currency], -3)}
            if lots and currency != base and rng.random() < 0.5
            else {}
        )
        rows.append({"kind": "cash", "name": currency, "amount": amount} | sizes)
    for _ in range(4):
        first, second = rng.choice(SPOT.index, 2, replace=False)
        later = pd.Timestamp(today) + pd.offsets.BDay(rng.integers(20, 65))
        deal = {"kind": "forward", "name": first + second, "amount": round(rng.normal() * 1e6 / SPOT[first])}
        deal["rate"] = round(rng.uniform(0.97, 1.03) * SPOT[first] / SPOT[second], 6)
        rows.append(deal | ({"value_date": str(later.date())} if rng.random() < 0.5 else {}))
    return pd.DataFrame(rows)


def lowest_balances(holdings, orders, base):
    cash = holdings.query("kind == 'cash'").set_index("name").amount
    moves = payments(holdings, orders, base).pivot_table("amount", "day", "currency", "sum").fillna(0.0)
    return (moves.cumsum() + cash.reindex(moves.columns).fillna(0.0)).min()


@pytest.mark.parametrize("seed", range(40))
def test_tickets_settle_to_the_cash_shown_and_a_second_run_has_none(tmp_path, seed):
    rng, base, lots = np.random.default_rng(seed), ["USD", "EUR", "GBP", "JPY"][seed % 4], seed // 4 % 2
    today = dt.date(int(rng.choice([2023, 2025, 2028])), int(rng.integers(1, 13)), int(rng.integers(1, 26)))
    holdings, flow = random_book(rng, today, base, lots), rng.choice([0, 2e6, -2e6]) // SPOT[base]
    keys = {"forwards": PROGRAMMES[seed % 3], "costs": COSTS | {"margin": 0.02 * (seed % 7 < 3)}}
    keys["mandate"] = {"max_cash": 0.1, "pairs": "all"} if seed % 5 > 1 else {}
    result = run(tmp_path, holdings, RULES[seed % 5], base, today, flow, **keys)

    holdings.loc[(holdings.kind == "cash") & (holdings.name == base), "amount"] += max(flow, 0)
    after = applied(holdings, result.orders, base)
    after.loc[(after.kind == "cash") & (after.name == base), "amount"] += min(flow, 0)
    cash, minor = after.query("kind == 'cash'").set_index("name").amount, 0.03 / SPOT.clip(0.01, 1)
    written = result.holdings.query("kind == 'cash'").set_index("name").amount
    shown = result.changes.query("kind == 'cash'").set_index("name").after / spots(base)
    for each in (written, shown * result.decisions.wealth_after.item()):
        assert (cash.sub(each.dropna(), fill_value=0).abs() <= minor[cash.index.sort_values()]).all()
    lows = lowest_balances(holdings, result.orders, base)
    overdrawn = " ".join(result.notes.query("kind == 'overdrawn'").message)
    for currency in lows.index[lows < -minor[lows.index]]:
        # Only a forward's loss may fall due before money can arrive, and the result then says so.
        assert currency in overdrawn and "close_forward" in set(result.orders.kind)

    again = run(tmp_path, result.holdings, RULES[seed % 5], base, today, **keys)
    assert again.decisions.wealth_before.item() == pytest.approx(
        result.decisions.wealth_after.item(), rel=1e-8
    )
    assert again.orders.empty


def book(*rows):
    return pd.DataFrame(rows, columns=["kind", "name", "amount"])


def dates_of(result):
    return {o.name: (str(o.trade_date.date()), str(o.value_date.date())) for o in result.orders.itertuples()}


US = {"kind": "fixed_weights", "weights": {"SYN_US_EQ": 1}}
MONDAY = dt.date(2025, 3, 3)


def test_the_spot_trade_that_pays_for_us_shares_settles_with_them(tmp_path):
    result = run(tmp_path, book(("cash", "EUR", 1e6)), US, "EUR", MONDAY)
    assert set(dates_of(result).values()) == {("2025-03-03", "2025-03-04")}
    assert "settles_early" in set(result.notes.kind)


def test_us_shares_wait_for_a_european_sale_until_europe_settles_as_fast(tmp_path):
    holdings = book(("asset", "SYN_EU_EQ", 1e6))
    assert dates_of(run(tmp_path, holdings, US, "EUR", MONDAY)) == {
        "SYN_EU_EQ": ("2025-03-03", "2025-03-05"),
        "EURUSD": ("2025-03-03", "2025-03-05"),
        "SYN_US_EQ": ("2025-03-04", "2025-03-05"),
    }
    later = run(tmp_path, holdings, US, "EUR", dt.date(2027, 11, 2))
    assert set(dates_of(later).values()) == {("2027-11-02", "2027-11-03")}


def test_a_loss_that_is_due_before_any_sale_can_settle_is_a_grave_note(tmp_path):
    holdings = book(("asset", "SYN_US_EQ", 1e6), ("forward", "EURUSD", 1e6))
    holdings.loc[1, ["rate", "value_date"]] = SPOT["EUR"] + 0.01, str(MONDAY)
    (note,) = run(tmp_path, holdings, US, "USD", MONDAY).notes.query("kind == 'overdrawn'").itertuples()
    assert note.severity == "grave" and "USD 10,000 from 2025-03-03" in note.message


def test_the_gain_on_a_later_contract_outside_the_universe_is_locked_in_and_not_spent(tmp_path):
    holdings = book(("asset", "SYN_US_EQ", 1e6), ("forward", "AUDUSD", 1e6))
    holdings.loc[1, ["rate", "value_date"]] = 0.95 * SPOT["AUD"], "2025-06-05"
    result = run(tmp_path, holdings, US, "USD", MONDAY)
    (order,) = result.orders.itertuples()
    assert (order.kind, order.side, order.amount) == ("close_forward", "sell", 1e6) and order.base_value > 2e4
    assert result.holdings.query("kind == 'forward'").amount.tolist() == [1e6, -1e6]
