"""Drawn futures against the lognormal, today's yields and plain backtests."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ipo_core
from ipo_core.market.paths import one_path
from ipo_core.plugins.registry import GENERATORS
from ipo_core.projection.preparation import prepare_projection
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
)
from tests.support import COSTS, market_of

BONDS, WORLD = bond_frames(), with_curves(periods=90, assets=6, currencies=3, quoted=True)
WITH_PATHS = [kind for kind, each in GENERATORS.items() if each.draws_paths]


def outlook_of(frames, **projection):
    (group,) = prepare_projection(study({"s": "equal_weight"}, projection=projection), market_of(frames))[1]
    return group.outlook.fitted()


def test_one_asset_with_a_stated_mean_is_lognormal():
    scenarios = {"kind": "normal", "expected_returns": {"EQ": "6%"}}
    result = projected(BONDS, {"s": holding(EQ=1)}, projection={"paths": 8000, "scenarios": scenarios})
    assert by_year(result, "wealth").mean().to_numpy() == pytest.approx(1.06 ** np.arange(11), rel=1e-9)
    rows = result.percentiles.query("quantity == 'wealth' and year > 0")
    variance = 0.15**2 * rows.year
    exact = np.exp(
        np.log(1.06) * rows.year - variance / 2 + np.sqrt(variance) * norm.ppf(rows.percentile / 100)
    )
    assert (rows.value / exact)[rows.percentile.between(5, 95)].to_numpy() == pytest.approx(1, abs=0.04)
    assert ((rows.value - exact).abs() < 4 * rows.standard_error).all()
    median = rows.query("year == 10 and percentile == 50").squeeze()
    assert median.standard_error == pytest.approx(median.value * 1.2533 * 0.15 * (10 / 8000) ** 0.5, rel=0.3)


@pytest.mark.parametrize("kind", WITH_PATHS)
def test_every_generator_with_paths_keeps_the_stated_means_and_the_link_to_yields(kind):
    scenarios = {"kind": kind, "expected_returns": {"EQ": "5%", "B2": "3%"}}
    models = {name: holding(**{name: 1}) for name in ("EQ", "B2", "B20")}
    result = projected(BONDS, models, projection={"years": 2, "paths": 1000, "scenarios": scenarios})
    ends = {name: by_year(result, "wealth", name)[2] for name in models}
    assert (ends["EQ"].mean(), ends["B2"].mean()) == pytest.approx((1.05**2, 1.03**2), rel=1e-9)
    assert np.log(ends["EQ"]).std() == pytest.approx(0.15 * 2**0.5, rel=0.25)
    assert np.log(ends["B20"]).std() == pytest.approx(0.19, rel=0.3)


def test_a_mean_that_is_not_stated_owes_nothing_to_the_windows():
    falling = BONDS | {"prices": BONDS["prices"].assign(EQ=BONDS["prices"].EQ * 0.96 ** np.arange(121))}
    means = [
        projected(frames, {"s": holding(EQ=1)}, projection={"paths": 1000})
        .assumptions.set_index("series")
        .loc["EQ"]
        for frames in (BONDS, falling)
    ]
    assert means[0].expected_return == pytest.approx(means[1].expected_return, abs=0.002)
    assert means[0].expected_return == pytest.approx(np.expm1(0.03 + means[0].premium), abs=0.002)
    assert 0 < means[0].premium <= 0.3 * 0.16


@pytest.mark.parametrize("slope", [0, 0.8])
def test_a_bond_earns_its_yield_and_loses_when_yields_rise(slope):
    outlook = outlook_of(bond_frames(slope=slope), years=1)
    market = outlook.along(outlook.futures.block(0)[0], with_history=False)
    earned = np.log(market.prices[-1, :, 2] / market.prices[-13, :, 2])
    today, later = (market.yields["USD"].at(row, np.array([10.0]))[:, 0] for row in (-13, -1))
    assert today == pytest.approx(0.04 + slope * np.log(10) / 100)
    assert earned.mean() == pytest.approx(today[0], abs=5e-4)
    assert np.polyfit(later - today, earned, 1)[0] == pytest.approx(-9.5, abs=0.5)


def test_a_bond_with_a_duration_follows_the_curve_whatever_its_own_past():
    frames = BONDS | {"prices": BONDS["prices"].assign(B10=1.003 ** np.arange(121))}
    own, usual = (
        projected(each, {"s": holding(B10=1)}, projection={"paths": 50}) for each in (frames, BONDS)
    )
    assert own.paths.wealth.to_numpy() == pytest.approx(usual.paths.wealth.to_numpy(), rel=2e-3)


def test_bonds_that_match_the_benefits_keep_their_funding_ratio(tmp_path):
    """One payment is due in 20 years, and a glide path shortens the bonds as it nears."""
    owed = {"2043-12-31": 1000}
    steps = [{"year": 0, "weights": {"B20": 1}}, {"year": 10, "weights": {"B10": 1}}]
    models = {"s": {"kind": "glide_path", "steps": steps}, "cash": holding(USD=1)}
    keys = {"liabilities": {"cash_flows": benefits(tmp_path, owed)}, "projection": {"paths": 500}}
    result = projected(BONDS, models, backtest={"capital": 1000 * np.exp(-0.04 * 20)}, **keys)
    assert [metric(result, "duration_hedged", name).value for name in models] == pytest.approx([1, 0])
    assert by_year(result, "funding_ratio").to_numpy() == pytest.approx(1, abs=0.01)
    assert by_year(result, "funding_ratio", "cash")[10].std() > 0.1


def test_one_bond_of_the_same_duration_hedges_most_of_a_stream_of_benefits(tmp_path):
    """They fall by a fixed share a year, so their duration changes only with yields."""
    owed = {f"{year}-12-31": 100 * 0.96 ** (year - 2024) for year in range(2024, 2224)}
    capital = float(np.array(list(owed.values())) @ np.exp(-0.04 * np.arange(1, 201)))
    models = {"s": holding(B13=1), "cash": holding(USD=1)}
    keys = {"liabilities": {"cash_flows": benefits(tmp_path, owed)}, "backtest": {"capital": capital}}
    result = projected(bond_frames((13,)), models, projection={"years": 3, "paths": 500}, **keys)
    matched, unmatched = (by_year(result, "funding_ratio", name)[3] for name in models)
    assert matched.median() == pytest.approx(1, abs=0.01) and matched.std() < 0.12 * unmatched.std()


def test_a_zero_bond_on_any_path_grows_as_a_benefit_of_its_term(tmp_path):
    outlook = outlook_of(bond_frames((10,), slope=0.5), years=1)
    market = outlook.along(outlook.futures.block(0)[0], with_history=False)
    curve, step = market.yields["USD"], 31 / 365.25
    owed = [
        np.exp(-left * curve.at(row, np.array([left]))[:, 0]) for row, left in ((-13, 10.0), (-12, 10 - step))
    ]
    assert market.prices[-12, :, 1] / market.prices[-13, :, 1] == pytest.approx(owed[1] / owed[0], abs=1e-7)


def test_rates_revert_and_stay_within_what_history_knows():
    rates = {
        life: outlook_of(BONDS, years=30, rate_half_life=life).futures.block(0)[0].rates[..., 0]
        for life in (1, 1000)
    }
    known = pd.concat([BONDS["rates"], BONDS["yields"]], axis=1).to_numpy()
    assert rates[1000].min() == pytest.approx(min(known.min(), 2)) and rates[1000].max() == pytest.approx(
        max(known.max(), 4)
    )
    assert rates[1][-1].std() == pytest.approx(rates[1][60].std(), rel=0.15) and rates[1][-1].std() < 0.7
    stated = outlook_of(
        BONDS, years=2, rate_half_life=2, long_run_rates={"USD": "2%"}, long_run_yields={"USD": "5%"}
    )
    central = stated.central()
    assert central.rates[-1, 0] == pytest.approx(2.5) and central.yields["USD"].at(
        -1, np.array([10.0])
    ) == pytest.approx(0.045)


def test_currencies_drift_at_their_forward_rates_so_a_hedge_earns_nothing():
    models = {
        name: holding(SYN_UK_BOND=1) | {"hedge_ratio": ratio} for name, ratio in (("s", 0), ("hedged", 1))
    }
    frames = WORLD | {"rates": WORLD["rates"].assign(GBP=WORLD["rates"].GBP + 5)}
    del frames["forwards"]
    result = projected(frames, models, projection={"years": 3, "paths": 2000})
    open_, hedged = (by_year(result, "wealth", name)[3] for name in models)
    assert open_.mean() == pytest.approx(hedged.mean(), rel=0.01) and open_.std() > 1.5 * hedged.std()
    assert result.assumptions.set_index("series").expected_return["GBP"] < -0.04


def test_uncertain_means_add_their_variance_and_leave_the_mean():
    scenarios = {"kind": "normal", "expected_returns": {"EQ": "6%"}}
    ends = [
        by_year(
            projected(
                BONDS,
                {"s": holding(EQ=1)},
                projection={"paths": 2000, "scenarios": scenarios, "mean_uncertainty": error},
            ),
            "wealth",
        )[10]
        for error in (0, "4%")
    ]
    assert np.log(ends[1] / ends[0]).std() == pytest.approx(0.4, rel=0.05)
    assert ends[1].mean() == pytest.approx(1.06**10, rel=1e-9)


@pytest.mark.parametrize("liabilities", ["cash_flows", "weights", "index"])
def test_each_drawn_path_is_a_backtest_on_that_path(liabilities, tmp_path):
    owed = {(f"{year}-03-15", code): 4e5 for year in range(2010, 2040) for code in ("USD", "GBP")}
    frames = WORLD | {"benchmark": WORLD["prices"].SYN_UK_BOND.to_frame("OWED") * 2}
    keys = {
        "liabilities": {
            "cash_flows": {"cash_flows": benefits(tmp_path, owed), "growth": 0.02},
            "weights": {"weights": {"SYN_UK_BOND": 1}, "hedge_ratio": 0.5, "flows": "both"},
            "index": {"index": "OWED", "currency": "GBP", "funding_ratio": 0.9},
        }[liabilities],
        "costs": COSTS | {"margin": 0.05, "ticket": 50},
        "forwards": {"tenor": "6M", "roll": "ladder"},
        "projection": {"years": 2, "paths": 3},
    }
    steps = [
        {"funding_ratio": 0.8, "weights": {"equity": 1}},
        {"funding_ratio": 1.2, "weights": {"bond": 1}, "hedge_ratio": 1},
    ]
    optimiser = {
        "model": {"kind": "mean_risk", "relative_to": "liabilities"},
        "scenarios": {"kind": "historical", "window": 48},
    }
    models = {
        "s": POLICY,
        "glide": {"kind": "glide_path", "steps": steps},
        "optimiser": optimiser | {"mandate": {"max_cash": 0.1}},
    }
    backtest = {
        "capital": 2e7,
        "every": 3,
        "recurring_flows": [{"amount": 1e5, "currency": "EUR", "every": "quarter"}],
    }
    given, market = study(models, backtest=backtest, **keys), market_of(frames)
    result, outlook = (
        ipo_core.run_projection(given, market=market),
        prepare_projection(given, market)[1][0].outlook.fitted(),
    )
    futures = outlook.along(outlook.futures.block(0)[0].some(slice(3)), with_history=True)
    alone = ipo_core.run_backtest(
        study(models, backtest=backtest | {"start": market.date}, **keys), market=one_path(futures, 2)
    )
    expected = alone.wealth.merge(alone.references).groupby("strategy", sort=False).nth([0, 12, 24])
    for column in ("wealth", "value", "funding_ratio"):
        assert result.paths.query("path == 2")[column].to_numpy() == pytest.approx(
            expected[column].to_numpy(), rel=1e-9
        )
    assert by_year(result, "funding_ratio", "glide")[2].std() > 0.005


def test_later_data_changes_nothing():
    day, keys = "2010-06-30", {"years": 2, "paths": 40}
    cut = {name: table if name == "assets" else table.loc[:day] for name, table in WORLD.items()}
    longer = WORLD | {"yields": WORLD["yields"].assign(**{"USD 40Y": WORLD["yields"]["USD 1Y"].loc["2011":]})}
    then, now = (
        projected(cut, {"s": POLICY}, projection=keys),
        projected(longer, {"s": POLICY}, projection=keys | {"as_of": day}),
    )
    pd.testing.assert_frame_equal(then.paths, now.paths, rtol=1e-9)


def test_more_paths_and_more_strategies_leave_the_first_alone():
    few = projected(WORLD, {"s": POLICY}, projection={"years": 1, "paths": 7})
    many = projected(WORLD, {"other": "equal_weight", "s": POLICY}, projection={"years": 1, "paths": 1500})
    assert by_year(many, "wealth")[:7].to_numpy() == pytest.approx(
        by_year(few, "wealth").to_numpy(), rel=1e-13
    )
    assert by_year(many, "wealth")[1].round(12).nunique() > 1400


@pytest.mark.parametrize("a_year", [4, 52, 252])
def test_any_calendar_has_the_stated_mean(a_year):
    frames = with_curves(periods=3 * a_year, periods_per_year=a_year, assets=4, currencies=2)
    scenarios = {"kind": "bootstrap", "expected_returns": {"equity": "7%"}}
    result = projected(
        frames,
        {"s": holding(SYN_US_EQ=1)},
        backtest={"every": "quarter"},
        projection={"years": 2, "paths": 1000, "scenarios": scenarios},
    )
    assert by_year(result, "wealth").mean().to_numpy() == pytest.approx([1, 1.07, 1.07**2], rel=2e-3)


@pytest.mark.parametrize("kind", ["filtered_historical", "dcc_garch", "copula_garch"])
def test_a_garch_volatility_stays_near_historys_over_ten_years(kind, shared):
    """The franc's jumps of 2011 and 2015 give a fit whose paths would reach a volatility of 30%."""
    data = {"path": str(shared / "data/g8-full"), "base": "GBP"}
    keys = {"data": data, "projection": {"paths": 1, "scenarios": {"kind": kind, "window": 240}}}
    given = ipo_core.load_experiment(keys | {"strategies": [{"name": "s", "model": "equal_weight"}]})
    result = ipo_core.run_projection(given)
    volatility = result.assumptions.set_index("series").volatility
    assert 0.08 < volatility["CHF"] < 0.16 and 0.13 < volatility["US_EQ"] < 0.19
    assert ("volatility_shifted" in set(result.notes.kind)) == (volatility["CHF"] > 0.13)
