import numpy as np
import pytest

from ipo_core import Experiment, load_experiment, run_backtest, run_frontier
from ipo_core.errors import InfeasibleError, InputError
from ipo_core.ledger.weights import Weights
from ipo_core.models.chance.model import Chance
from ipo_core.study.preparation import prepare
from tests.models.chance.support import decided, experiment, factor_market, factor_tables, kinds, situated


@pytest.fixture(scope="module")
def daily():
    return factor_market()


def test_a_fixed_benchmark_is_a_limit_on_value_at_risk(daily):
    model = {"benchmark": "-0.6%", "fraction": 1, "probability": 0.95, "trust_sample_means": True}
    decision = decided(daily, model=model)
    diagnostics = decision.columns()
    assert decision.status == "feasible"
    assert diagnostics["value_at_risk"] == pytest.approx(0.006, abs=1e-6)
    assert diagnostics["sample_probability"] == 1 - decision.risk == pytest.approx(0.95, abs=1e-5)
    assert diagnostics["fresh_probability"] != diagnostics["sample_probability"]
    assert diagnostics["fresh_probability"] == pytest.approx(0.95, abs=0.02)


def test_each_draw_of_the_scenarios_gives_the_model_other_samples(daily):
    case = prepare(experiment(daily), "frontier", daily).cases[0]
    draws = [case.source.at(case.last_row, repeat) for repeat in ("", "", "again")]
    hurdles = [
        case.model.formulate(case.context(case.last_row, draw)).samples.required_return for draw in draws
    ]
    assert np.array_equal(hurdles[0], hurdles[1]) and not np.allclose(hurdles[0], hurdles[2])


def test_shadow_prices_agree_with_moving_the_rule(daily):
    def solved(probability=0.9, cap=0.23):
        return decided(daily, model={"probability": probability}, mandate={"max_weight": cap})

    for probability in (0.9, 0.5):
        at = solved(probability)
        prices = {state.label.split(":")[0]: state.price for state in at.constraints}
        gain = solved(probability, 0.232).expected_return - at.expected_return
        assert prices["max_weight"] == pytest.approx(gain / 0.002, rel=0.1)
        gain = solved(probability - 0.001).expected_return - at.expected_return
        assert prices["probability"] == pytest.approx(gain / 0.001, rel=0.1)


def test_a_book_of_cash_alone(daily):
    """Only pegged Hong Kong cash earns the benchmark for certain, and no asset may be held."""
    keys = {"model": {"benchmark": 0.029 / 365, "fraction": 1}, "mandate": {"max_weight": 0}}
    decision = decided(daily, scenarios={"expected_returns": {"EUR": 0.0}}, **keys)
    assert decision.weights.cash == pytest.approx([0, 0, 1])
    assert decision.columns()["sample_probability"] == decision.columns()["fresh_probability"] == 1


def test_without_residuals_the_promise_is_kept_by_a_count_of_samples(daily):
    keys = {"model": {"benchmark": -0.003, "fraction": 1}, "mandate": {"max_weight": 0}}
    model, context = situated(daily, scenarios={"expected_returns": {"EUR": 0.3}}, **keys)
    decision, moves = model.decide(context), model.formulate(context).samples.returns[:, 12]
    rates = daily.curve().rates
    worst = np.sort((1 + moves) * (1 + rates[1]) - 1)[50]
    assert decision.columns()["sample_probability"] == 0.9
    assert decision.weights.cash[1] == pytest.approx((0.003 + rates[2]) / (rates[2] - worst), rel=1e-4)


def test_cash_is_found_when_nothing_else_keeps_the_promise(daily):
    held = Weights.with_base_cash(daily.universe, np.full(12, 1 / 12))
    model = {"benchmark": 0.02 / 365, "fraction": 1}
    decision = decided(daily, held=held, model=model, universe=["USD"])
    assert decision.weights.cash[0] == 1
    assert "probability_missed" not in kinds(decision.notes)


def test_stated_means_are_honoured(daily):
    views = {"expected_returns": {"USD0": 0.9}}
    decision = decided(daily, model={"fraction": 0.9}, scenarios=views, mandate={"limits": "USD0 >= 1"})
    a_day = 1.9 ** (1 / daily.periods_per_year) - 1
    assert decision.expected_return == pytest.approx(a_day)
    tight = {
        "model": {"benchmark": a_day, "fraction": 1},
        "mandate": {"limits": "USD0 >= 1"},
    }
    assert decided(daily, scenarios=views, **tight).columns()["fresh_probability"] == pytest.approx(
        0.5, abs=0.02
    )


def test_transfers_are_capped_in_both_directions(daily):
    held = Weights(np.repeat([0.1, 0.1, 0.0], 4), np.array([0.1, 0.1, 0.0]), np.zeros(3))
    model = {"fraction": 0.9, "max_transfer_in": {"default": 0.5, "HKD": 0.07}, "max_transfer_out": 0.2}
    views = {"expected_returns": {"HKD0": 1.0, "EUR": -0.9}}
    weights = decided(daily, held=held, model=model, scenarios=views).weights
    assert weights.physical(daily.universe)[1:] == pytest.approx([0.3, 0.07])


def test_a_conflict_quotes_the_cap_on_transfers(daily):
    with pytest.raises(InfeasibleError, match=r"(?s)EUR0 >= 0.3.*max_transfer_in: 0.1 +\(loosen by 0.2"):
        decided(daily, model={"max_transfer_in": 0.1}, mandate={"limits": "EUR0 >= 0.3"})


