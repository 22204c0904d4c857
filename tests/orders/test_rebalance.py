import datetime as dt
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.market.checks import Finding
from ipo_core.runs.real_book import synthetic_holdings
from tests.orders.support import FRAMES, HOME, KEYS, TODAY, applied, orders_for, random_holdings, spots
from tests.support import experiment, market_of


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
    after = applied(holdings, result.orders, base)
    two_sided = after.kind.str.lower() == "forward"
    book = after[~two_sided].set_index("name").amount
    spot, growth = spots(base), 1 + FRAMES["rates"].iloc[-1] / 1200
    assert book.min() > -0.02  # amounts are in minor units
    values, sizes = {name: amount * spot[HOME.get(name, name)] for name, amount in book.items()}, {}
    reported, gain = result.positions.query("kind != 'unrealised'").set_index("name").weight, 0.0
    for _, pair, amount, rate, due in after[two_sided].itertuples(index=False):
        months = 3 if due == "2024-04-05" else 1
        legs = {pair[:3]: amount, pair[3:]: -amount * rate}
        legs = {code: leg * spot[code] / growth[code] ** months for code, leg in legs.items()}
        name = pair if pair in reported else pair[3:] + pair[:3]
        sizes[name], gain = sizes.get(name, 0) + legs[name[:3]], gain + sum(legs.values())
    wealth = sum(values.values()) + gain
    assert wealth + result.orders.cost.sum() == pytest.approx(result.decisions.wealth_before.item(), abs=0.1)
    assert len(sizes) == (result.positions.kind == "forward").sum() > 0
    for name, value in (values | sizes).items():
        assert value / wealth == pytest.approx(reported.get(name, 0), abs=1e-8)
    assert values[base] >= 0.05 * sum(map(abs, sizes.values())) - 0.02
    gaps = (result.changes.after - result.changes.target).abs()
    assert gaps.max() < (0.02 if lots else 1e-6)
    if lots:
        given = holdings.set_index("name")
        for order in result.orders.query("kind == 'asset'").itertuples():
            if book[order.name] > 1e-6:
                assert order.units % 100 == 0
                assert order.amount >= given.min_trade[order.name]
        assert not (result.orders.query("kind == 'forward' and name == 'USDJPY'").amount % 1e5).any()
    else:  # the mandate does not bind the equal weights, which hedge only half
        assert list(result.breaches.rule) == ["hedging: full"] * (seed // 4 == 1)


def test_a_due_forward_is_closed_and_another_stays_at_its_discounted_legs(tmp_path):
    result = orders_for(tmp_path, random_holdings(np.random.default_rng(0), 0))
    (closing,) = result.orders.query("kind == 'close_forward'").itertuples()
    spot, growth = spots("USD"), 1 + FRAMES["rates"].iloc[-1] / 1200
    assert (closing.name, closing.side) == ("EURGBP", "buy")
    assert closing.base_value == pytest.approx(-2e6 * 0.02 * spot["EUR"])
    gain = result.positions.query("kind == 'unrealised'").weight.item() * result.decisions.wealth_after.item()
    assert gain == pytest.approx(3e6 * (growth["USD"] ** -3 - 1.03 * growth["JPY"] ** -3))


def test_the_mandate_is_checked_again_after_rounding(tmp_path):
    rows = [("asset", name, 0.0, 7e4) for name in HOME.index[HOME != "JPY"]] + [("cash", "USD", 1e6, np.nan)]
    holdings = pd.DataFrame(rows, columns=["kind", "name", "amount", "lot"])
    result = orders_for(tmp_path, holdings, mandate={"limits": ["SYN_US_EQ == 0.3"], "max_cash": 1}, costs={})
    assert result.breaches.set_index("rule").missed_by["SYN_US_EQ == 0.3"] == pytest.approx(0.02)
    assert "breach" in set(result.notes.kind)


def test_risk_before_and_after(tmp_path):
    result = orders_for(tmp_path, random_holdings(np.random.default_rng(1), 0), costs={})
    risk = result.risk.set_index("measure")
    assert risk.after["cvar_95"] == pytest.approx(result.decisions.forecast_risk.item(), abs=1e-7)
    assert risk.before["cvar_95"] > risk.after["cvar_95"]
    exposures = result.changes.query("kind == 'exposure'")
    assert (exposures.before.sum(), exposures.after.iloc[0]) == (pytest.approx(1), pytest.approx(1))


def test_stale_data_is_refused_until_its_age_is_accepted(tmp_path):
    random_holdings(np.random.default_rng(1), 0).to_csv(book := tmp_path / "book.csv", index=False)

    def plan(frames, day, **keys):
        market = replace(market_of(frames), synthetic=False)
        study = experiment("equal_weight", None, data={"base": "USD", "accept": get_args(Finding)})
        return ipo_core.run_rebalance(study, book, today=day, market=market, **keys)

    with pytest.raises(
        ipo_core.InputError, match=r"prices\.csv ends on 2023-12-31, 46 days ago.*--max-age 46"
    ):
        plan(FRAMES, dt.date(2024, 2, 15))
    assert len(plan(FRAMES, dt.date(2024, 2, 15), max_age_days=46).orders)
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
    result = ipo_core.run_rebalance(
        experiment("mean_risk", **KEYS), tmp_path / "book.csv", today=dt.date(2040, 1, 2)
    )
    assert set(result.orders.kind) == {"close_forward", "asset", "spot", "forward"}


MIX = {"kind": "fixed_weights", "weights": {"SYN_US_EQ": 0.5, "SYN_EU_EQ": 0.4, "SYN_JP_EQ": 0.1}}
CASH = {"kind": "cash", "name": "USD", "amount": 1e6}


@pytest.mark.parametrize("size", ["lot", "min_trade"])
def test_a_spot_lot_far_above_the_need_is_not_bought(tmp_path, size):
    holdings = pd.DataFrame(
        [CASH, {"kind": "cash", "name": "JPY", "amount": 0, size: 6e5 / spots("USD")["JPY"]}]
    )
    result = orders_for(tmp_path, holdings, MIX, costs={}, mandate={})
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
    assert ipo_core.run_rebalance(study, tmp_path / "book.csv", today=TODAY).breaches.empty
