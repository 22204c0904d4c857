"""Orders under a hedge programme: their dates, their form, and their agreement with a backtest."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.conventions.tenors import Tenor
from ipo_core.conventions.value_dates import spot_date, value_date
from tests.orders.support import COLUMNS, applied, orders_for, random_holdings
from tests.support import COSTS, experiment, market_of, tables

RULES = [
    {"kind": "equal_weight", "hedge_ratio": {"bond": 1, "equity": 0.5}},
    {"kind": "risk_parity", "hedge_ratio": 0.8},
    {"kind": "mean_risk", "risk": "variance"},
    {"kind": "mean_risk", "risk": "cvar"},
]
PROGRAMMES = [{}, {"tenor": "3M"}, {"tenor": "6M", "roll": "ladder"}]
HALF = {"kind": "fixed_weights", "weights": {"SYN_US_EQ": 0.5, "SYN_JP_EQ": 0.5}, "hedge_ratio": 1}
CASH = pd.DataFrame([{"kind": "cash", "name": "USD", "amount": 1e8}])


def test_the_published_value_dates(shared):
    cases = pd.read_csv(shared / "cases/value-dates.csv")
    assert len(cases) == 34
    for case in cases.itertuples():
        deal = case.pair[:3], case.pair[3:], dt.date.fromisoformat(case.trade_date)
        found = spot_date(*deal), value_date(*deal, Tenor.read(case.tenor))
        assert tuple(map(str, found)) == (case.spot_date, case.value_date), case.why


def until(frames, row):
    return {name: table if name == "assets" else table.iloc[: row + 1] for name, table in frames.items()}


@pytest.mark.parametrize("seed", range(24))
def test_orders_read_back_are_worth_nothing_and_ask_for_no_more(tmp_path, seed):
    rng, base = np.random.default_rng(seed), ["USD", "EUR", "JPY", "GBP", "USD"][seed % 5]
    year = 12 if seed < 12 else 252
    frames = until(
        tables(currencies=5, assets=10, periods_per_year=year, quoted=seed % 7 > 1), rng.integers(200, 240)
    )
    holdings, last = random_holdings(rng, 0), frames["fx"].assign(USD=1.0).iloc[-1]
    later = last.name + pd.Timedelta(days=int(rng.integers(8, 200)))
    holdings.loc[holdings.name == "USDJPY", ["rate", "value_date"]] = 1.02 / last["JPY"], str(later.date())
    holdings.loc[holdings.name == "EUR/GBP", "rate"] = 0.99 * last["EUR"] / last["GBP"]
    keys = {
        "forwards": PROGRAMMES[seed % 3],
        "backtest": {"every": "month", "start": frames["fx"].index[100] if seed % 2 else None},
        "costs": COSTS | {"margin": 0.05},
        "mandate": {"max_cash": 0.2, "max_weight": 0.3, "pairs": "all"},
    }
    first = orders_for(tmp_path, holdings, RULES[seed % 4], base, frames, **keys)
    again = orders_for(tmp_path, applied(holdings, first.orders, base), RULES[seed % 4], base, frames, **keys)
    wealth = first.decisions.wealth_after.item()
    assert (first.orders.kind == "forward").any()
    assert again.decisions.wealth_before.item() == pytest.approx(wealth, rel=1e-9)
    assert "close_forward" not in set(again.orders.kind)
    assert again.orders.base_value.sum() <= 1e-8 * wealth
    assert again.compliance.query("book == 'before' and stated").holds.all()


@pytest.mark.parametrize(
    ("rule", "base", "year", "forwards"),
    [
        (0, "EUR", 12, {"tenor": "3M"}),
        (1, "JPY", 12, {"tenor": "6M", "roll": "ladder"}),
        (2, "USD", 12, {"tenor": "6M"}),
        (3, "GBP", 12, {"tenor": "3M", "roll": "ladder"}),
        (2, "EUR", 252, {"tenor": "3M"}),
        (3, "USD", 252, {}),
    ],
)
def test_a_backtests_decision_is_that_of_the_orders(tmp_path, rule, base, year, forwards):
    frames = tables(periods=170 if year == 252 else 70, periods_per_year=year, quoted=True)
    keys = {
        "forwards": forwards,
        "backtest": {"every": "month", "start": frames["fx"].index[64], "lag": 0},
        "costs": COSTS | {"margin": 0.05},
        "mandate": {"max_cash": 0.2, "max_weight": 0.3, "pairs": "all"},
    }
    result = ipo_core.run_backtest(experiment(RULES[rule], base=base, **keys), market=market_of(frames, base))
    day = result.decisions.date.iloc[4]
    past = until(frames, frames["fx"].index.get_loc(day))
    orders = orders_for(tmp_path, book_before(result, past, base), RULES[rule], base, past, **keys)
    decided, proposed = (
        table.set_index(["kind", "name"]).weight
        for table in (result.positions[result.positions.date == day], orders.positions)
    )
    assert proposed.sub(decided, fill_value=0).abs().max() < (1e-7 if year == 12 else 1e-4)
    assert orders.decisions.wealth_before.item() == pytest.approx(
        1e9 * result.wealth.set_index("date").wealth[day], rel=1e-9
    )


def book_before(result, past, base):
    """The backtest's book on the last date of `past`, before its trade, on a start of a billion."""
    yesterday, day = past["fx"].index[-2:]
    dollars = past["fx"].assign(USD=1.0).iloc[-2]
    home, spot = past["assets"].set_index("asset").currency, dollars / dollars[base]
    daily = (day - yesterday).days < 5
    wealth = 1e9 * result.wealth.set_index("date").wealth[yesterday]
    wealth *= 1 - result.trades.query("date == @yesterday").filter(like="cost").to_numpy().sum()
    held = result.drifted_positions.query("date == @yesterday")
    interest = past["rates"].iloc[-2] / 100 * ((day - yesterday).days / 365 if daily else 1 / 12)
    traded = result.trades.query("date <= @yesterday").date.iloc[-1]
    margin = 0.05 * result.drifted_positions.query("date == @traded and kind == 'forward'").weight.abs().sum()
    margin *= 1e9 * result.wealth.set_index("date").wealth[traded]
    margin *= 1 - result.trades.query("date == @traded").filter(like="cost").to_numpy().sum()
    rows = [("cash", base, -margin * max(interest[base], 0))]
    for _, kind, name, weight in held[["date", "kind", "name", "weight"]].itertuples(index=False):
        if kind == "asset":
            growth = past["prices"][name].iloc[-1] / past["prices"][name].iloc[-2]
            rows.append((kind, name, weight * wealth / spot[home[name]] * growth))
        elif kind == "cash":
            rows.append((kind, name, weight * wealth / spot[name] * (1 + interest[name])))
    for each in result.contracts.query("date == @traded").itertuples():
        deal = each.pair[:3], each.pair[3:], day.date()
        months = (each.maturity.to_period("M") - day.to_period("M")).n
        due = value_date(*deal, Tenor(months, "M")) if months else spot_date(*deal)
        due = spot_date(*deal) + (each.maturity - day) if daily else due
        # As two deals, since forwards that offset each other add up to amounts with no sensible rate.
        first, second = 10 / spot[deal[0]], 10 / spot[deal[1]]
        for amount, other in ((each.amount + first, each.counter_amount - second), (-first, second)):
            rows.append(("forward", each.pair, 1e9 * amount, -other / amount, str(due)))
    return pd.DataFrame([dict(zip(COLUMNS, row, strict=False)) for row in rows])


