"""Flows, shorts, borrowing and every cost, against the literal ledger and against identities."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.analysis.attribution import SOURCES
from ipo_core.analysis.money import money_weighted_return
from ipo_core.errors import InputError
from ipo_core.ledger.impact import KNOTS, impact_shape
from tests.backtest.literal import Fund, Prices
from tests.backtest.test_programmes import START, decision_rows
from tests.support import COSTS, HISTORY, experiment, market_of, tables, with_traded_values

ALL_COSTS = {
    **{"asset_buy": 0.005, "asset_sell": 0.001, "spot": 0.001, "forward_spread": 0.0005, "margin": 0.05},
    **{"holding": 0.004, "borrow": 0.02, "funding_spread": 0.015, "impact": 0.8},
}
LONG_SHORT = {"SYN_US_EQ": 0.6, "SYN_EU_EQ": 0.5, "SYN_JP_EQ": -0.2, "SYN_US_BOND": -0.3, "SYN_UK_BOND": 0.4}
CAPITAL = 2e8
SHORT_RUN = {"start": "2021-12-31"}


def flow_file(tmp_path, *rows):
    path = tmp_path / "flows.csv"
    path.write_text("date,amount,currency\n" + "\n".join(",".join(map(str, row)) for row in rows))
    return str(path)


def square_root_law(frames, prices, factor, *, pieces):
    """The cost of a trade as the manual states it."""
    year = 252 if prices.year == 365 else 12
    returns = np.log(frames["prices"]).diff()
    a_day = returns.rolling({252: 63, 12: 36}[year], 5).std() / np.sqrt(252 / year)

    def cost(t, name, size, wealth):
        volume = frames["traded_values"][name].iloc[t] * prices.spot(t, prices.home[name])
        power = 0.9778 * np.interp(size, wealth * KNOTS, (wealth * KNOTS) ** 1.5) if pieces else size**1.5
        return factor * a_day[name].iloc[t] * power / np.sqrt(volume)

    return cost


@pytest.mark.parametrize(
    ("model", "base", "year", "every", "months", "more"),
    [
        (
            {"kind": "fixed_weights", "weights": LONG_SHORT, "hedge_ratio": 0.7},
            "EUR",
            12,
            4,
            3,
            {"ticket": 300},
        ),
        (
            {"kind": "fixed_weights", "weights": {"equity": 1.4, "GBP": -0.4}, "hedge_ratio": 1},
            "GBP",
            252,
            "month",
            3,
            {},
        ),
        ({"kind": "mean_risk", "risk": "variance", "risk_aversion": 6}, "USD", 12, 3, 2, {"margin": 0}),
        ({"kind": "equal_weight", "hedge_ratio": 0.5}, "JPY", 252, 25, None, {"ticket": 2000}),
    ],
)
def test_a_fund_matches_the_literal_ledger(tmp_path, model, base, year, every, months, more):
    periods = START + (20 if year == 12 else 70)
    frames = with_traded_values(tables(seed=year, periods=periods, periods_per_year=year, quoted=True))
    dates, costs = frames["prices"].index, ALL_COSTS | more
    given = [(START, 1e7, base), (START + 3, -3e7, "USD"), (START + 7, 4e9, "JPY"), (START + 7, -1e6, "")]
    capital = CAPITAL * (100 if base == "JPY" else 1)
    early = [
        (dates[row].date() - pd.Timedelta(days=9 * (year == 12 and row > START)), *rest)
        for row, *rest in given
    ]
    recurring = [{"share": -0.02, "every": "quarter"}, {"amount": -1e6, "currency": "EUR", "growth": 0.1}]
    study = experiment(
        model,
        {"kind": "normal", "window": START, "size": 60},
        base,
        costs=costs,
        mandate={"min_weight": -0.2, "max_weight": 0.5, "hedging": "none"},
        forwards={"tenor": months and f"{months}M"},
        backtest={
            "every": every,
            "capital": capital,
            "flows": flow_file(tmp_path, *early),
            "recurring_flows": recurring,
        },
        evaluation={"resamples": 100},
    )
    result = ipo_core.run_backtest(study, market=market_of(frames, base))

    prices = Prices(frames, base, 365 if year == 252 else 12)
    months_end, quarters_end = (decision_rows(prices, period)[1:] for period in ("month", "quarter"))

    def flows(t, value):
        due = [(currency or base, amount) for row, amount, currency in given if row == t]
        due += [(base, -0.02 * value)] * (t in quarters_end)
        return due + [("EUR", -1e6 * 1.1 ** (at / 12)) for at, row in enumerate(months_end) if row == t]

    decided = decision_rows(prices, every)
    dues = list(islice(prices.roll_rows(START, months), 25)) if months else decided
    held = result.positions[result.positions.kind != "unrealised"].groupby("date")
    targets = {dates.get_loc(day): dict(zip(own.name, own.weight, strict=True)) for day, own in held}
    fund = Fund(prices, costs, capital, flows, square_root_law(frames, prices, 0.8, pieces=True))
    values = fund.run(START, targets, lambda t: [row for row in dues if row > t][:1])
    assert result.wealth.value.to_numpy() == pytest.approx(values, rel=1e-9)
    assert result.wealth.wealth.to_numpy()[:-1] == pytest.approx(fund.unit_values, rel=1e-9)

    returns = result.wealth.wealth.pct_change().to_numpy()[1:]
    assert result.attribution[list(SOURCES)].sum(axis=1).to_numpy() == pytest.approx(returns, abs=1e-11)
    total = result.attribution_by_currency.total.sum()
    assert total == pytest.approx(result.metrics.set_index("metric").value["annual_return"], abs=1e-11)
    summed = result.drifted_positions.query("kind != 'forward'").groupby("date").weight.sum()
    assert summed.to_numpy() == pytest.approx(1, abs=1e-11)
    assert "flow" in set(result.trades.reason)
    if model["kind"] != "equal_weight":
        assert result.positions.query("kind != 'forward'").weight.min() < -0.1


def test_the_pieces_of_impact_are_within_their_stated_error():
    shares = np.geomspace(KNOTS[1], KNOTS[-1], 5000)
    error = impact_shape(shares) / shares**1.5 - 1
    assert 0.02 < np.abs(error).max() < 0.023 and impact_shape(np.zeros(1)) == 0


def test_impact_follows_the_square_root_law_and_grows_with_capital():
    frames = with_traded_values(tables())
    keys = {"costs": {"impact": 1}, "sweep": {"backtest.capital": [1e7, 1e9]}, "backtest": SHORT_RUN}
    result = ipo_core.run_backtest(experiment("equal_weight", None, **keys), market=market_of(frames))
    first = result.trades.groupby("strategy", sort=False).cost_impact.first().to_numpy()
    law, t = square_root_law(frames, Prices(frames, "USD", 12), 1, pieces=False), len(frames["prices"]) - 25
    for capital, paid in zip((1e7, 1e9), first, strict=True):
        exact = sum(law(t, name, capital * (1 - paid) / 8, capital) for name in frames["prices"]) / capital
        assert paid == pytest.approx(exact, rel=0.023)
    assert first[1] / first[0] == pytest.approx(10, rel=0.03)


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ({"kind": "equal_weight", "hedge_ratio": 1}, {"bands": {"assets": 0.01}}),
        ({"kind": "mean_risk", "risk": "variance"}, {"mandate": {"max_turnover": 0.01, "min_weight": -0.1}}),
        ({"kind": "mean_risk", "relative_to": "liabilities"}, {"liabilities": {"weights": {"bond": 1}}}),
    ],
)
def test_without_costs_flows_on_decision_dates_change_no_unit_value(tmp_path, model, keys):
    flows = {
        "flows": flow_file(tmp_path, ("2022-03-31", 5e7, "EUR"), ("2022-09-30", -1.2e8, "")),
        "recurring_flows": [{"share": -0.01}],
    }
    plain, paying = (
        ipo_core.run_backtest(experiment(model, backtest=SHORT_RUN | {"capital": CAPITAL} | own, **keys))
        for own in ({}, flows)
    )
    assert paying.wealth.wealth.to_numpy() == pytest.approx(plain.wealth.wealth.to_numpy(), rel=1e-7)
    assert paying.wealth.value.iloc[-1] < 0.6 * plain.wealth.value.iloc[-1]


def test_the_money_weighted_return_discounts_the_flows_to_the_capital(tmp_path):
    flows = flow_file(
        tmp_path, ("2022-06-30", 3, ""), ("2023-03-31", -1, ""), ("1999-01-01", 9, ""), ("2023-12-31", 9, "")
    )
    result = ipo_core.run_backtest(experiment("equal_weight", None, backtest=SHORT_RUN | {"flows": flows}))
    found = result.metrics.set_index("metric").value
    growth = 1 + found["money_weighted_return"]
    assert growth**2 + 3 * growth**1.5 - growth**0.75 == pytest.approx(found["final_value"], rel=1e-12)
    assert found["net_flow"] == 2
    assert "2 of 4 flows are left out" in result.notes.set_index("kind").message["flows_left_out"]
    assert np.isnan(money_weighted_return(np.array([1.0]), np.array([1.0]), -1.0, 0.0))


@pytest.mark.parametrize("amount", [-0.05, -0.4, -0.99])
def test_a_fund_that_runs_out_of_money_ends_with_that_finding(amount):
    recurring = {"recurring_flows": [{"amount": amount}]}
    strategies = [
        {"name": "s", "model": "mean_risk", "scenarios": HISTORY},
        {"name": "rule", "model": "equal_weight"},
    ]
    keys = {
        "costs": COSTS,
        "liabilities": {"weights": {"bond": 1}, "flows": "both"},
        "benchmark": {"weights": {"equity": 1}},
    }
    result = ipo_core.run_backtest(
        experiment(None, strategies=strategies, backtest=SHORT_RUN | recurring, **keys)
    )
    ended = result.notes.query("kind == 'out_of_money'").set_index("strategy").date
    last = result.wealth.groupby("strategy").last()
    assert last.date.to_dict() == ended.to_dict() and (last.date < "2023-12-31").all()
    assert (last.value < -1.01 * amount).all() and (result.wealth.value > 0).all()
    assert dict(result.tables) and "ran out of money" in result.to_html()


def test_a_payment_on_a_holiday_waits_for_the_markets(tmp_path):
    frames = tables(periods=40, periods_per_year=252, assets=4, currencies=2)
    dates = frames["prices"].index
    frames["prices"].iloc[20] = np.nan
    backtest = {
        "start": dates[10],
        "every": 25,
        "flows": flow_file(tmp_path, (dates[20].date(), -0.3, "EUR")),
    }
    study = experiment({"kind": "equal_weight", "hedge_ratio": 1}, None, backtest=backtest)
    result = ipo_core.run_backtest(study, market=market_of(frames))
    cash = result.drifted_positions.query("kind == 'cash'").groupby("date").weight.sum()
    assert list(cash.index) == [dates[20]] and cash.item() < -0.3
    assert "trade_postponed" in set(result.notes.kind)


def test_a_short_that_is_delisted_is_bought_back_and_recorded():
    frames = tables(periods=20)
    frames["prices"].iloc[8:, frames["prices"].columns.get_loc("SYN_JP_EQ")] = np.nan
    study = experiment({"kind": "fixed_weights", "weights": LONG_SHORT}, None, backtest={"every": 3})
    result = ipo_core.run_backtest(study, market=market_of(frames))
    assert "bought back" in result.notes.set_index("kind").message["asset_gone"]
    last = result.positions[result.positions.date == result.positions.date.max()].set_index("name").weight
    assert (
        "SYN_JP_EQ" not in last
        and last["SYN_US_BOND"] == pytest.approx(-0.3)
        and last.sum() == pytest.approx(1)
    )


def test_longs_and_shorts_that_cancel_keep_their_size_at_a_roll():
    weights = {"SYN_EU_EQ": 0.5, "SYN_EU_BOND": -0.49, "SYN_UK_EQ": 0.2, "SYN_US_EQ": -0.21, "USD": 1}
    model = {"kind": "fixed_weights", "weights": weights, "hedge_ratio": 1}
    keys = {"backtest": SHORT_RUN | {"every": 12}, "forwards": {"tenor": "1M"}}
    result = ipo_core.run_backtest(experiment(model, None, **keys))
    assert result.trades.query("reason == 'roll'").turnover.max() < 0.02
    held = result.drifted_positions.query("name != 'USD'").pivot(
        index="date", columns="name", values="weight"
    )
    assert held["SYN_EU_EQ"].between(0.3, 0.8).all() and held["EURUSD"].abs().max() < 0.011


def test_tickets_are_paid_only_for_the_assets_that_the_model_trades():
    keys = {
        "backtest": SHORT_RUN | {"capital": 1e6},
        "costs": {"ticket": 60},
        "mandate": {"max_weight": 0.4, "hedging": "none"},
    }
    result = ipo_core.run_backtest(experiment("mean_risk", **keys))
    value = result.wealth.set_index("date").value[result.trades.date].to_numpy()
    tickets = result.trades.cost_ticket * value / 60
    assert tickets.to_numpy() == pytest.approx(tickets.round()) and tickets[0] == len(
        result.positions[result.positions.date == "2021-12-31"]
    )
    assert tickets[1:].min() == 0 and 0 < tickets[1:].mean() < tickets[0] / 2


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("date,amount\nsoon,5", {}, r"flows.csv, line 2: 'soon' is not a date"),
        ("date,amount,note\n2022-03-31,,x", {}, "line 2: `amount` is empty"),
        ("date,amount,currency\n2022-03-31,0.1,EUX", {}, "line 2: fx.csv has no column for 'EUX'.*'EUR'"),
        ("date,amount,Curency\n2022-03-31,0.1,JPY", {}, "'Curency' seems to hold currencies"),
        ("date,amount\n2022-03-31,5%", {}, "line 2: the amount is in %"),
        ("date,amount\n2022-03-31,€5", {}, "is in €, not in USD"),
        ("date,amount\n2022-03-31,5000000", {}, "Set backtest.capital"),
        ("date,amount\n2021-12-31,-1", {}, "take out all the capital"),
        (
            "date,amount\n2022-03-31,1",
            {"recurring_flows": [{"amount": 1, "every": "week"}]},
            "no date each week",
        ),
    ],
)
def test_bad_flows_are_refused_with_their_place(tmp_path, text, keys, message):
    (tmp_path / "flows.csv").write_text(text, encoding="utf-8")
    backtest = SHORT_RUN | {"flows": str(tmp_path / "flows.csv")} | keys
    with pytest.raises(InputError, match=message):
        ipo_core.run_backtest(experiment("equal_weight", None, backtest=backtest))


@pytest.mark.parametrize(
    ("costs", "capital", "change", "message"),
    [
        ({"ticket": 10}, {}, None, "Give that as backtest.capital"),
        ({"ticket": 10}, {"capital": 100}, None, "10% of backtest.capital"),
        ({"impact": 1}, {"capital": 1e6}, lambda table: None, "no traded_values.csv"),
        ({"impact": 1}, {"capital": 1e6}, lambda table: table.iloc[:, 1:], "no value for SYN_US_EQ"),
        ({"impact": 1}, {"capital": 1e6}, lambda table: table.iloc[-3:], "a later value is never used"),
    ],
)
def test_costs_by_size_need_their_inputs(costs, capital, change, message):
    frames = with_traded_values(tables())
    frames["traded_values"] = (change or pd.DataFrame)(frames["traded_values"])
    with pytest.raises(InputError, match=message):
        study = experiment("equal_weight", None, costs=costs, backtest=SHORT_RUN | capital)
        ipo_core.run_backtest(study, market=market_of(frames))


@pytest.mark.parametrize(
    ("run", "keys"),
    [
        ({"lag": 2, "recurring_flows": [{"amount": -2}]}, {}),
        (
            {"start": "2016-12-31", "recurring_flows": [{"amount": -0.02}]},
            {"sweep": {"model.hedge_ratio": [0, 1]}},
        ),
    ],
)
def test_running_out_before_the_first_trade_or_in_a_sweep_still_gives_a_report(run, keys):
    result = ipo_core.run_backtest(experiment("equal_weight", None, backtest=SHORT_RUN | run, **keys))
    assert dict(result.tables) and "ran out of money" in result.to_html()