def test_free_forwards_do_not_offset_each_other():
    market = factor_market("EUR")
    weights = decided(market, mandate={"hedging": "no_short", "pairs": "all"}).weights
    net = market.universe.pairs.legs @ weights.forwards
    assert net.any()
    assert np.abs(weights.forwards).sum() == pytest.approx(np.abs(net).sum() / 2, abs=1e-6)


def test_a_frontier_runs_over_probabilities(daily):
    frontier = run_frontier(experiment(daily, frontier={"points": 5}), market=daily).frontier
    assert (frontier["status"] == "feasible").all()
    assert (np.diff(frontier["target"]) < 0).all() and (np.diff(frontier["expected_return"]) > 0).all()
    np.testing.assert_allclose(1 - frontier["risk"], frontier["target"], atol=1e-4)
    given = run_frontier(experiment(daily, frontier={"targets": [0.8, 0.9999, None]}), market=daily).frontier
    assert list(given["status"]) == ["feasible", "infeasible", "feasible"]
    assert given["risk"][2] == pytest.approx(frontier["risk"][0], abs=1e-5)


def test_a_backtest_never_trades_a_closed_market_and_keeps_to_its_universe():
    tables = factor_tables()
    tables["prices"].loc[tables["prices"].index[-3], "EUR0":"EUR3"] = np.nan
    market = factor_market(tables=tables)
    keys = {"backtest": {"start": market.date_at(-4), "lag": 0}, "mandate": {"limits": "EUR0 >= 0.1"}}
    result = run_backtest(
        experiment(market, universe=["USD0", "USD3", "EUR"], costs={"asset": 1e-4}, **keys), market=market
    )
    weights = result.positions.pivot(index="date", columns="name", values="weight")
    assert not weights.columns.str.contains("HKD|USD1|USD2").any()
    paid = result.decisions.filter(like="cost_").sum(axis=1).to_numpy()
    units = weights["EUR0"] * result.wealth["wealth"][:3].to_numpy() * (1 - paid) / market.fx[-4:-1, 1]
    assert units.iloc[1] == pytest.approx(units.iloc[0], rel=1e-12)


def test_foreign_cash_earns_its_own_rate(daily):
    keys = {
        "model": {"fraction": 0.9},
        "mandate": {"max_weight": 0},
        "backtest": {"start": daily.date_at(-3), "lag": 0},
    }
    result = run_backtest(experiment(daily, scenarios={"expected_returns": {"EUR": 0}}, **keys), market=daily)
    days = np.diff(daily.dates[-3:]).astype(int)
    assert result.wealth["wealth"].iloc[-1] == pytest.approx(np.prod(1 + 0.03 * days / 365), abs=1e-14)


def test_later_levels_of_the_benchmark_have_no_effect_between_refits():
    tables, decisions = factor_tables(), []
    for scale in (1.0, 1.05):
        tables["benchmark"].iloc[-2:] *= scale
        market = factor_market(tables=tables)
        keys = {"scenarios": {"refit_every": 2}, "backtest": {"start": market.date_at(-4), "lag": 0}}
        decisions.append(run_backtest(experiment(market, **keys), market=market).decisions["expected_return"])
    assert list(decisions[0] == decisions[1]) == [True, True, False]


def test_a_benchmark_that_is_stale_or_thin_is_refused_or_recorded():
    tables = factor_tables()

    def with_benchmark(rows):
        return decided(factor_market(tables=tables | {"benchmark": tables["benchmark"][rows]}))

    assert "benchmark_gaps" in kinds(with_benchmark(slice(250, None)).notes)
    for rows, message in (
        (slice(-20), "no new level of INDEX for 20"),
        (slice(None, None, 5), "only 0 returns"),
    ):
        with pytest.raises(InputError, match=message):
            with_benchmark(rows)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": {"benchmark": "INDEXX"}}, "Did you mean 'INDEX'"),
        ({"model": {"benchmark": 5}}, "a return of 500%"),
        ({"model": {"benchmark_currency": "GBP"}}, "no column for GBP"),
        ({"model": {"fraction": 98}}, "such as 0.98"),
        ({"model": {"probability": 0.9999}}, "cannot tell"),
        ({"model": {"max_transfer_in": {"USD": 0.1}}}, "is the base"),
        ({"scenarios": {"size": None, "branching": [10, 10]}}, "one period"),
        ({"frontier": {"targets": [90]}}, "are probabilities"),
    ],
)
def test_bad_keys_are_refused(daily, keys, message):
    with pytest.raises(ValueError, match=message):
        prepare(experiment(daily, **keys), "frontier", daily)


def test_a_benchmark_is_a_name_or_a_return():
    read = [
        Chance(kind="chance", benchmark=given).benchmark for given in ("SP500", "000300", "-2%", "1e-3", 0)
    ]
    assert read == ["SP500", "000300", -0.02, 0.001, 0.0]


def test_the_published_experiment_runs_over_easter(shared):
    keys = load_experiment(shared / "experiments" / "chance-backtest.yaml").to_dict()
    keys |= {
        "backtest": {"start": "2019-04-17", "end": "2019-04-24"},
        "sweep": {"model.fraction": [0.98, 0.995]},
    }
    result = run_backtest(Experiment.model_validate(keys))
    loose, tight = (part for _, part in result.decisions.groupby("strategy"))
    assert (result.decisions["status"] == "feasible").all()
    assert (loose["sample_probability"] > 0.91).all()
    np.testing.assert_allclose(tight["sample_probability"], 0.9, atol=1e-4)
    np.testing.assert_allclose(tight["fresh_probability"], 0.9, atol=0.02)
