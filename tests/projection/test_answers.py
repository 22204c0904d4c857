"""Replays, running out, contributions, real books and refusals."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core import InputError, report
from ipo_core.projection import sampling
from tests.projection.support import (
    POLICY,
    benefits,
    bond_frames,
    by_year,
    holding,
    metric,
    projected,
    study,
    with_curves,
    worth,
)
from tests.support import COSTS, market_of

BONDS, WORLD = bond_frames(), with_curves(periods=66, assets=6, currencies=3, quoted=True)
OWED = {f"{year}-06-30": 60.0 for year in range(2005, 2050)}
OPTIMISER = {"model": "mean_risk", "scenarios": {"kind": "historical", "window": 36}}


def test_replayed_paths_are_their_backtests(tmp_path):
    models = {"s": POLICY, "optimiser": OPTIMISER | {"costs": {"margin": 0}}}
    backtest = {
        "capital": 1000,
        "every": "quarter",
        "lag": 1,
        "recurring_flows": [{"amount": 2, "growth": 0.1}],
    }
    keys = {
        "costs": COSTS | {"margin": 0.1},
        "forwards": {"tenor": "6M"},
        "liabilities": {"cash_flows": benefits(tmp_path, OWED)},
    }
    result = projected(
        WORLD,
        models,
        backtest=backtest | {"start": "2007-01-31"},
        projection={"years": 2, "replay": True},
        **keys,
    )
    starts = result.paths.start.unique()
    assert list(starts) == list(pd.date_range("2007-01-31", "2007-06-30", freq="ME"))
    assert metric(result, "independent_paths").value == pytest.approx(29 / 24)
    assert "amount to 1.2 independent ones" in " ".join(report.findings(result))
    for start in starts[::5]:
        alone = ipo_core.run_backtest(
            study(models, backtest=backtest | {"start": start.date()}, **keys), market=market_of(WORLD)
        )
        expected = alone.wealth.merge(alone.references).groupby("strategy", sort=False).nth([0, 12, 24])
        for column in ("wealth", "value", "funding_ratio"):
            own = result.paths[result.paths.start == start][column]
            assert own.to_numpy() == pytest.approx(expected[column].to_numpy(), rel=1e-9)
    calls = alone.metrics.query("strategy == 's' and metric == 'worst_cash_call_12m'").value.item()
    last = projected(
        WORLD,
        {"s": POLICY},
        backtest=backtest | {"start": "2007-06-30"},
        projection={"years": 2, "replay": True},
        **keys,
    )
    assert metric(last, "worst_cash_call_median").value == pytest.approx(calls, rel=1e-9) and calls > 0


def test_a_daily_replay_has_a_path_for_each_date_with_a_year_after_it():
    frames = with_curves(periods=266, periods_per_year=252, assets=2, currencies=1)
    result = projected(
        frames,
        {"s": holding(SYN_US_EQ=1)},
        backtest={"every": "year"},
        projection={"years": 1, "replay": True},
    )
    prices = frames["prices"].SYN_US_EQ
    ends = result.paths.query("year == 1").set_index("start").wealth
    assert (
        ends.index[-1] + pd.DateOffset(years=1) <= prices.index[-1] + pd.Timedelta(days=2) and len(ends) >= 4
    )
    assert ends.iloc[2] == pytest.approx(prices.asof(ends.index[2] + pd.DateOffset(years=1)) / prices.iloc[2])


def test_a_path_that_cannot_pay_stays_at_zero_and_is_counted(tmp_path):
    keys = {"liabilities": {"cash_flows": benefits(tmp_path, OWED)}, "backtest": {"capital": 400}}
    result = projected(BONDS, {"s": holding(EQ=1)}, projection={"paths": 300, "floor": 0.3}, **keys)
    value, ratio = by_year(result, "value"), by_year(result, "funding_ratio")
    assert 0.2 < (value[10] == 0).mean() < 0.95 and not ((value.shift(axis=1) == 0) & (value > 0)).any().any()
    assert ((by_year(result, "wealth") == 0) == (value == 0)).all().all() and (
        ratio[value == 0].fillna(0) == 0
    ).all().all()
    chances = result.probabilities.pivot(index="year", columns="event", values="probability")
    assert chances.run_out.to_numpy() == pytest.approx((value == 0).mean().to_numpy())
    assert chances.below_floor.to_numpy() == pytest.approx((ratio < 0.3).mean().to_numpy())
    assert (chances.ever_below_floor >= (ratio.cummin(axis=1) < 0.3).mean()).all()
    assert chances.ever_below_floor[3] > (ratio.cummin(axis=1) < 0.3).mean()[3]
    own = result.percentiles.query("quantity == 'value' and year == 10")
    assert (
        own.value.to_numpy() == pytest.approx(np.percentile(value[10], own.percentile.to_numpy()))
        and own.value.min() == 0
    )
    assert "runs out of money on" in report.overview(result).alerts[0]


@pytest.mark.parametrize("within_mandate", [False, True])
def test_a_levered_path_that_loses_everything_stays_at_zero(within_mandate):
    """The mandate changes no weight, but makes the rule run path by path."""
    model = holding(EQ=4, USD=-3) | {"within_mandate": within_mandate}
    keys = {"mandate": {"max_borrowing": 3, "max_weight": 4}} if within_mandate else {}
    result = projected(
        BONDS, {"s": model}, backtest={"every": 24}, projection={"years": 2, "paths": 40}, **keys
    )
    plain = projected(
        BONDS, {"s": holding(EQ=1), "cash": holding(USD=1)}, projection={"years": 2, "paths": 40}
    )
    exact, found = (
        4 * by_year(plain, "wealth") - 3 * by_year(plain, "wealth", "cash"),
        by_year(result, "wealth"),
    )
    assert (found[2] == 0).sum() >= max(2, (exact[2] <= 0).sum())
    assert found[2][found[2] > 0].to_numpy() == pytest.approx(exact[2][found[2] > 0].to_numpy(), rel=1e-6)


@pytest.mark.parametrize(
    ("capital", "goal"),
    [(800, {"funding_ratio": 1}), (300, {"value": 200}), (300, {"value": 1e-3}), (5000, {"value": 100})],
)
def test_the_contribution_just_reaches_the_goal_when_it_is_paid(capital, goal, tmp_path):
    ((quantity, level),) = goal.items()
    steps = [{"funding_ratio": 0.5, "weights": {"EQ": 1}}, {"funding_ratio": 1.2, "weights": {"B10": 1}}]
    keys = {"liabilities": {"cash_flows": benefits(tmp_path, OWED)}, "costs": COSTS}

    def run(amount=0.0, **more):
        backtest = {
            "capital": capital,
            "every": "quarter",
            "recurring_flows": [{"amount": amount / 4, "every": "quarter"}],
        }
        return projected(
            BONDS,
            {"s": {"kind": "glide_path", "steps": steps}},
            backtest=backtest,
            projection={"years": 6, "paths": 200, **more},
            **keys,
        )

    def reached(amount):
        return (by_year(run(amount), quantity)[6] >= level).mean()

    result = run(goal=goal | {"probability": 0.8})
    amount = metric(result, "contribution").value
    assert reached(amount) == metric(result, "probability_of_goal_with_contribution").value >= 0.8
    assert amount == 0 if capital == 5000 else reached(0.97 * amount) < 0.8


def test_strategies_are_compared_on_the_paths_that_both_have():
    result = projected(
        WORLD,
        {"s": POLICY, "optimiser": OPTIMISER},
        projection={"years": 1, "paths": 30, "optimiser_paths": 6},
    )
    lead = (by_year(result, "wealth", "optimiser")[1] - by_year(result, "wealth")[1]).dropna()
    row = result.comparisons.squeeze()
    assert (row.strategy, row.other, row.paths, len(lead)) == ("optimiser", "s", 6, 6)
    assert (row.probability_ahead, row.median_lead) == pytest.approx(((lead > 0).mean(), lead.median()))
    assert "fewer_paths" in set(result.notes.kind)


def test_a_users_rule_sees_its_paths_past_and_nothing_later(monkeypatch):
    monkeypatch.setattr("ipo_core.plugins.defining._IN_THIS_PROCESS", {})
    seen = []

    @ipo_core.rule("watching")
    def watching(past):
        seen.append((past.date, past.prices.index[-1].date(), len(past.prices), past.prices.EQ.iloc[-1]))
        return {"EQ": 1.0}

    result = projected(BONDS, {"s": "watching"}, projection={"years": 2, "paths": 2})
    assert all(date == last for date, last, _, _ in seen)
    after_a_year = list(dict.fromkeys(price for _, _, count, price in seen if count == 133))
    assert after_a_year / BONDS["prices"].EQ.iloc[-1] == pytest.approx(
        by_year(result, "wealth")[1].to_numpy()
    )


def test_it_starts_from_a_real_book(tmp_path):
    book, rate = tmp_path / "book.csv", WORLD["fx"].EUR.iloc[-1]
    book.write_text(
        "kind,name,amount,rate,value_date\nasset,SYN_EU_EQ,1000,,\ncash,USD,300,,\n"
        f"forward,EURUSD,-800,{1.05 * rate},2009-11-30\n"
    )
    keys = {
        "liabilities": {"cash_flows": benefits(tmp_path, OWED)},
        "costs": COSTS,
        "projection": {"years": 1, "paths": 4},
    }
    model = holding(SYN_EU_EQ=1) | {"hedge_ratio": 0.8}
    models = {
        "s": model,
        "alone": {"model": model | {"within_mandate": True}, "mandate": {"hedging": "unrestricted"}},
    }
    result = projected(WORLD, models, book, forwards={"tenor": "3M"}, **keys)
    wealth = ipo_core.run_rebalance(
        study({"s": model}, **keys), book, market=market_of(WORLD)
    ).decisions.wealth_before.item()
    assert (
        by_year(result, "value")[0].to_numpy() == pytest.approx(wealth, rel=1e-12)
        and wealth > 1000 * rate + 320
    )
    assert metric(result, "funding_ratio_start").value == pytest.approx(
        wealth / worth(WORLD, OWED, "2009-06-30")
    )
    assert by_year(result, "value").to_numpy() == pytest.approx(
        by_year(result, "value", "alone").to_numpy(), rel=1e-9
    )
    with pytest.raises(InputError, match="holdings are of one date"):
        projected(WORLD, models, book, projection={"replay": True, "years": 1})


def test_the_errors_of_sampling_are_the_spread_of_repeated_samples():
    draws = np.random.default_rng(0).lognormal(size=(2000, 400))
    for estimate in (
        sampling.quantiles(draws, np.array([0.05]), 2000),
        sampling.probability(draws < 0.3, 2000),
        sampling.mean(draws, 2000),
    ):
        assert estimate.standard_error.mean() == pytest.approx(estimate.value.std(), rel=0.1)


def test_the_report_lists_every_mean_and_what_is_held_fixed(tmp_path):
    frames = WORLD | {"rates": WORLD["rates"].assign(GBP=3.0), "yields": WORLD["yields"].filter(like="USD")}
    keys = {
        "liabilities": {"cash_flows": benefits(tmp_path, {"2010-01-31": 500})},
        "backtest": {"capital": 1000},
    }
    result = projected(
        frames, {"<b>s": POLICY}, projection={"years": 1, "paths": 20, "goal": {"value": 700}}, **keys
    )
    sources = result.assumptions.groupby("source").series.agg(set)
    assert sources["yield"] == {"SYN_US_BOND"} and sources["forward rate"] == {"EUR", "GBP"}
    assert sources["it has no risk in the window"] == {"GBP short rate"} and "no_curve" in set(
        result.notes.kind
    )
    page = result.to_html()
    assert "basis over interest parity" in page and "nothing more is owed" in page and "<b>s" not in page
    assert {"funding_ratio", "value", "wealth", "below_floor"} <= set(report.images(result))


YOUNG = WORLD | {"prices": WORLD["prices"].assign(SYN_UK_EQ=WORLD["prices"].SYN_UK_EQ[-8:])}


@pytest.mark.parametrize(
    ("frames", "projection", "says"),
    [
        (WORLD, {"paths": 200_001}, "less than or equal to 200000"),
        (WORLD, {"scenarios": "historical"}, "draws no paths.*bootstrap"),
        (WORLD, {"scenarios": {"kind": "normal", "size": 100}}, r"size: .*projection\.paths"),
        (WORLD, {"scenarios": {"kind": "normal", "window": 100}}, "only 66"),
        (WORLD, {"scenarios": {"kind": "normal", "expected_returns": {"equity": 6}}}, "write 5%"),
        (WORLD, {"replay": True, "paths": 10}, "draws nothing"),
        (WORLD, {"replay": True, "years": 6}, "Replay fewer years"),
        (WORLD, {"as_of": "2030-01-31"}, "outside the market's dates"),
        (WORLD, {"floor": 90}, "floor"),
        (WORLD, {"goal": {"funding_ratio": 1}}, "only if it has `liabilities`"),
        (WORLD, {"goal": {"value": 2}}, "backtest.capital"),
        (WORLD, {"long_run_rates": {"CHF": 0.01}}, "no short rate for CHF"),
        (WORLD, {"mean_uncertainty": {"equities": 0.01}}, "Did you mean 'equity'"),
        (WORLD | {"yields": WORLD["yields"] / 100}, {}, "Write percent a year"),
        (YOUNG, {}, "SYN_UK_EQ can give only 7"),
    ],
)
def test_bad_input_is_refused(frames, projection, says):
    with pytest.raises(InputError, match=says):
        projected(frames, {"s": POLICY}, projection=projection)


def test_an_asset_outside_every_universe_needs_no_history():
    models = {"s": {"model": "equal_weight", "universe": "bond"}}
    assert "SYN_UK_EQ" not in set(projected(YOUNG, models, projection={"paths": 5}).assumptions.series)


def test_a_sweep_compares_only_the_strategies_that_meet_the_same_paths():
    sweep = {"data.base": ["USD", "EUR"], "model.hedge_ratio": [0, 1]}
    given = study(
        {"s": POLICY},
        data={"synthetic": True, "base": "USD"},
        sweep=sweep,
        projection={"years": 1, "paths": 9},
    )
    result = ipo_core.run_projection(given)
    assert [
        ("USD" in one) == ("USD" in other) for one, other in result.comparisons[["strategy", "other"]].values
    ] == [True] * 2
    assert "(from EUR)" in result.to_html()


def test_a_replay_finds_a_contribution_too():
    backtest, goal = {"capital": 100, "start": "2022-06-30"}, {"value": 150, "probability": 0.5}
    result = projected(
        BONDS, {"s": holding(B2=1)}, backtest=backtest, projection={"years": 1, "replay": True, "goal": goal}
    )
    flows = [{"amount": metric(result, "contribution").value / 4, "every": "quarter"}]
    paid = projected(
        BONDS,
        {"s": holding(B2=1)},
        backtest=backtest | {"recurring_flows": flows},
        projection={"years": 1, "replay": True},
    )
    assert by_year(paid, "value")[1].median() == pytest.approx(150.1, abs=0.1) and result.to_html()
