"""Futures on the ledger and in the models, against a literal ledger and cvxpy."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_core.ledger.weights import Weights
from tests.support import COSTS, HISTORY, experiment, market_of, tables, with_futures

FRAMES = with_futures(tables(periods=75, assets=6, currencies=3), "SYN_US_EQ", "SYN_EU_EQ", "SYN_UK_BOND")
MARKET = market_of(FRAMES)
WEIGHTS = {"SYN_EU_EQ": 0.5, "SYN_US_BOND": 0.2, "USD": 0.3, "SYN_EU_EQ_F": -0.4, "SYN_UK_BOND_F": 0.9}


def backtest(weights, market=MARKET, hedge_ratio=0, **keys):
    model = {"kind": "fixed_weights", "weights": weights, "hedge_ratio": hedge_ratio}
    return ipo_core.run_backtest(experiment(model, None, **keys), market=market)


def literal(weights, every, costs):
    weights, home = pd.Series(weights), FRAMES["assets"].set_index("asset").currency
    cash_weight, weights = weights["USD"], weights.drop("USD")
    home, is_future = home[weights.index], weights.index.str.endswith("_F")
    units, cash, owed, wealth = 0 * weights, 1.0, 0.0, []
    local, spot = (
        FRAMES["prices"][weights.index],
        FRAMES["fx"].assign(USD=1.0)[home].set_axis(home.index, axis=1),
    )
    for row, date in enumerate(local.index):
        prices = local.loc[date] * spot.loc[date]
        cash += (units * local.diff().loc[date] * spot.loc[date])[is_future].sum()
        wealth.append(before := (units * prices)[~is_future].sum() + cash - owed)
        if row % every == 0:
            after = before
            for _ in range(20):
                traded = after * weights - units * prices
                exchanged = traded[~is_future].groupby(home).sum().drop("USD").abs().sum()
                after = before - costs["asset"] * traded.abs().sum() - costs["spot"] * exchanged
            units, cash, owed = after * weights / prices, after * cash_weight, 0.0
            posted = costs["margin"] * after * weights[is_future].abs().sum()
        rate = FRAMES["rates"].USD[date] / 1200
        cash += (cash - posted) * rate
        owed += costs["roll"] / 12 * (units * prices)[is_future].abs().sum()
    return wealth


@pytest.mark.parametrize("every", [1, 3])
def test_a_literal_ledger_agrees(every):
    costs = COSTS | {"margin": 0.05, "roll": 0.002, "borrow": 0.1}
    result = backtest(WEIGHTS, costs=costs, backtest={"every": every}, benchmark={"weights": {"equity": 1}})
    assert result.wealth.wealth.to_numpy() == pytest.approx(literal(WEIGHTS, every, costs), rel=1e-12)
    first = result.exposures[:3].set_index("currency").exposure
    assert first.to_dict() == pytest.approx({"USD": 0.5, "EUR": 0.5, "GBP": 0})
    metrics = result.metrics.set_index("metric").value
    for table in (result.attribution_by_currency.total, result.attribution_by_source.annual):
        assert table.sum() == pytest.approx(metrics.annual_return)
    assert result.active_attribution.annual.sum() == pytest.approx(metrics.active_return)
    assert metrics.annual_cost_roll == pytest.approx(1.3 * 0.002, rel=0.05) and not metrics.annual_cost_borrow
    assert metrics.worst_cash_call_1m > 0.01 and "Rolling futures" in result.to_html()


def test_cash_and_a_future_in_the_base_are_the_asset():
    synthetic, owned = backtest({"USD": 1, "SYN_US_EQ_F": 1}), backtest({"SYN_US_EQ": 1})
    assert synthetic.wealth.wealth.to_numpy() == pytest.approx(owned.wealth.wealth.to_numpy(), rel=1e-12)


def test_between_decisions_the_contracts_stay_and_assets_pay_their_losses():
    weights = {"SYN_EU_BOND": 1, "SYN_US_EQ_F": 0.8}
    keys = {"costs": COSTS | {"margin": 0.05}, "backtest": {"every": 12}, "forwards": {"tenor": "3M"}}
    result = backtest(weights, hedge_ratio=1, **keys)
    held = result.drifted_positions
    wealth = result.wealth.set_index("date").wealth
    after = wealth * (
        1
        - result.trades.set_index("date").filter(like="cost_").sum(axis=1).reindex(wealth.index, fill_value=0)
    )
    future, cash = (
        held.query(which).set_index("date").weight for which in ("name == 'SYN_US_EQ_F'", "kind == 'cash'")
    )
    contracts = (future * after / FRAMES["prices"].SYN_US_EQ_F).to_numpy()
    assert contracts[:12] == pytest.approx(contracts[0], rel=1e-12) and contracts[12] != pytest.approx(
        contracts[0]
    )
    assert set(result.trades.reason) == {"decision", "roll", "margin"} and cash[:-1].min() > 0.05


def test_a_class_shares_its_weight_among_what_is_paid_for():
    weights = Weights.named(MARKET.universe, {"equity": 1, "future": -0.3})
    assert weights.assets == pytest.approx([1 / 3] * 3 + [0] * 3 + [-0.1] * 3) and not weights.cash.any()
    with pytest.raises(InputError, match="they sum to 0 without the futures"):
        backtest({"SYN_US_EQ_F": 1})


@pytest.mark.parametrize("model", ["mean_risk", "multistage"])
def test_an_optimiser_agrees_with_a_model_written_out_by_hand(model):
    import cvxpy as cp

    mandate = {
        "min_weight": {"future": -0.5},
        "max_gross": 1.6,
        "max_cash": 0.1,
        "limits": ["currency:EUR >= 0.1", "SYN_EU_EQ >= 0.4"],
    }
    costs = {"margin": 0.1, "roll": 0.003} | (COSTS if model == "mean_risk" else {})
    given = experiment(model, HISTORY, mandate=mandate, costs=costs, frontier={"targets": [None]})
    result = ipo_core.run_frontier(given, market=MARKET)
    r, x = (levels[-60:] / levels[-61:-1] for levels in (MARKET.prices, MARKET.fx))
    home, interest = np.eye(3)[MARKET.universe.currency_of].T, 1 + MARKET.rates[-1] / 1200
    w, cash, f, t = cp.Variable(9), cp.Variable(), cp.Variable(2), cp.Variable()
    held, gross = (home[:, :6] @ w[:6])[1:], cp.norm1(f) + cp.norm1(w[6:])
    paid = (0.001 * cp.norm1(w) + 0.0004 * cp.sum(held) + 0.0002 * cp.norm1(f)) * (model == "mean_risk")
    paid += 0.1 * gross * (interest[0] - 1) + 0.003 / 12 * cp.norm1(w[6:])
    growth = (
        (r - (np.arange(9) > 5)) * (x @ home) @ w
        + cash * interest[0]
        + (interest * x - interest[0])[:, 1:] @ f
    )
    rules = [
        w[:6] >= 0,
        w >= -0.5,
        w <= 1,
        cp.norm1(w) <= 1.6,
        cp.sum(w[:6]) + cash == 1,
        cash >= 0.1 * gross,
    ]
    rules += [cash <= 0.1, f <= 0, held + f >= 0, home[1] @ w >= 0.1, w[1] >= 0.4]
    best = cp.Problem(cp.Minimize(t + cp.mean(cp.pos(1 + paid - growth - t)) / 0.05), rules).solve("HIGHS")
    assert result.frontier.risk.item() == pytest.approx(best, abs=1e-7) and w.value[7] < -0.1
    assert result.risk_contributions.contribution.sum() == pytest.approx(best, abs=1e-7)


def test_an_optimisers_backtest_keeps_its_bounds_through_lags_and_bands():
    mandate = {
        "min_weight": {"future": -0.3},
        "max_gross": 1.5,
        "max_cash": 0.1,
        "limits": ["SYN_EU_EQ >= 0.4"],
    }
    keys = {"costs": COSTS | {"margin": 0.05, "ticket": 50}, "bands": {"assets": 0.02}, "mandate": mandate}
    given = experiment("mean_risk", backtest={"lag": 1, "every": 2, "capital": 1e7}, **keys)
    positions = ipo_core.run_backtest(given, market=MARKET).positions
    is_future = positions.name.str.endswith("_F")
    assert positions[is_future].weight.min() == pytest.approx(-0.3, abs=1e-5)
    paid_for = positions[~is_future & (positions.kind != "forward")].groupby("date").weight.sum()
    assert paid_for.to_numpy() == pytest.approx(1)


def test_a_future_expects_its_assets_return_less_cash():
    cash = MARKET.rates[-1, 0] / 1200
    for means in ({}, {"assets": "equilibrium", "weights": {"equity": 0.6, "bond": 0.4}}):
        scenarios = HISTORY | {"means": means}
        found = [
            ipo_core.run_frontier(
                experiment({"kind": "fixed_weights", "weights": each}, scenarios), market=MARKET
            )
            for each in ({"SYN_US_EQ": 1}, {"USD": 1, "SYN_US_EQ_F": 1})
        ]
        owned, synthetic = (each.frontier.forecast_return.item() for each in found)
        assert synthetic == pytest.approx(owned, abs=0.03 * cash) and owned > cash
    strategies = [
        {"name": str(at), "model": {"kind": "fixed_weights", "weights": each}}
        for at, each in enumerate([{"SYN_US_EQ": 1}, {"USD": 1, "SYN_US_EQ_F": 1}])
    ]
    given = {"data": {"base": "USD"}, "strategies": strategies, "projection": {"years": 3, "paths": 300}}
    paths = ipo_core.run_projection(ipo_core.load_experiment(given), market=MARKET).paths
    owned, synthetic = paths.query("year == 3").groupby("strategy").wealth.mean()
    assert synthetic == pytest.approx(owned, abs=0.003)


def test_a_stress_test_counts_only_the_gain_as_exposed_and_as_cash():
    weights = {"USD": 1, "SYN_EU_EQ_F": 0.5}
    stress = [{"name": "fall", "shocks": {"SYN_EU_EQ_F": -0.2, "EUR": 0.1}}]
    given = experiment({"kind": "fixed_weights", "weights": weights}, stress=stress)
    found = ipo_core.run_frontier(given, market=MARKET).stress.iloc[0]
    assert (found.total_return, found.cash_call) == pytest.approx((-0.11, 0.11))


@pytest.mark.parametrize(
    "model", ["equal_weight", "risk_parity", "hrp", {"kind": "chance", "benchmark": -0.05}]
)
def test_models_that_hold_none_say_so(model):
    result = ipo_core.run_frontier(experiment(model, frontier={"targets": [None]}), market=MARKET)
    assert not result.positions.name.str.endswith("_F").any() and "futures_unused" in set(result.notes.kind)


def test_unbounded_leverage_a_banning_margin_and_a_misspelling_are_named():
    notes = ipo_core.run_frontier(experiment("mean_risk", frontier={"points": 1}), market=MARKET).notes
    assert "3 times wealth" in notes.query("kind == 'futures_uncapped'").message.item()
    with pytest.raises(InputError, match="ban every future"):
        ipo_core.run_frontier(
            experiment("mean_risk", costs={"margin": 0.1}, mandate={"hedging": "none"}), market=MARKET
        )
    assets = FRAMES["assets"].rename(columns={"instrument": "Instrument"})
    assert market_of(FRAMES | {"assets": assets.replace("future", "FUTURES")}).universe.futures.sum() == 3
    with pytest.raises(InputError, match="row 7: the instrument is 'futur'"):
        market_of(FRAMES | {"assets": assets.replace("future", "futur")})


@pytest.mark.parametrize(
    ("currency", "ticker"),
    [("EUR", "EC1"), ("GBP", "BP1"), ("JPY", "JY1"), ("CHF", "SF1"), ("AUD", "AD1"), ("CAD", "CD1")],
)
def test_rolled_forwards_match_currency_futures(shared, currency, ticker):
    frames = {
        name: pd.read_csv(shared / f"data/g8-quoted/{name}.csv", index_col=0, parse_dates=True)
        for name in ("fx", "rates", "forwards")
    }
    series = pd.read_csv(shared / "data/outside/futures-rolled.csv", index_col=0, parse_dates=True)[
        f"{ticker} Curncy"
    ]
    prices = series.resample("ME").last()["1999-01":"2023-06"].to_frame("FUTURE").assign(LOCAL=1.0)
    assets = pd.DataFrame(
        {"asset": prices.columns, "currency": ["USD", currency], "class": "x", "instrument": ["future", ""]}
    )
    market = ipo_core.build_market(prices, assets, **frames, base="USD")

    @ipo_core.rule("buys_forward")
    def buys_forward(past):
        return {"USD": 1, f"{currency}USD": 1}

    forwards = ipo_core.run_backtest(experiment("buys_forward", None), market=market)
    futures = backtest({"USD": 1, "FUTURE": 1}, market)
    one, other = (each.wealth.wealth.pct_change() for each in (forwards, futures))
    assert abs(12 * (one - other).mean()) < 0.001 and one.corr(other) > 0.98
