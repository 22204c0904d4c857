"""A book checked against its mandate, and orders that keep it."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InfeasibleError, InputError
from ipo_core.market.spreadsheet import csv_text
from tests.orders.support import FRAMES, HOME, TODAY, spots
from tests.support import COSTS, experiment, market_of

POLICY = {"kind": "fixed_weights", "weights": {"SYN_US_EQ": 0.4, "SYN_EU_EQ": 0.6}, "hedge_ratio": 0.5}
SPOT = spots("USD")


def book(**dollars):
    rows = [
        ("asset", name, value / SPOT[HOME[name]]) if name in HOME else ("cash", name, value / SPOT[name])
        for name, value in dollars.items()
    ]
    return pd.DataFrame(rows, columns=["kind", "name", "amount"])


@pytest.fixture
def run(tmp_path):
    def call(holdings, model, scenarios=None, *, job="rebalance", frames=FRAMES, how=None, **keys):
        (tmp_path / "book.csv").write_text(csv_text(holdings))
        study, start = experiment(model, scenarios, **keys), getattr(ipo_core, f"run_{job}")
        return start(
            study, tmp_path / "book.csv", market=market_of(frames), **({"today": TODAY} | (how or {}))
        )

    return call


HISTORY = {"kind": "historical", "window": 60}


def without_last_prices(name, count):
    prices = FRAMES["prices"].copy()
    prices.loc[prices.index[-count:], name] = np.nan
    return FRAMES | {"prices": prices}


def test_a_check_gives_each_rules_value_and_headroom(run):
    holdings = book(SYN_US_EQ=45e5, SYN_EU_EQ=30e5, SYN_EU_BOND=20e5, USD=5e5)
    holdings.loc[4, ["kind", "name", "amount", "rate"]] = "forward", "EURUSD", -1e6 / SPOT["EUR"], SPOT["EUR"]
    limits = ["bond >= 25%", "exposure(EUR) <= 50%"]
    mandate = {"max_weight": 0.4, "max_cash": 0.1, "max_assets": 3, "hedging": "none", "limits": limits}
    table = run(holdings, "mean_risk", HISTORY, job="check", mandate=mandate).compliance.query("stated")
    found = {row.rule: (row.value, row.limit, row.headroom, row.holds) for row in table.itertuples()}
    expected = {
        "max_weight: 0.4": (0.45, 0.4, -0.05, False),
        "max_assets: 3": (3, 3, 0, True),
        "hedging: none": (0.1, 0, -0.1, False),
        "bond >= 25%": (0.2, 0.25, -0.05, False),
        "exposure(EUR) <= 50%": (0.4, 0.5, 0.1, True),
        "max_cash: 0.1": (0.05, 0.1, 0.05, True),
    }
    assert found == {rule: pytest.approx(row) for rule, row in expected.items()}
    assert table.set_index("rule")["name"]["max_weight: 0.4"] == "SYN_US_EQ"


def test_an_ordinary_book_passes_the_default_mandate_whatever_its_cash(run):
    result = run(book(SYN_US_EQ=6e6, SYN_JP_BOND=3e6, EUR=1e6), "equal_weight", job="check")
    assert result.compliance.holds.all() and "meets the mandate" in result.to_html()


@pytest.mark.parametrize("job", ["check", "rebalance"])
def test_a_cap_on_risk_is_judged_for_a_rule_without_scenarios(run, job):
    keys = {"benchmark": {"weights": {"SYN_US_BOND": 1}}, "mandate": {"max_tracking_error": 0.01}}
    model, how = {"kind": "fixed_weights", "weights": {"SYN_US_EQ": 1}}, {"accept_breach": True}
    result = run(book(SYN_US_EQ=1e6), model, job=job, how=how if job == "rebalance" else None, **keys)
    returns = FRAMES["prices"].pct_change().iloc[-60:]
    error = (returns.SYN_US_EQ - returns.SYN_US_BOND).std(ddof=0) * 12**0.5
    rows = result.compliance.query("stated")
    assert not rows.holds.any() and rows.value.tolist() == pytest.approx([error] * len(rows), rel=0.01)


def test_a_cap_on_risk_is_not_passed_for_lack_of_history(run):
    prices = FRAMES["prices"].copy()
    prices.loc[prices.index[:-4], "SYN_UK_EQ"] = np.nan
    mandate = {"risk_limits": [{"risk": "cvar", "max_risk": 0.5}]}
    with pytest.raises(InputError, match="cannot be judged, for lack of history of SYN_UK_EQ"):
        holdings = book(SYN_US_BOND=1e5, SYN_UK_EQ=9e5)
        run(holdings, "equal_weight", job="check", frames=FRAMES | {"prices": prices}, mandate=mandate)


@pytest.mark.parametrize(
    "mandate",
    [
        {"max_weight": 0.3},
        {"hedging": "none"},
        {"max_turnover": 0.1},
        {"limits": ["bond >= 10%"]},
        {"min_assets": 3, "min_holding": 0.01},
    ],
)
def test_a_fixed_rule_gets_no_orders_that_break_a_stated_rule(run, mandate):
    holdings = book(SYN_US_BOND=1e6)
    with pytest.raises(InfeasibleError, match=r"No orders are written.*--accept-breach"):
        run(holdings, POLICY, mandate=mandate)
    accepted = run(holdings, POLICY, mandate=mandate, how={"accept_breach": True})
    after = accepted.compliance.query("book == 'after' and not holds")
    assert list(accepted.breaches.rule) == list(after.rule) and len(after) == 1
    assert accepted.notes.query("kind == 'breach'").severity.item() == "grave"
    assert run(holdings, POLICY | {"within_mandate": True}, mandate=mandate).breaches.empty


def test_a_breach_in_a_closed_market_is_listed_and_is_no_error(run):
    model = {"kind": "fixed_weights", "weights": {"SYN_US_EQ": 0.25, "SYN_EU_EQ": 0.25, "bond": 0.5}}
    keys = {"frames": without_last_prices("SYN_EU_EQ", 1), "mandate": {"max_weight": 0.3}, "costs": COSTS}
    for strategy in ((model,), ("mean_risk", HISTORY)):
        result = run(book(SYN_EU_EQ=4e5, USD=6e5), *strategy, **keys)
        assert result.breaches.missed_by.item() == pytest.approx(0.1, abs=1e-3)


def test_a_breach_that_the_cap_on_turnover_cannot_cure_shrinks_by_that_cap(run):
    holdings, mandate = book(SYN_US_EQ=8e5, SYN_US_BOND=2e5), {"max_weight": 0.4, "max_turnover": 0.1}
    result = run(holdings, "mean_risk", HISTORY, mandate=mandate)
    assert result.breaches.set_index("rule").missed_by.to_dict() == {
        "max_weight: 0.4": pytest.approx(0.3, abs=1e-6)
    }
    worse = {"kind": "fixed_weights", "weights": {"SYN_US_EQ": 0.85, "SYN_US_BOND": 0.15}}
    with pytest.raises(InfeasibleError, match="max_weight"):
        run(holdings, worse, mandate=mandate)
    with pytest.raises(InfeasibleError):
        run(holdings, "mean_risk", HISTORY, mandate=mandate | {"limits": ["bond >= 70%", "equity >= 70%"]})


@pytest.mark.parametrize("model", ["mean_risk", POLICY | {"within_mandate": True}])
def test_a_binding_cap_on_turnover_is_spent_once(run, model):
    keys = {"mandate": {"max_turnover": 0.05}, "costs": COSTS}
    first = run(book(SYN_UK_EQ=8e6, SYN_JP_EQ=2e6), model, HISTORY, **keys)
    assert first.decisions.turnover.item() == pytest.approx(0.05, abs=1e-3) and first.breaches.empty
    again = run(first.holdings, model, HISTORY, **keys)
    assert again.orders.empty and again.breaches.empty
    later = run(first.holdings.assign(turnover_date=dt.date(2023, 11, 30)), model, HISTORY, **keys)
    assert later.decisions.turnover.item() == pytest.approx(0.05, abs=1e-3)


def test_bands_give_way_to_a_stated_rule(run):
    model, holdings = POLICY | {"hedge_ratio": 0}, book(SYN_US_EQ=38e4, SYN_EU_EQ=62e4)
    banded = run(holdings, model, bands={"assets": 0.03})
    assert banded.orders.empty
    assert banded.changes.query("name == 'SYN_EU_EQ'")[
        ["target", "after"]
    ].squeeze().tolist() == pytest.approx([0.6, 0.62])
    capped = run(holdings, model, bands={"assets": 0.03}, mandate={"max_weight": 0.61})
    assert capped.breaches.empty and "bands_overridden" in set(capped.notes.kind)


@pytest.mark.parametrize("cash", [0.01, 5e4])
def test_spare_cash_within_the_bands_is_at_most_invested_in_proportion(run, cash):
    target = (
        run(book(USD=1e7), "risk_parity", HISTORY).positions.query("kind == 'asset'").set_index("name").weight
    )
    drifted = 1e7 * (target + np.resize([0.01, -0.01], len(target)))
    orders = run(book(**drifted, USD=cash), "risk_parity", HISTORY, bands={"assets": 0.03}).orders
    bought = orders.query("kind == 'asset' and side == 'buy'").set_index("name").base_value
    assert len(bought) == (orders.kind == "asset").sum()
    assert bought.reindex(drifted.index).fillna(0).tolist() == pytest.approx(
        list(cash * drifted / 1e7), abs=0.1
    )


@pytest.mark.parametrize("margin", [0, 0.05])
def test_a_missing_hedge_is_met_by_a_forward(run, margin):
    model = POLICY | {"hedge_ratio": 0, "within_mandate": True}
    keys = {
        "mandate": {"limits": ["exposure(foreign) <= 20%"], "max_cash": 0.02},
        "costs": {"margin": margin},
    }
    weights = run(book(SYN_US_EQ=4e5, SYN_EU_EQ=6e5), model, **keys).positions.set_index("name").weight
    assert set(weights.index) <= {"SYN_US_EQ", "SYN_EU_EQ", "EURUSD", "USD"}
    assert pytest.approx(1.5) == weights.SYN_EU_EQ / weights.SYN_US_EQ and weights.SYN_EU_EQ > 0.587
    assert pytest.approx(0.2, abs=1e-6) == weights.SYN_EU_EQ + weights.EURUSD


def test_an_asset_that_is_no_longer_priced_is_not_sold(run):
    frames = without_last_prices("SYN_UK_EQ", 8)
    for strategy in ((POLICY,), ("mean_risk", HISTORY)):
        result = run(book(SYN_UK_EQ=3e5, SYN_US_EQ=7e5), *strategy, frames=frames)
        assert "SYN_UK_EQ" not in set(result.orders.name)
        assert result.positions.set_index("name").weight["SYN_UK_EQ"] == pytest.approx(0.3)
        assert result.notes.query("kind == 'stale_holding'").severity.item() == "grave"


@pytest.mark.parametrize(
    "model", ["equal_weight", {"kind": "fixed_weights", "weights": {"SYN_US_EQ": 0.85, "SYN_UK_EQ": 0.15}}]
)
def test_asking_for_risk_does_not_change_a_fixed_rules_orders(run, model):
    prices = FRAMES["prices"].copy()
    prices.loc[prices.index.month % 3 != 0, "SYN_UK_EQ"] = np.nan
    holdings, frames = book(SYN_US_EQ=8e5, SYN_UK_EQ=2e5), FRAMES | {"prices": prices}
    plain, scored = (run(holdings, model, scenarios, frames=frames) for scenarios in (None, HISTORY))
    pd.testing.assert_frame_equal(plain.orders, scored.orders)
    assert "held_without_scenarios" in set(scored.notes.kind)
    # The quarterly series adds its own deviation to the forecast.
    own = prices.SYN_UK_EQ.ffill().pct_change().iloc[-60:].std()
    alone = run(book(SYN_UK_EQ=1e6), model, HISTORY, frames=frames).risk.set_index("measure")
    assert alone.before["volatility"] >= own


@pytest.mark.parametrize(("flows", "ratio"), [("neutral", 0.8), ("both", 1.2 / 1.45), ("assets", 0.96)])
def test_invested_money_moves_the_funding_ratio_as_in_a_backtest(run, flows, ratio):
    liabilities = {"weights": {"SYN_US_BOND": 1}, "funding_ratio": 0.8, "flows": flows}
    result = run(book(SYN_US_EQ=1e6), POLICY, liabilities=liabilities, how={"flow": 2e5})
    assert result.decisions.funding_ratio.item() == pytest.approx(ratio)


def test_an_unhedged_model_can_offset_a_cross_under_the_default_mandate(run):
    holdings = book(SYN_US_EQ=5e5, SYN_EU_EQ=5e5)
    cross = "forward", "GBPJPY", 2e5, 0.97 * SPOT["GBP"] / SPOT["JPY"], "2024-02-20"
    holdings.loc[2, ["kind", "name", "amount", "rate", "value_date"]] = cross
    for sign in (1, -1):
        holdings.loc[2, "amount"] *= sign
        assert run(holdings, "risk_parity", HISTORY).breaches.empty


def test_a_breach_of_under_a_basis_point_is_cured_too(run):
    keys = {"mandate": {"max_weight": 0.6}, "forwards": {"tenor": "3M"}}
    model, holdings = (
        POLICY | {"within_mandate": True, "hedge_ratio": 0},
        book(SYN_US_EQ=399_970, SYN_EU_EQ=600_030),
    )
    for line, (amount, rate) in enumerate([(1e4, SPOT["EUR"]), (-1e4, SPOT["EUR"] + 1e-4)], 2):
        deal = "forward", "EURUSD", amount, rate, "2024-03-05"
        holdings.loc[line, ["kind", "name", "amount", "rate", "value_date"]] = deal
    result = run(holdings, model, **keys)
    assert result.breaches.empty and not result.compliance.query("book == 'before'").holds.all()
