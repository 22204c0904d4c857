"""Forecasts against the true laws of synthetic returns, against their formula, and on real markets."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ipo_core
from ipo_core.risk import MEASURES, risk_measure, student
from tests.support import COSTS, HISTORY, experiment, market_of, market_with_returns, tables

LATE = {"start": "2023-06-30"}
ONE = {"kind": "fixed_weights", "weights": {"SYN_US_EQ": 1}, "risk": "variance"}
BOND = ONE | {"weights": {"SYN_US_BOND": 1}}


def point(model, scenarios=HISTORY, market=None, **keys):
    study = experiment(model, scenarios, frontier={"targets": [None]} | keys.pop("frontier", {}), **keys)
    return ipo_core.run_frontier(study, market=market)


def row(*arguments, **keys):
    return point(*arguments, **keys).frontier.squeeze()


def test_students_risks():
    law = stats.t(6, scale=(4 / 6) ** 0.5)
    assert student.value_at_risk(0.99) == pytest.approx(law.ppf(0.99))
    tail = law.expect(lb=law.ppf(0.95), conditional=True)
    assert student.risk(risk_measure("cvar", 0.95), 60) == pytest.approx(tail, rel=1e-7)
    assert student.risk(risk_measure("mad", 0.95), 60) == pytest.approx(law.expect(abs), rel=1e-7)


def test_a_fixed_rules_forecast_is_the_manuals_formula():
    frames = tables()
    returns, rate = frames["prices"].pct_change().tail(60), frames["rates"].USD.iloc[-1] / 1200
    squares = (returns.SYN_US_EQ - returns.SYN_US_EQ.mean()) ** 2
    deviation = np.sqrt((squares.mean() + squares.ewm(halflife=6).mean().iloc[-1]) / 2) / (1 - 1 / 60)
    mix = returns.mean(axis=1)
    premium = 0.3 / np.sqrt(12) * returns.SYN_US_EQ.cov(mix, ddof=0) / mix.std(ddof=0)
    found = row(ONE, costs={"asset": 0.001})
    assert (found.forecast_risk, found.forecast_return) == pytest.approx((deviation, rate + premium - 0.001))


@pytest.mark.parametrize("mandate", [{}, {"min_weight": -1}])
def test_least_variance_is_forecast_its_true_risk(mandate):
    """Ten independent assets of 4%, on 25 separate windows. The true risk of any weights is known."""
    market = market_with_returns(np.random.default_rng(0).normal(0, 0.04, (1000, 10)))
    model, window = {"kind": "mean_risk", "risk": "variance"}, {"kind": "historical", "window": 40}
    dates = {"frontier.as_of": [str(market.date_at(at)) for at in range(40, 1001, 40)]}
    result = point(model, window, market, mandate=mandate, sweep=dates)
    true = 0.04 * np.sqrt((result.positions.weight**2).groupby(result.positions.strategy).sum())
    found = result.frontier.set_index("strategy")
    assert (found.risk / true).mean() < 0.8
    assert (found.forecast_risk / true).mean() == pytest.approx(1, abs=0.07)


def test_more_positions_than_returns_are_not_forecast_to_be_riskless():
    returns = np.random.default_rng(0).normal(0, 0.04, (20, 30))
    model, window = {"kind": "mean_risk", "risk": "variance"}, {"kind": "historical", "window": 20}
    result = point(model, window, market_with_returns(returns), mandate={"min_weight": -1})
    true = 0.04 * np.linalg.norm(result.positions.weight)
    assert result.frontier.risk.item() < 1e-5 and "forecast_unreliable" in set(result.notes.kind)
    assert result.frontier.forecast_risk.item() == pytest.approx(true, rel=0.25)


@pytest.mark.parametrize("scenarios", [{}, {"means": "shrunk"}, {"views": ["mean(SYN_US_BOND) >= -5%"]}])
def test_a_lucky_window_raises_no_forecast(scenarios):
    frames = tables()
    lucky = frames | {"prices": frames["prices"].mul(1.01 ** np.arange(len(frames["prices"])), axis=0)}
    plain, raised = (row(BOND, HISTORY | scenarios, market_of(each)) for each in (frames, lucky))
    assert raised.expected_return > plain.expected_return + 0.009
    assert raised.forecast_return == pytest.approx(plain.forecast_return, abs=2e-5)


@pytest.mark.parametrize(
    "stated",
    [
        {"expected_returns": {"bond": "9%"}},
        {"views": ["mean(SYN_US_BOND) == 9%"]},
        {"means": {"views": [{"view": "mean(SYN_US_BOND) == 9%", "confidence": 1}]}},
        {"kind": "normal", "size": 200, "expected_returns": {"SYN_US_BOND": "9%"}},
        {"kind": "moment_matching", "size": 60, "moments": {"SYN_US_BOND": {"mean": 1.09 ** (1 / 12) - 1}}},
    ],
)
def test_the_users_means_are_respected(stated):
    assert row(BOND, HISTORY | stated).forecast_return == pytest.approx(1.09 ** (1 / 12) - 1, abs=1e-7)


def test_equilibrium_means_are_respected():
    found = row(BOND, HISTORY | {"means": {"assets": "equilibrium", "weights": {"equity": 1}}})
    assert found.forecast_return == pytest.approx(found.expected_return, abs=1e-5)


@pytest.mark.parametrize("volatility", [0.12, 0.2])
def test_a_view_on_volatility_is_respected(volatility):
    found = row(ONE, HISTORY | {"views": [f"volatility(SYN_US_EQ) == {volatility}"]})
    assert found.forecast_risk == pytest.approx(volatility / np.sqrt(12), rel=1e-4)


def test_a_fully_hedged_deposit_is_forecast_the_bases_interest():
    frames = tables()
    frames["prices"]["SYN_JP_BOND"] = 100 * 1.01 ** np.arange(len(frames["prices"]))
    found = row(
        ONE | {"weights": {"SYN_JP_BOND": 1}, "hedge_ratio": 1}, market=market_of(frames, "GBP"), base="GBP"
    )
    assert found.forecast_return == pytest.approx(frames["rates"].GBP.iloc[-1] / 1200, abs=1e-12)


def test_a_fund_that_is_its_index_is_forecast_no_lead_and_no_risk():
    frames = tables()
    frames["benchmark"] = frames["prices"][["SYN_EU_EQ"]].rename(columns={"SYN_EU_EQ": "INDEX"})
    model = ONE | {"weights": {"SYN_EU_EQ": 1}, "relative_to": "benchmark"}
    found = row(model, market=market_of(frames), benchmark={"index": "INDEX", "currency": "EUR"})
    assert found[["forecast_return", "forecast_risk", "forecast_tracking_error"]].tolist() == pytest.approx(
        [0, 0, 0], abs=1e-12
    )


TREE = {"kind": "bootstrap", "window": 60, "branching": [20, 6], "arbitrage": {"test": False}}
EVERY_MODEL = [
    *(({"kind": "mean_risk", "risk": risk}, HISTORY) for risk in MEASURES),
    *((kind, HISTORY) for kind in ("risk_parity", "hrp", "max_diversification", "equal_weight")),
    ("mean_risk", TREE),
    ("multistage", TREE),
    (
        {"kind": "chance", "benchmark": -0.02},
        {"kind": "factor_copula", "window": 60, "size": 100, "components": 1},
    ),
]


@pytest.mark.parametrize(("model", "scenarios"), EVERY_MODEL)
def test_every_model_has_forecasts_that_do_not_look_ahead(model, scenarios):
    frames = tables(periods=62)
    changed = {name: table.copy() for name, table in frames.items()}
    for name in ("prices", "fx", "rates"):
        changed[name].iloc[-2:] *= 1.1
    study = experiment(model, scenarios, costs=COSTS)
    first, second = (
        ipo_core.run_backtest(study, market=market_of(each)).forecasts for each in (frames, changed)
    )
    figures = ["expected_return", "risk", "volatility", "value_at_risk"]
    assert len(first) == 2 and (first.horizon == 1).all() and (first[figures[1:]] > 0).all().all()
    assert first.loc[0, figures].tolist() == second.loc[0, figures].tolist()
    assert first.volatility[1] != second.volatility[1]


@pytest.mark.parametrize(
    ("model", "mandate"),
    [({"max_annual_risk": 0.06}, {}), ({"risk_aversion": 0}, {"max_tracking_error": 0.02})],
)
def test_a_cap_that_the_forecast_exceeds_is_a_finding(model, mandate):
    keys = {"benchmark": {"weights": {"equity": 0.6, "bond": 0.4}}, "mandate": mandate}
    result = point({"kind": "mean_risk", "risk": "variance"} | model, **keys)
    (note,) = result.notes.query("kind == 'forecast_exceeds_cap'").itertuples()
    found = result.frontier.squeeze()
    risk = found.forecast_tracking_error if mandate else found.forecast_risk * np.sqrt(12)
    assert note.severity == "grave" and f"{risk:.2%} exceeds '{next(iter(mandate or model))}" in note.message
    assert point("mean_risk", mandate={"risk_limits": [{"max_risk": 0.2}]}).notes.empty


def test_orders_forecast_what_a_frontier_does(tmp_path):
    (tmp_path / "book.csv").write_text("kind,name,amount\ncash,USD,1000000000\n")
    result = ipo_core.run_rebalance(experiment("mean_risk"), tmp_path / "book.csv")
    after, found = result.risk.set_index("measure").after, row("mean_risk")
    assert (after.expected_return, after.cvar_95) == pytest.approx(
        (found.forecast_return, found.forecast_risk)
    )
    parts = result.risk_contributions.query("book == 'after'").contribution
    assert after.cvar_95 > 1.2 * found.risk and parts.sum() == pytest.approx(after.cvar_95)


def test_a_bund_that_yields_nothing_is_not_forecast_to_earn(shared):
    model = ONE | {"weights": {"DE_BOND": 1}}
    keys = {
        "data": {"path": str(shared / "data/g8-quoted"), "base": "EUR"},
        "frontier": {"as_of": "2019-08-31"},
    }
    found = row(model, **keys)
    assert 12 * found.expected_return > 0.03 and -0.01 < 12 * found.forecast_return < 0.005


def test_least_cvar_breaks_its_value_at_risk_as_often_as_is_due(shared):
    keys = {"mandate": {"max_weight": 0.25}}
    tested = pd.concat(
        ipo_core.run_backtest(
            experiment("mean_risk", data={"path": str(shared / "data/g8-quoted"), "base": base}, **keys)
        ).coverage
        for base in ("EUR", "JPY")
    )
    assert 0.7 < tested.breaches.sum() / tested.expected_breaches.sum() < 1.3
    assert tested.forecast_risk.sum() == pytest.approx(tested.realised_risk.sum(), rel=0.2)
