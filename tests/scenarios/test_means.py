"""Equilibrium, Black-Litterman, shrunk means and forecasts by date."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import ipo_core
from ipo_core.errors import InputError
from tests.scenarios.support import drawn, note_kinds
from tests.support import COSTS, HISTORY, experiment, market_of, market_with_moments, tables, weights_by

FREE = {"min_weight": -1, "max_weight": 3, "max_cash": 1, "max_borrowing": 2, "hedging": "unrestricted"}
BEST = {"kind": "mean_risk", "risk": "variance", "risk_aversion": 1.25}


def means(scenarios):
    return scenarios.stages[0].probability @ scenarios.stages[0].returns


@pytest.mark.parametrize("table", ["table_4", "table_5"])
def test_he_and_litterman(shared, table):
    case = json.loads((shared / "cases/black-litterman-he-litterman.json").read_text())
    given, published = case["inputs"], case["published"][table]
    covariance = np.outer(given["volatility"], given["volatility"]) * given["correlation"]
    market = market_with_moments([0.0] * 7, covariance / 12)
    exact = case["own_full_precision"][table]

    def view(row, value):
        """The paper's view on monthly means, restated in means a year at the point where it holds."""
        annual = (1 + np.array(exact["mean"]) / 12) ** 12 - 1
        step = brentq(lambda t: row @ ((1 + annual + t * row) ** (1 / 12) - 1) - value / 12, -0.5, 0.5)
        mix = " + ".join(f"({p}) * A{i}" for i, p in enumerate(row) if p)
        return f"mean({mix}) == {row @ (annual + step * row)}"

    views = [view(np.array(given["P"][at]), given["Q"][at]) for at in published["views"]]
    prior = {"assets": "equilibrium", "weights": {f"A{i}": w for i, w in enumerate(given["market_weights"])}}
    found = means(drawn(market, "historical", means=prior))
    assert 1200 * found == pytest.approx(case["published"]["equilibrium_pct"], abs=0.06)
    settings = {"kind": "historical", "means": prior | {"views": views, "tau": given["tau"]}}
    assert 12 * means(drawn(market, **settings)) == pytest.approx(exact["mean"], abs=1e-9)
    result = ipo_core.run_frontier(experiment(BEST, settings, mandate=FREE), market=market)
    weights = weights_by(result, "point")[0].assets
    assert 100 * weights == pytest.approx(published["weights_pct"], abs=0.06)
    assert weights == pytest.approx(exact["weights"], abs=1e-5)


@pytest.mark.parametrize(("base", "quoted", "horizon"), [("USD", False, 1), ("JPY", True, 3)])
def test_the_benchmark_and_its_hedges_are_best_in_equilibrium(base, quoted, horizon):
    market = market_of(tables(quoted=quoted), base)
    keys = {
        "benchmark": {"weights": {"equity": 0.6, "bond": 0.4}, "hedge_ratio": {"bond": 1, "default": 0.3}}
    }
    scenarios = {"kind": "historical", "means": "equilibrium"}
    study = experiment(BEST, scenarios, base, mandate=FREE, frontier={"horizon": horizon}, **keys)
    weights = weights_by(ipo_core.run_frontier(study, market=market), "point")[0]
    assert weights.assets == pytest.approx([0.15] * 4 + [0.1] * 4, abs=1e-5)
    assert weights.forwards[:3] == pytest.approx([-0.145] * 3, abs=1e-5)


def test_an_index_can_be_the_market_portfolio():
    frames = tables()
    frames["benchmark"] = frames["prices"][["SYN_US_EQ"]].set_axis(["INDEX"], axis=1)
    own = {"assets": "equilibrium", "weights": {"SYN_US_EQ": 1}}
    first, second = (
        ipo_core.run_scenarios(experiment(BEST, HISTORY | {"means": each}, **keys), market=market_of(frames))
        for each, keys in (("equilibrium", {"benchmark": {"index": "INDEX"}}), (own, {}))
    )
    pd.testing.assert_frame_equal(first.scenarios.drop(columns="INDEX"), second.scenarios, atol=1e-13)


def test_a_currency_at_its_forward_rate_or_at_todays():
    frames = tables(quoted=True)
    market, quotes, spot = market_of(frames), frames["forwards"].iloc[-1], frames["fx"].iloc[-1]
    found = means(drawn(market, "historical", horizon=3, means={"currencies": "forward"}))
    euro = market.universe.variables.index("EUR")
    assert found[euro] == pytest.approx(quotes["EURUSD 3M"] / spot["EUR"] - 1, abs=1e-12)
    still = means(drawn(market, "historical", means={"currencies": "random_walk"}))
    assert still == pytest.approx(np.r_[means(drawn(market, "historical"))[:8], 0, 0, 0], abs=1e-15)


