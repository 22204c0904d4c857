"""Tuned strategies against plain backtests of their candidates, on synthetic markets."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core import report
from ipo_core.analysis.directions import DIRECTIONS
from ipo_core.errors import InputError
from tests.support import COSTS, legs, market_of, tables, with_smiles

FRAMES = with_smiles(tables(periods=84, assets=6, currencies=3))
MARKET, START, WINDOW = market_of(FRAMES), 40, 14
RULE = {"kind": "fixed_weights", "weights": {"equity": 0.6, "bond": 0.4}}
LEAST = {
    "model": {"kind": "mean_risk", "risk": "variance"},
    "scenarios": {"kind": "historical", "window": 24},
}
RATIOS = {"model.hedge_ratio": [0, 0.5, 1]}


def day(row):
    return MARKET.date_at(row)


def study(grid=None, strategy=None, tune=None, others=(), start=START, **keys):
    own = {"name": "s", "model": RULE} | (strategy or {})
    own |= {"tune": {"grid": grid, "by": "annual_return", "window": WINDOW} | (tune or {})} if grid else {}
    keys["backtest"] = {"start": day(start)} | keys.get("backtest", {})
    given = {"data": {"synthetic": True, "base": "USD"}, "costs": COSTS, "strategies": [own, *others]}
    return ipo_core.load_experiment(given | keys)


def run(*given, market=MARKET, **keys):
    return ipo_core.run_backtest(study(*given, **keys), market=market)


def by_date(result, name="s"):
    rows = result.positions.query("strategy == @name")
    return rows.pivot_table(values="weight", index="date", columns="name").fillna(0.0)


@pytest.mark.parametrize(("by", "best"), [("annual_return", "idxmax"), ("annual_volatility", "idxmin")])
def test_it_follows_the_best_of_the_window_and_pays_for_the_switch(by, best):
    result = run(RATIOS, tune={"by": by})
    alone = run(start=START - WINDOW, sweep=RATIOS).wealth.pivot(
        index="date", columns="strategy", values="wealth"
    )
    alone = alone[[f"s[model.hedge_ratio={each}]" for each in (0, 0.5, 1)]].set_axis([0, 0.5, 1], axis=1)
    scores = (
        alone / alone.shift(WINDOW) if by == "annual_return" else alone.pct_change().rolling(WINDOW).std()
    )
    dates = [each for each in alone.index[WINDOW:-1] if each.month == 12 or each.date() == day(START)]
    wanted = getattr(scores.loc[dates], best)(axis=1)
    assert result.choices.date.tolist() == dates
    assert result.choices["model.hedge_ratio"].tolist() == wanted.tolist()
    assert by != "annual_return" or wanted.nunique() > 1

    @ipo_core.rule("literal_twin")
    def twin(past):
        ratio, sizes = wanted.asof(past.prices.index[-1]), {"equity": 0.6 / 3, "bond": 0.4 / 3}
        weights = past.assets["class"].map(sizes)
        foreign = weights.groupby(past.assets.currency).sum().drop("USD")
        return weights.to_dict() | {f"{code}USD": -ratio * size for code, size in foreign.items()}

    literal = run(strategy={"model": {"kind": "literal_twin"}})
    assert result.wealth.wealth.to_numpy() == pytest.approx(literal.wealth.wealth, rel=1e-12)


@pytest.mark.parametrize(
    ("strategy", "grid"),
    [
        (
            {},
            {
                "model.hedge_ratio": [0.5],
                "forwards.tenor": ["3M"],
                "costs.asset": [0.01],
                "backtest.every": [2],
            },
        ),
        (
            LEAST,
            {"scenarios.window": [20], "mandate.max_weight": [0.3], "model.penalties.weights_l2": [1e-4]},
        ),
        (LEAST, {"scenarios": [{"kind": "normal", "window": 24, "size": 50}], "seed": [3]}),
    ],
)
def test_a_grid_of_one_is_the_plain_strategy(strategy, grid):
    tuned, plain = run(grid, strategy), run(None, strategy, sweep=grid)
    for table in ("wealth", "positions", "metrics", "decisions", "forecasts"):
        pd.testing.assert_frame_equal(
            *(each.tables[table].drop(columns="strategy") for each in (tuned, plain))
        )


@pytest.mark.parametrize("best", [1, 2])
def test_later_data_change_no_earlier_choice(best):
    grid, cut = {"scenarios.window": [12, 24], "model.risk": ["variance", "mad"]}, 61
    later = {name: FRAMES[name].copy() for name in ("prices", "fx", "rates")}
    for table in later.values():
        table.iloc[cut + 1 :] *= np.random.default_rng(0).uniform(0.9, 1.1, table.iloc[cut + 1 :].shape)
    tune = {"by": "sharpe", "every": "quarter", "best": best}
    first, *others = (
        run(grid, LEAST, tune, market=market)
        for market in (MARKET, market_of(FRAMES | later), MARKET.as_of(day(cut + 1)))
    )
    for other in others:
        for table in ("choices", "positions", "wealth"):
            own, its = (
                each.tables[table].drop(columns="later_rank", errors="ignore") for each in (first, other)
            )
            pd.testing.assert_frame_equal(*(each[each.date.dt.date <= day(cut)] for each in (own, its)))
    assert not first.choices.equals(others[0].choices)


def test_a_tie_goes_to_the_first():
    result = run({"mandate.max_weight": [0.9, 0.5, 0.7]})
    assert set(result.choices["mandate.max_weight"]) == {0.9} and result.overfitting.pbo.item() == 1


def test_an_average_holds_the_mean_of_the_best():
    grid = {"scenarios.window": [12, 18, 24], "mandate.max_weight": [0.25, 1]}
    result, alone = run(grid, LEAST, {"best": 3}, costs={}), run(None, LEAST, sweep=grid, costs={})
    held = by_date(result)
    for date, chosen in result.choices.groupby("date"):
        values = zip(chosen["scenarios.window"], chosen["mandate.max_weight"], strict=True)
        own = [
            by_date(alone, f"s[scenarios.window={w},mandate.max_weight={m:g}]").loc[date] for w, m in values
        ]
        mean = pd.concat(own, axis=1).fillna(0.0).mean(axis=1).reindex(held.columns, fill_value=0.0)
        assert len(own) == 3 and held.loc[date].to_numpy() == pytest.approx(mean, abs=1e-6)
    assert result.decisions.forecast_risk.notna().all()


def test_an_average_keeps_to_a_count_and_deals_options():
    grid, options = {"scenarios.window": [8, 24]}, legs(("put", "25D", [0, 1]))
    result = run(
        grid, LEAST, {"best": 2}, start=76, mandate={"max_assets": 2, "hedging": "none"}, options=options
    )
    assert result.positions.query("kind == 'asset'").groupby("date").size().max() == 2
    assert "option" in set(result.positions.kind)


def test_it_trades_on_the_dates_and_tenor_of_its_choice():
    grid = {"backtest.every": [1, 5], "forwards.tenor": ["1M", "6M"]}
    result = run(grid, {"model": RULE | {"hedge_ratio": 1}}, {"every": 4, "window": 4}, costs={})
    choices, decided = result.choices.set_index("date"), set(result.decisions.date)
    assert len(choices.drop_duplicates(list(grid))) > 2
    switches = choices.index[(choices[list(grid)] != choices[list(grid)].shift()).any(axis=1)]
    for number, date in enumerate(result.wealth.date[:-1]):
        every, tenor = choices.loc[choices.index.asof(date), list(grid)]
        assert (date in decided) == (number % every == 0 or date in switches)
        if date in decided and tenor == "1M":
            assert result.contracts.query("date == @date").maturity.min() <= date + pd.offsets.MonthEnd()


def test_a_plugins_key_and_a_lag():
    @ipo_core.rule("tuned_momentum")
    def momentum(past, top: int = 1):
        return dict.fromkeys(past.returns.tail(6).sum().nlargest(top).index, 1 / top)

    result = run({"model.top": [1, 2, 4]}, {"model": {"kind": "tuned_momentum"}}, backtest={"lag": 1})
    counts, decided = result.positions.groupby("date").size(), result.decisions.decided
    assert counts.tolist() == result.choices.set_index("date")["model.top"].asof(decided).tolist()


@pytest.mark.parametrize(
    "by", ["annual_turnover", "worst_cash_call_12m", "information_ratio", "max_drawdown"]
)
def test_a_score_is_the_metric_of_a_backtest_over_the_window(by):
    equal, grid = [{"name": "equal", "model": "equal_weight"}], {"model.hedge_ratio": [0.3, 1]}
    first = run(grid, tune={"by": by}, others=equal).choices.iloc[0]
    keys = {"start": START - WINDOW, "backtest": {"end": day(START)}, "evaluation": {"benchmark": "equal"}}
    alone = [
        run(None, {"model": RULE | {"hedge_ratio": ratio}}, others=equal, **keys)
        .metrics.query(f"strategy == 's' and metric == '{by}'")["value"]
        .item()
        for ratio in (0.3, 1)
    ]
    assert first.score == pytest.approx((max if DIRECTIONS[by] > 0 else min)(alone), rel=1e-12)


def test_the_funding_ratio_and_running_out_of_money():
    liabilities = {"weights": {"bond": 1}, "hedge_ratio": 1}
    result = run(RATIOS, tune={"by": "funding_ratio_lowest"}, liabilities=liabilities)
    assert result.choices.score.between(0.5, 1.5).all()
    spent = run(RATIOS, backtest={"capital": 100, "recurring_flows": [{"amount": -3}]})
    assert {"out_of_money", "no_score"} <= set(spent.notes.kind) and "Tuning" in spent.to_html()


def test_a_sample_of_a_huge_grid_follows_the_seed():
    grid = {f"model.hedge_ratio.{name}": np.linspace(0, 1, 101).tolist() for name in FRAMES["prices"]}
    first, again, other = (
        run(grid, tune={"sample": 4}, seed=seed, start=80).candidates[list(grid)] for seed in (1, 1, 2)
    )
    assert len(first.drop_duplicates()) == 4 and first.equals(again) and not first.equals(other)
    with pytest.raises(InputError, match="Give a `sample`"):
        study(grid)


def test_it_is_set_against_no_tuning_and_hindsight():
    result, alone = run(RATIOS), run(sweep=RATIOS)
    returns = alone.metrics.query("metric == 'annual_return'").set_index("strategy").value
    compared = result.tuning.set_index("version")
    assert compared.annual_return["no_tuning"] == returns.iloc[0]
    assert (
        compared.annual_return["hindsight"] == returns.max()
        and f"s{compared['values']['hindsight']}" == returns.idxmax()
    )
    assert compared.lead["hindsight"] == pytest.approx(compared.annual_return["tuned"] - returns.max())
    assert any("changed its annual return by" in each for each in report.findings(result))


def test_the_default_start_leaves_room_for_both_windows():
    given = study({"scenarios.window": [12, 30]}, LEAST).to_dict() | {"backtest": {"end": day(46)}}
    assert ipo_core.run_backtest(ipo_core.load_experiment(given), market=MARKET).wealth.date[0].date() == day(
        44
    )


def test_orders_and_frontiers_follow_the_backtests_choice(tmp_path):
    (book := tmp_path / "book.csv").write_text("kind,name,amount\ncash,USD,10000000\n")
    given, choices = study(RATIOS), run(RATIOS).choices.set_index("date")["model.hedge_ratio"]
    for row in (START, 47, 48, 59, 60, 61, 83):
        orders, ratio = (
            ipo_core.run_rebalance(given, book, as_of=day(row), market=MARKET),
            choices.asof(str(day(row))),
        )
        assert orders.choices["model.hedge_ratio"].item() == ratio and "tuned" in set(orders.notes.kind)
        assert -orders.positions.query("kind == 'forward'").weight.sum() == pytest.approx(
            ratio * 2 / 3, abs=1e-6
        )
    scored = study(RATIOS, {"scenarios": LEAST["scenarios"]}, frontier={"as_of": day(70)})
    for job in (ipo_core.run_frontier, ipo_core.run_scenarios):
        result = job(scored, market=MARKET)
        assert result.choices["model.hedge_ratio"].item() == choices.asof(str(day(70))) and result.to_html()
    mean = study({"scenarios.window": [12, 24]}, LEAST, {"best": 2})
    assert len(ipo_core.run_rebalance(mean, book, market=MARKET).choices) == 2


def test_a_given_books_hedge_is_tuned_through_the_month_end(tmp_path):
    rows = "".join(f"asset,{name},1000000\n" for name in FRAMES["prices"])
    (book := tmp_path / "book.csv").write_text(f"kind,name,amount\n{rows}cash,USD,500000\n")
    hold, tune = {"model": {"kind": "hold"}}, {"by": "overlay_return"}
    result = run(RATIOS, hold, tune, backtest={"holdings": str(book)})
    assert result.choices["model.hedge_ratio"].nunique() > 1
    real = ipo_core.run_performance(study(RATIOS, hold, tune), book, market=MARKET)
    assert (
        real.shortfall["model"].to_numpy() == pytest.approx(result.wealth.wealth, rel=1e-12)
        and real.to_html()
    )
    orders = ipo_core.run_rebalance(study(RATIOS, hold, tune), book, as_of=day(START), market=MARKET)
    assert orders.choices.score.item() == pytest.approx(result.choices.score[0])


@pytest.mark.parametrize(
    ("grid", "tune", "message"),
    [
        ({"model.hedge_ration": [0]}, {}, "tune.grid.model.hedge_ration.*Did you mean 'hedge_ratio'"),
        ({"model.hedge_ratio": ["x"]}, {}, r"in s\[model.hedge_ratio=x\]"),
        ({"data.base": ["EUR"]}, {}, "'data' cannot be tuned"),
        ({"backtest.capital": [1, 2]}, {}, "share their dates and money"),
        ({"costs.holding": [0, 0.01]}, {}, "cannot change costs.holding"),
        ({"universe": ["equity", "gold"]}, {}, r"in s\[universe=equity\]: they hold an asset outside"),
        ({"mandate.limits": [[], ["gold <= 0.1"]]}, {}, r"tune.grid.mandate.limits: in the backtest of s\["),
        ({"forwards.tenor": ["1M", "3M"]}, {"best": 2}, "can be averaged"),
        (RATIOS, {"best": 4}, "only 3 candidates"),
        (RATIOS, {"by": "hedge_ratio"}, "no metric that is better high or low"),
        (RATIOS, {"by": "information_ratio"}, "needs a benchmark"),
        (RATIOS, {"by": "funding_ratio_end"}, "which its backtests lack"),
        (RATIOS, {"by": "sharpe", "window": 1}, "no candidate ever has"),
        (RATIOS, {"window": 41}, "tune.window.*need 41 returns"),
        (RATIOS, {"every": "week"}, "tune.every.*no date each week"),
    ],
)
def test_what_cannot_be_tuned_is_named(grid, tune, message):
    with pytest.raises(InputError, match=message):
        run(grid, tune=tune)


def test_it_meets_sweeps_and_refuses_projections():
    result = run(RATIOS, sweep={"tune.window": [6, 12]}, others=[{"name": "equal", "model": "equal_weight"}])
    assert result.choices.strategy.unique().tolist() == ["s[tune.window=6]", "s[tune.window=12]"]
    assert (
        result.overfitting["of"].tolist() == ["sweep", "grid", "grid"]
        and "How much was luck" in result.to_html()
    )
    with pytest.raises(InputError, match="swept too"):
        study(RATIOS, sweep=RATIOS)
    with pytest.raises(InputError, match="cannot tune again on every path"):
        ipo_core.run_projection(study(RATIOS), market=MARKET)
