"""Benefits on a yield curve, in backtests, frontiers, stress tests and orders; and glide paths."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core import InputError
from ipo_core.ledger.benefits import KEY_TENORS, PresentValues
from tests.projection.support import POLICY, benefits, bond_frames, holding, study, with_curves, worth
from tests.support import COSTS, HISTORY, market_of

BONDS, WORLD = bond_frames(), with_curves(periods=80, assets=6, currencies=3)
OWED = {
    (f"{year}-{day}", code): 20.0 + year % 7
    for year in range(2005, 2065)
    for day, code in (("06-30", "USD"), ("02-10", "GBP"))
}
TEN_YEARS = {"2033-12-31": 1000.0}


def backtest(frames, models, **keys):
    return ipo_core.run_backtest(study(models, **keys), market=market_of(frames))


def frontier(models, owed, folder, frames=BONDS, capital=600, **keys):
    keys |= {"liabilities": {"cash_flows": benefits(folder, owed)}, "backtest": {"capital": capital}}
    return ipo_core.run_frontier(
        study(models, frontier={"targets": [None]}, **keys), market=market_of(frames)
    )


def test_the_fund_pays_the_benefits_and_its_ratio_is_value_over_their_worth(tmp_path):
    yields = WORLD["yields"].copy()
    yields.loc["2007", "GBP 30Y"] = yields.loc["2008", "USD 5Y"] = np.nan
    frames, dates = (
        WORLD | {"yields": yields.drop(pd.Timestamp("2009-03-31"))},
        {"start": "2006-06-30", "end": "2010-06-30"},
    )
    keys = {"costs": COSTS, "backtest": dates | {"capital": 1500}}
    result = backtest(frames, {"s": POLICY}, liabilities={"cash_flows": benefits(tmp_path, OWED)}, **keys)
    paid = {key: -amount for key, amount in OWED.items() if key[0] > dates["start"]}
    keys["backtest"]["flows"] = benefits(tmp_path, paid, "flows.csv")
    pd.testing.assert_frame_equal(result.wealth, backtest(frames, {"s": POLICY}, **keys).wealth)
    rows = result.references.assign(value=result.wealth.value).set_index("date")
    for day, row in rows.iterrows():
        due = {
            "06": OWED.get((f"{day:%Y}-06-30", "USD")) * (day > rows.index[0]),
            "02": OWED[f"{day:%Y}-02-10", "GBP"] * WORLD["fx"].GBP[day],
        }
        assert row.liability_value == pytest.approx(worth(frames, OWED, day), rel=1e-12)
        assert row.funding_ratio == pytest.approx(
            (row.value - due.get(f"{day:%m}", 0)) / row.liability_value, rel=1e-12
        )
    assert result.decisions.funding_ratio.to_numpy() == pytest.approx(
        rows.funding_ratio[:-1].to_numpy(), rel=1e-12
    )
    assert result.notes.message.str.contains("The last GBP curve stood for 1 dates").any()


def test_benefits_grow_from_the_start(tmp_path):
    liabilities = {"cash_flows": benefits(tmp_path, TEN_YEARS), "growth": "3%"}
    result = backtest(
        BONDS, {"s": holding(EQ=1)}, liabilities=liabilities, backtest={"capital": 900, "start": "2021-12-31"}
    )
    assert result.references.liability_value.iloc[-1] == pytest.approx(
        1.03**12 * worth(BONDS, TEN_YEARS, "2023-12-31"), rel=1e-4
    )


def test_a_backtest_goes_on_once_nothing_is_owed_and_ends_when_it_cannot_pay(tmp_path):
    liabilities, steps = {"cash_flows": benefits(tmp_path, {"2022-06-15": 1000})}, {"start": "2021-12-31"}
    models = {"s": {"model": {"kind": "mean_risk", "relative_to": "liabilities"}, "scenarios": HISTORY}}
    rich, poor = (
        backtest(BONDS, models, liabilities=liabilities, backtest=steps | {"capital": size})
        for size in (2000, 500)
    )
    assert rich.references.funding_ratio.isna().tolist() == [False] * 6 + [True] * 19 and "kept" not in set(
        rich.decisions.status
    )
    assert (
        len(poor.wealth) == 7 and "out_of_money" in set(poor.notes.kind) and poor.to_html() and rich.to_html()
    )


def test_the_key_bonds_have_the_worth_and_the_duration_of_the_payments():
    rng = np.random.default_rng(0)
    own = PresentValues(np.r_[0.1, rng.uniform(0, 70, 30)], rng.uniform(0, 5, 31))
    held = own.in_key_bonds()
    assert (held.sum(), held @ KEY_TENORS) == pytest.approx((own.values.sum(), own.values @ own.years))


@pytest.mark.parametrize(
    "scenarios", [HISTORY, {"kind": "bootstrap", "window": 60}, {"kind": "normal", "window": 60}]
)
def test_the_least_surplus_risk_matches_the_duration(scenarios, tmp_path):
    models = {
        "s": {
            "model": {"kind": "mean_risk", "risk": "variance", "relative_to": "liabilities"},
            "scenarios": scenarios,
        }
    }
    models["cash"] = {
        "model": holding(USD=1) | {"risk": "variance", "relative_to": "liabilities"},
        "scenarios": scenarios,
    }
    points = frontier(models, TEN_YEARS, tmp_path).frontier.set_index("strategy")
    ratio = 600 / worth(BONDS, TEN_YEARS, "2023-12-31")
    assert points.funding_ratio.to_numpy() == pytest.approx(
        ratio
    ) and points.liability_duration.to_numpy() == pytest.approx(10, abs=0.01)
    assert points.duration_hedged.tolist() == pytest.approx([1, 0], abs=0.03)
    changes = BONDS["yields"]["USD 10Y"].diff()[-60:] / 100
    assert points.risk["cash"] == pytest.approx(10 * changes.std(ddof=0) / ratio, rel=0.06)
    assert points.risk["s"] < 0.03 * points.risk["cash"]


def test_stress_tests_revalue_the_benefits(tmp_path):
    tests = [
        {"name": "down", "yields": "-1%", "shocks": {"EQ": -0.2}},
        {"name": "then", "start": "2020-01-31", "end": "2020-02-29"},
    ]
    models = {"s": {"model": holding(EQ=0.5, B20=0.5), "scenarios": HISTORY}}
    rows = frontier(models, TEN_YEARS, tmp_path, stress=tests).stress.set_index("test")
    assert rows.liabilities_return["down"] == pytest.approx(np.expm1(0.01 * 3653 / 365.25))
    assert rows.total_return["down"] == pytest.approx(0.5 * np.expm1(0.2) - 0.1)
    then = BONDS["prices"].B10["2020-02-29"] / BONDS["prices"].B10["2020-01-31"] - 1
    assert rows.liabilities_return["then"] == pytest.approx(then, abs=3e-4)
    without = BONDS | {"assets": BONDS["assets"].drop(columns="duration")}
    with pytest.raises(InputError, match="no asset in these currencies has a `duration`"):
        frontier(models, TEN_YEARS, tmp_path, without, stress=[{"name": "down", "yields": -0.01}])


def test_orders_take_the_ratio_from_the_holdings(tmp_path):
    (tmp_path / "book.csv").write_text("kind,name,amount\nasset,EQ,700\n")
    steps = [{"funding_ratio": 0.8, "weights": {"EQ": 1}}, {"funding_ratio": 1.2, "weights": {"B10": 1}}]
    given = study(
        {"s": {"kind": "glide_path", "steps": steps}},
        liabilities={"cash_flows": benefits(tmp_path, TEN_YEARS)},
    )
    result = ipo_core.run_rebalance(given, tmp_path / "book.csv", market=market_of(BONDS))
    ratio = 700 / worth(BONDS, TEN_YEARS, "2023-12-31")
    assert result.decisions.funding_ratio.item() == pytest.approx(ratio)
    assert result.positions.set_index("name").weight["B10"] == pytest.approx((ratio - 0.8) / 0.4, abs=1e-4)


@pytest.mark.parametrize("between", ["linear", "hold"])
def test_a_glide_path_by_year(between):
    steps = [
        {"year": 1, "weights": {"SYN_EU_EQ": 1}},
        {"year": 3, "weights": {"SYN_EU_EQ": 0.2, "USD": 0.8}, "hedge_ratio": 1},
    ]
    result = backtest(
        WORLD,
        {"s": {"kind": "glide_path", "steps": steps, "between": between}},
        backtest={"start": "2005-12-31"},
    )
    held = result.positions.pivot_table("weight", "date", "kind", fill_value=0.0)
    share = np.clip((np.arange(len(held)) - 12) / 24, 0, 1)
    share = share if between == "linear" else np.floor(share)
    assert held.asset.to_numpy() == pytest.approx(1 - 0.8 * share)
    assert held.forward.to_numpy() == pytest.approx(-share * (1 - 0.8 * share))


def test_a_strategys_own_liabilities_replace_the_experiments(tmp_path):
    flows, weights = (
        {"cash_flows": benefits(tmp_path, TEN_YEARS)},
        {"weights": {"B2": 1}, "funding_ratio": 0.7},
    )
    for shared, own in ((flows, weights), (weights, flows)):
        models = {"s": {"model": holding(EQ=1), "liabilities": own}}
        found, expected = (
            backtest(BONDS, models, backtest={"capital": 600}, **keys)
            for keys in ({"liabilities": shared}, {})
        )
        pd.testing.assert_frame_equal(found.references, expected.references)


@pytest.mark.parametrize(
    ("owed", "keys", "capital", "says"),
    [
        ({"2030-01-31": -5}, {}, 10, r"benefits.csv, line 2: .*what is owed is positive"),
        ({"2001-01-31": 5}, {}, 10, "nothing is owed after"),
        ({("2030-01-31", "EUR"): 5}, {}, 10, "line 2: .*no yield curve for EUR"),
        (TEN_YEARS, {"funding_ratio": 1}, 10, "funding_ratio: .*Remove this key"),
        (TEN_YEARS, {"weights": {"B2": 1}}, 10, "weights: .*Remove this key"),
        (TEN_YEARS, {}, None, "Give it as backtest.capital"),
        (TEN_YEARS, {}, 7e8, "the same unit"),
    ],
)
def test_bad_benefits_are_refused(owed, keys, capital, says, tmp_path):
    liabilities = {"cash_flows": benefits(tmp_path, owed), **keys}
    with pytest.raises(InputError, match=says):
        backtest(
            BONDS, {"s": POLICY}, liabilities=liabilities, backtest={"capital": capital} if capital else {}
        )


@pytest.mark.parametrize(
    ("spoil", "says"),
    [
        (lambda table: table / 100, "no yield of USD is above"),
        (lambda table: table * 100, "Write percent a year"),
        (lambda table: pd.concat([table[:50], table[50:] / 100]), "jumps a hundredfold"),
        (lambda table: table.assign(**{"USD 30Y": table["USD 30Y"] / 100}), "'USD 10Y' and 'USD 30Y'"),
        (lambda table: table[:-30], "would seem to stand still"),
        (lambda table: table[30:], "a later one is never used"),
    ],
)
def test_a_bad_curve_stops_only_the_studies_that_use_it(spoil, says, tmp_path):
    frames = BONDS | {"yields": spoil(BONDS["yields"])}
    with pytest.raises(InputError, match=says):
        backtest(
            frames,
            {"s": POLICY},
            liabilities={"cash_flows": benefits(tmp_path, TEN_YEARS)},
            backtest={"capital": 600},
        )
    assert len(backtest(frames, {"s": POLICY}, backtest={"start": "2023-09-30"}).wealth) == 4


@pytest.mark.parametrize(
    ("steps", "says"),
    [
        ([{"year": 2}, {"year": 1}], "rising order"),
        ([{"year": 2}, {"funding_ratio": 3}], "all a funding_ratio"),
        ([{"funding_ratio": 1}, {"funding_ratio": 2}], "needs the `liabilities` block"),
        ([{"year": 0}, {"year": 1, "weights": {"EQ": 0.5}}], r"steps\[1\].weights: they sum to 0.5"),
    ],
)
def test_a_bad_glide_path_is_refused(steps, says):
    with pytest.raises(InputError, match=says):
        backtest(
            BONDS, {"s": {"kind": "glide_path", "steps": [{"weights": {"EQ": 1}} | each for each in steps]}}
        )


TREE = {"kind": "normal", "window": 60, "branching": [40, 10], "arbitrage": {"test": False}}
SURPLUS_CAP = {"risk_limits": [{"risk": "variance", "relative_to": "liabilities", "max_risk": 0.012}]}


@pytest.mark.parametrize(
    ("strategy", "risk"),
    [
        ({"model": {"kind": "multistage", "relative_to": "liabilities"}, "scenarios": TREE}, 0.01),
        (
            {"model": {"kind": "mean_risk", "relative_to": "liabilities", "robust": {"means": "ellipsoid"}}},
            0.01,
        ),
        ({"model": {"kind": "mean_risk", "risk_aversion": 0.01}, "mandate": SURPLUS_CAP}, 0.1),
    ],
)
def test_trees_robust_choice_and_caps_take_the_benefits(strategy, risk, tmp_path):
    point = frontier({"s": {"scenarios": HISTORY} | strategy}, TEN_YEARS, tmp_path).frontier.squeeze()
    assert point.duration_hedged == pytest.approx(1, abs=0.5) and point.risk < risk


def test_benefits_in_a_currency_that_no_asset_has(tmp_path):
    frames = WORLD | {"assets": WORLD["assets"].query("currency != 'GBP'")}
    owed = {("2030-06-30", "GBP"): 1000}
    models = {
        "s": {
            "model": holding(USD=1) | {"relative_to": "liabilities", "risk": "variance"},
            "scenarios": HISTORY,
        }
    }
    point = frontier(models, owed, tmp_path, frames).frontier.squeeze()
    assert point.funding_ratio == pytest.approx(600 / worth(WORLD, owed, "2010-08-31"))
    past = np.log(WORLD["fx"].GBP).diff() - 19.8 * WORLD["yields"]["GBP 20Y"].diff() / 100
    assert point.risk * point.funding_ratio == pytest.approx(past[-60:].std(), rel=0.05)
    given = study(
        models,
        liabilities={"cash_flows": benefits(tmp_path, owed)},
        backtest={"capital": 600},
        projection={"years": 1},
    )
    ratios = ipo_core.run_projection(given, market=market_of(frames)).paths.query("year == 1").funding_ratio
    assert np.log(ratios).std() == pytest.approx(past.std() * 12**0.5, rel=0.25)
