"""The keys that spell one idea give the same numbers, and are refused for the same reasons."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from tests.support import COSTS, HISTORY, experiment, market_of, tables

FRAMES = tables(periods=90, assets=6, currencies=3)
INDEX = FRAMES["prices"].iloc[:, :2].mean(axis=1).to_frame("WORLD")
LATE = {"start": str(INDEX.index[-5].date())}


def backtest(model, scenarios=HISTORY, index=INDEX, **keys):
    study = experiment(model, scenarios, backtest=LATE, mandate={"max_cash": 1}, **keys)
    return ipo_core.run_backtest(study, market=market_of(FRAMES | {"benchmark": index}))


def benchmarks(name, currency):
    """By the place of the name: the model's keys, and the experiment's."""
    own, chance = {"benchmark": name, "benchmark_currency": currency}, {"kind": "chance", "fraction": 0.98}
    return {
        "benchmark.index": (chance, {"benchmark": {"index": name, "currency": currency}}),
        "model.benchmark": (chance | own, {}),
        "evaluation.benchmark": ("equal_weight", {"evaluation": own}),
    }


@pytest.mark.parametrize("scenarios", [HISTORY, {"kind": "factor_copula", "window": 60, "size": 100}])
def test_the_chance_models_benchmark_is_the_blocks(scenarios):
    (block, keys), (own, _), _ = benchmarks("WORLD", "EUR").values()
    first, second = backtest(block, scenarios, **keys), backtest(own, scenarios)
    pd.testing.assert_frame_equal(first.promise, second.promise)
    in_dollars = (INDEX.WORLD * FRAMES["fx"].EUR).to_numpy()[-5:]
    assert first.promise.required_return.to_numpy() == pytest.approx(
        0.98 * in_dollars[1:] / in_dollars[:-1] - 1
    )


def test_a_fixed_return_grows_with_its_currency():
    result = backtest({"kind": "chance", "benchmark": -0.05, "benchmark_currency": "EUR", "fraction": 0.99})
    euro = FRAMES["fx"].EUR.to_numpy()[-5:]
    assert result.promise.required_return.to_numpy() == pytest.approx(0.99 * 0.95 * euro[1:] / euro[:-1] - 1)


@pytest.mark.parametrize("place", benchmarks("", ""))
@pytest.mark.parametrize(
    ("rows", "currency", "message"),
    [
        (slice(None), "CHF", r"currency: fx\.csv has no column for CHF"),
        (slice(-3, None), "EUR", "{place}: 'WORLD' or its exchange rate has no value on or before"),
        (slice(-30), "EUR", "{place}: 'WORLD' has had no value for over a year"),
    ],
)
def test_every_benchmark_is_refused_alike(place, rows, currency, message):
    model, keys = benchmarks("WORLD", currency)[place]
    accepting = {"data": {"base": "USD", "accept": ["index_carried"]}}
    with pytest.raises(InputError, match=message.format(place=place)):
        backtest(model, index=INDEX[rows], **keys, **accepting)


def caps(risk, key, most):
    """The model's keys and the mandate's, for the most return over a benchmark under one cap."""
    relative, boldest = {"risk": risk, "relative_to": "benchmark"}, {"risk_aversion": 0}
    yield relative | {key: most}, {}
    yield relative | boldest, {"risk_limits": [relative | {key: most}]}
    if (risk, key) == ("variance", "max_annual_risk"):
        yield relative | boldest, {"max_tracking_error": most}


def capped(model, mandate):
    keys = {"benchmark": {"weights": {"equity": 0.5, "bond": 0.5}}, "costs": COSTS, "mandate": mandate}
    return ipo_core.run_frontier(experiment({"kind": "mean_risk", **model}, **keys), market=market_of(FRAMES))


@pytest.mark.parametrize("discrete", [{}, {"min_holding": 0.1}])
@pytest.mark.parametrize(
    ("risk", "key", "most"),
    [
        ("cvar", "max_risk", 0.01),
        ("mad", "max_annual_risk", 0.012),
        ("variance", "max_annual_risk", 0.02),
        ("semivariance", "max_risk", 0.004),
    ],
)
def test_every_cap_takes_one_solver_to_the_reference_solvers_answer(risk, key, most, discrete):
    spellings = list(caps(risk, key, most))
    rows = pd.concat(capped(model, mandate | discrete).frontier for model, mandate in spellings)
    slow = capped(spellings[0][0] | {"solver": "reference"}, discrete).frontier
    assert rows.expected_return.to_numpy() == pytest.approx(slow.expected_return.item(), abs=1e-8)
    assert rows.risk.to_numpy() == pytest.approx(most if key == "max_risk" else most / np.sqrt(12), abs=1e-7)
    assert rows.solver.nunique() == 1 and (rows.solver.iloc[0] == "reference") == (risk == "semivariance")


def test_a_cap_is_priced_at_what_raising_it_gains():
    low, at, high = (
        capped(*list(caps("variance", "max_annual_risk", most))[2]) for most in (0.01999, 0.02, 0.02001)
    )
    gain = (high.frontier.expected_return.item() - low.frontier.expected_return.item()) / 0.00002
    assert at.rules.set_index("rule").shadow_price["max_tracking_error: 0.02"] == pytest.approx(
        gain, rel=1e-3
    )


@pytest.mark.parametrize(
    ("cap", "message"),
    [
        (("cvar", "max_risk", 5), "5 means 500% of wealth"),
        (("variance", "max_annual_risk", 3), "3 means 300% of wealth"),
        (("cvar", "max_annual_risk", 0.1), "does not scale with the square root of time"),
    ],
)
def test_every_cap_is_refused_alike(cap, message):
    for model, mandate in caps(*cap):
        with pytest.raises(InputError, match=message):
            capped(model, mandate)


def means(given, folder):
    """`expected_returns`, and `forecasts` that say the same from before the market's first date."""
    file = folder / "forecasts.csv"
    row = ",".join(map(str, given.values()))
    file.write_text(f"date,{','.join(given)}\n1900-01-31,{row}\n1900-02-28,{row}\n")
    return {"expected_returns": given}, {"forecasts": str(file)}


