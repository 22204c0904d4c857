"""The keys that spell one idea give the same numbers, and are refused for the same reasons."""

import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from tests.support import HISTORY, experiment, market_of, tables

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