@pytest.mark.parametrize("confidence", [0.2, 1])
def test_a_lone_view_moves_its_mean_by_its_confidence(market, confidence):
    view = {"view": "mean(EUR) == 5%", "confidence": confidence}
    before, after = (means(drawn(market, "historical", means={"views": v}))[8] for v in ([], [view]))
    assert after == pytest.approx(before + confidence * (1.05 ** (1 / 12) - 1 - before), abs=1e-14)


def test_bayes_stein_by_the_textbook(market):
    returns = market.prices[-60:] / market.prices[-61:-1] - 1
    cash = market.rates[-1, market.universe.currency_of] / 1200
    excess, inverse = returns.mean(axis=0) - cash, np.linalg.inv(np.cov(returns.T, ddof=0))
    common = inverse.sum(axis=0) @ excess / inverse.sum()
    weight = 10 / (10 + 60 * (excess - common) @ inverse @ (excess - common))
    for kind in ("historical", "normal"):
        found = means(drawn(market, kind, window=60, means="shrunk"))[:8]
        assert found == pytest.approx(cash + weight * common + (1 - weight) * excess, abs=1e-14)


def test_stated_returns_win_over_estimates(market):
    settings = {"assets": "equilibrium", "weights": {"equity": 1}}
    found = means(drawn(market, "normal", means=settings, expected_returns={"EUR": 0.1, "SYN_US_EQ": 0}))
    assert found[[0, 8]] == pytest.approx([0, 1.1 ** (1 / 12) - 1], abs=1e-14)


def test_new_means_are_tested_for_arbitrage_again(market, tmp_path):
    (tmp_path / "f.csv").write_text("date,SYN_US_BOND\n2000-01-31,90%\n2001-01-31,90%\n")
    assert "arbitrage" not in note_kinds(drawn(market, "bootstrap"))
    assert "arbitrage" in note_kinds(drawn(market, "bootstrap", forecasts=tmp_path / "f.csv"))


def signal(folder, text, scenarios=HISTORY, **keys):
    folder.mkdir(exist_ok=True)
    (folder / "signal.csv").write_text(text)
    scenarios = scenarios | {"forecasts": {"path": folder / "signal.csv", **keys}}
    dates = {"start": "2023-01-31", "end": "2023-09-30"}
    return ipo_core.run_backtest(experiment(BEST, scenarios, costs=COSTS, backtest=dates))


EARLY = "date,SYN_US_EQ,JPY\n2023-02-28,60%,\n2023-04-01,-30%,20%\n"


def months_without_forecast(notes):
    dates = " ".join(notes.query("kind == 'no_forecast'").dates).split()
    return sorted(pd.Timestamp(date).month for date in dates)


def test_a_forecast_is_used_only_from_its_date_on(tmp_path):
    settings = {"kind": "bootstrap", "window": 60, "size": 200}
    first, second = (signal(tmp_path, f"{EARLY}2023-06-01,{later},\n", settings) for later in ("80%", "-50%"))
    held = [
        each.positions.pivot(index="date", columns="name", values="weight").fillna(0)
        for each in (first, second)
    ]
    pd.testing.assert_frame_equal(*(each.positions.query("date < '2023-06-01'") for each in (first, second)))
    assert (held[0].SYN_US_EQ["2023-02":] > 0.9).tolist() == [True, True, False, False, True, True, True]
    assert not held[1].SYN_US_EQ["2023-04":].any()
    assert months_without_forecast(first.notes) == [1, 2, 3]


def test_an_old_forecast_lapses(tmp_path):
    notes = signal(tmp_path, EARLY, max_age=1).notes
    assert months_without_forecast(notes) == [1, 2, 3, 6, 7, 8]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,SYN_US_EQQ\n2023-01-31,5%\n2023-02-28,5%\n", "signal.csv: .*'SYN_US_EQQ'.*'SYN_US_EQ'"),
        ("date,JPY\n2023-01-31,5\n2023-02-28,6\n", "JPY has 5 on 2023-01-31, which means 500%"),
        ("date,JPY\n2023-01-31,0.05\n2023-02-28,-1.2\n", "-120%"),
    ],
)
def test_bad_forecasts(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        signal(tmp_path, text)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("equilibrium", "needs the `benchmark` block"),
        ({"weights": {"equity": 1}}, "need `equilibrium`"),
        ({"assets": "equilibrium", "weights": {"equity": 0.5}}, "sum to 0.5"),
        ({"views": ["mean(JPY) >= 0"]}, "under scenarios.views"),
        ({"views": [{"view": f"mean(JPY) == {m}%", "confidence": 1} for m in (1, 2)]}, "contradict"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        ipo_core.run_scenarios(experiment(BEST, HISTORY | {"means": settings}))