def scenarios_with(keys):
    study = experiment("mean_risk", {"window": 60, **keys})
    return ipo_core.run_scenarios(study, market=market_of(FRAMES)).scenarios


@pytest.mark.parametrize("generator", [HISTORY, {"kind": "bootstrap", "branching": [20, 20]}])
def test_every_stated_mean_scales_the_same_draw(generator, tmp_path):
    stated, forecast = (
        scenarios_with(generator | keys) for keys in means({"equity": 0.06, "EUR": 0}, tmp_path)
    )
    pd.testing.assert_frame_equal(stated, forecast)
    root, plain = (each.query("parent == 0") for each in (stated, scenarios_with(generator)))
    growth = 1 + plain.SYN_US_EQ
    assert 1 + root.SYN_US_EQ.to_numpy() == pytest.approx(growth * 1.06 ** (1 / 12) / growth.mean())
    assert root.SYN_US_BOND.tolist() == plain.SYN_US_BOND.tolist()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"equity": 0.05, "bond": 0.02, "EUR": 5}, "EUR has 5.*which means 500% a year"),
        ({"equity": -1.2}, "which means -120% a year"),
        ({"equiti": 0.05}, "Did you mean 'equity'"),
        ({"equity": 0.05, "currency:EUR": 0.01}, "different expected returns"),
    ],
)
def test_every_stated_mean_is_refused_alike(given, message, tmp_path):
    for keys in means(given, tmp_path):
        with pytest.raises(InputError, match=f"scenarios.{next(iter(keys))}: .*{message}"):
            scenarios_with(HISTORY | keys)


@pytest.mark.parametrize(("most", "solver"), [(0.5, "simplex"), (0.087, "reference")])
def test_a_models_cap_meets_the_mandates(most, solver):
    fast, slow = (
        capped({"max_risk": 0.03, "solver": each}, {"max_tracking_error": most}).frontier.iloc[0]
        for each in (None, "reference")
    )
    assert fast.solver == solver and fast.expected_return == pytest.approx(slow.expected_return, abs=1e-8)
    assert fast.risk <= 0.03 + 1e-7 and fast.tracking_error <= most + 1e-7