def test_orders_are_written_as_a_bank_takes_them(tmp_path):
    orders = orders_for(tmp_path, CASH, HALF, forwards={"tenor": "3M"}).orders.set_index("kind")
    spot, forward = orders.loc["spot"], orders.loc["forward"]
    assert (spot["name"], spot.side, forward["name"], forward.side) == ("USDJPY", "sell", "USDJPY", "buy")
    # Dealt on Monday 1 January, and Japan's banks stay closed until the 4th.
    assert (str(spot.value_date.date()), str(forward.value_date.date())) == ("2024-01-05", "2024-04-05")
    for order in (spot, forward):
        assert order.amount == round(order.amount, 2) and order.counter_amount % 1 == 0
    assert not orders.non_deliverable.any()


def test_a_contract_that_is_not_due_stays_and_is_adjusted_to_its_own_date(tmp_path):
    keys = {"forwards": {"tenor": "6M"}, "costs": {}}
    first = orders_for(tmp_path, CASH, HALF, **keys)
    book = applied(CASH, first.orders, "USD")
    book.loc[book.kind == "forward", "value_date"] = "2024-03-05"
    book.loc[(book.kind == "cash") & (book.name == "USD"), "amount"] += 1e7
    (adjustment,) = (
        orders_for(tmp_path, book, HALF, **keys)
        .orders.query("kind in ['forward', 'close_forward']")
        .itertuples()
    )
    assert (adjustment.kind, str(adjustment.value_date.date())) == ("forward", "2024-03-05")
    assert adjustment.base_value == pytest.approx(5e6, rel=0.1)


def test_a_non_deliverable_currency_is_marked(tmp_path):
    frames = {
        name: table.rename(columns={"JPY": "KRW"}).replace("JPY", "KRW") for name, table in tables().items()
    }
    result = orders_for(tmp_path, CASH, HALF, frames=frames)
    assert result.orders.query("non_deliverable").name.tolist() == ["USDKRW", "USDKRW"]
    assert {"non_deliverable", "holidays_unchecked"} <= set(result.notes.kind)


def test_a_long_forward_at_a_high_rate_is_read_back(tmp_path):
    frames = tables()
    frames["rates"]["JPY"] = 60.0
    keys = {"frames": frames, "forwards": {"tenor": "12M"}}
    book = applied(CASH, orders_for(tmp_path, CASH, HALF, **keys).orders, "USD")
    assert orders_for(tmp_path, book, HALF, **keys).orders.empty
