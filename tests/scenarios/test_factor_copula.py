import numpy as np
import pandas as pd
import pytest

from ipo_core import run_backtest
from ipo_core.errors import InputError
from ipo_core.scenarios.distributions.factors.factor_returns import (
    converted,
    listed_factors,
    principal_components,
)
from ipo_core.scenarios.distributions.factors.observed import Observed
from tests.models.chance.support import FACTORS, RESIDUAL, experiment, factor_market, factor_tables
from tests.scenarios.support import drawn, note_kinds, source_of

LISTED = {"factors": FACTORS, "factor_currency": "USD", "copula": "gaussian", "arbitrage": {"test": False}}


def scenarios_of(market, **keys):
    return drawn(market, "factor_copula", **(LISTED | keys))


def loadings_of(scenarios):
    return scenarios.fitted.parameters()["Factor loadings"].set_index("series").fillna(0)


@pytest.mark.parametrize("base", ["USD", "EUR", "JPY"])
def test_loadings_and_risks_are_recovered_through_holidays_in_any_base(base):
    market = factor_market(base, days=4000, holidays=0.15)
    scenarios = scenarios_of(market, size=6000, volatility="constant")
    table, returns = loadings_of(scenarios), scenarios.frame(market.universe)
    betas = np.linspace(0.6, 1.4, 4)
    for currency in FACTORS:
        assets = [f"{currency}{i}" for i in range(4)]
        np.testing.assert_allclose(table.loc[assets, f"on {currency}:{currency}_MKT"], betas, atol=0.06)
        np.testing.assert_allclose(table.loc[assets, "residual_deviation"], RESIDUAL, rtol=0.05)
        truth = np.sqrt(betas**2 * (0.006**2 + 0.007**2) + 0.002**2 + RESIDUAL**2)
        np.testing.assert_allclose(returns[assets].std(), truth, rtol=0.05)
    # Carried prices would pull this toward zero.
    assert returns["USD3"].cov(returns["HKD3"]) == pytest.approx((1.4 * 0.006) ** 2, rel=0.15)
    assert abs(returns["EUR3"].corr(returns["USD" if base == "EUR" else "EUR"])) < 0.07


def test_the_first_factor_bears_the_currency_move_and_the_others_do_not():
    market, size, move = 0.02, -0.01, 0.05
    quoted = np.array([[(1 + market) * (1 + move) - 1, size * (1 + move)]])
    np.testing.assert_allclose(converted(quoted, np.array([move])), [[market, size]])


def test_factors_listed_in_the_wrong_order_do_not_count_currency_risk_twice():
    market = factor_market(days=2000)
    swapped = {currency: names[::-1] for currency, names in FACTORS.items()}
    returns = scenarios_of(market, size=6000, factors=swapped).frame(market.universe)
    assert abs(returns["EUR3"].corr(returns["EUR"])) < 0.07


def test_a_return_over_a_holiday_counts_for_as_long_as_it_took():
    levels = np.array([[100.0], [101], [101], [101], [104.03], [104.03]])
    observed = Observed.of(levels, np.array([[True], [True], [False], [False], [True], [False]]))
    np.testing.assert_allclose(observed.returns[:, 0], [0.01, np.nan, np.nan, np.nan, np.nan])
    assert (observed.mean[0], observed.waiting[0]) == (pytest.approx(0.01), 1)


def test_a_closed_market_s_next_return_covers_its_holiday_once():
    tables = factor_tables()
    tables["prices"].loc[tables["prices"].index[-2:], "EUR0":"EUR3"] = np.nan
    open_, closed = factor_market(), factor_market(tables=tables)
    usual = scenarios_of(open_, size=8000, volatility="constant").stages[0].returns.std(axis=0)
    tree = scenarios_of(closed, branching=[8000, 1], volatility="constant")
    today, later = (stage.returns.std(axis=0) for stage in tree.stages)
    np.testing.assert_allclose(today[:12] / usual[:12], np.repeat([1, np.sqrt(3), 1], 4), rtol=0.05)
    np.testing.assert_allclose(later[:12], usual[:12], rtol=0.05)
    kept = source_of(closed, "factor_copula", first_row=395, window=300, refit_every=10, **LISTED)
    assert [kept.at(row).fitted.process.waiting[4] for row in (398, 399, 400)] == [0, 1, 2]


def test_factors_are_compounded_onto_the_market_s_calendar():
    tables = factor_tables()
    daily = tables["factors"]["USD_MKT"]
    tables["prices"] = tables["prices"].resample("BME").last().iloc[:-1]
    expected = ((1 + daily).resample("ME").prod() - 1).iloc[:-1]
    found = listed_factors(factor_market(tables=tables), 12, ["USD_MKT"])
    np.testing.assert_allclose(found[:, 0], expected[-12:])
    # Dated by calendar month ends, some of which follow the last business day.
    tables["factors"] = expected.to_frame()
    np.testing.assert_allclose(listed_factors(factor_market(tables=tables), 12, ["USD_MKT"]), found)


def test_principal_components_stand_in_and_that_is_recorded():
    tables = factor_tables(days=1500, each=20, holidays=0.1)
    whole = factor_tables(days=1500, each=20)["prices"].pct_change()
    market = factor_market(tables=tables | {"factors": None})
    scenarios = scenarios_of(market, size=5000)
    assert "principal_components" in note_kinds(scenarios)
    returns = scenarios.frame(market.universe)[list(whole)]
    assert returns.mean(axis=1).std() == pytest.approx(whole.mean(axis=1).std(), rel=0.06)
    assert not note_kinds(scenarios_of(market, factors={}, factor_currency=None)) & {"principal_components"}
    partly = scenarios_of(factor_market(), factors={"USD": "USD_MKT"})
    assert any("for EUR, HKD" in note.message for note in partly.notes)


def test_a_lagging_factor_file_is_recorded_and_an_empty_one_refused():
    tables = factor_tables()
    lagging = factor_market(tables=tables | {"factors": tables["factors"][:-60]})
    assert "factors_missing" in note_kinds(scenarios_of(lagging, window=300))
    with pytest.raises(InputError, match=r"factors\.csv covers 0 of the 50"):
        scenarios_of(lagging, window=50)


def test_later_factors_have_no_effect():
    tables = factor_tables()
    altered = tables | {"factors": pd.concat([tables["factors"][:350], -tables["factors"][350:]])}
    sources = [
        source_of(factor_market(tables=t), "factor_copula", window=300, **LISTED) for t in (tables, altered)
    ]
    for row, same in ((350, True), (351, False)):
        assert np.array_equal(*(source.at(row).stages[0].returns for source in sources)) == same


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"factors": {"USD": ["USD_MKX"]}}, "Did you mean 'USD_MKT'"),
        ({"factors": {"EUX": ["USD_MKT"]}}, "Did you mean 'EUR'"),
        ({"factors": {"USD": ["USD_MKT"] * 2}}, "listed twice"),
        ({"factor_currency": "GBP"}, "no column for GBP"),
        ({"factor_currency": {"JPY": "USD"}}, "which has no factors"),
        ({"factors": {}}, "needs factors to convert"),
        ({"components": 2}, "has no effect"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        scenarios_of(factor_market(), **keys)


def test_factors_in_percent_or_too_seldom_are_refused():
    tables = factor_tables()
    for factors, message in (
        (100 * tables["factors"], "not in percent"),
        (tables["factors"][::5], "longer periods"),
    ):
        with pytest.raises(InputError, match=message):
            scenarios_of(factor_market(tables=tables | {"factors": factors}))


def test_it_feeds_other_models():
    market = factor_market(holidays=0.05)
    keys = experiment(market, backtest={"start": market.date_at(-4)}).to_dict()
    keys["strategies"][0]["model"], keys["mandate"] = {"kind": "mean_risk"}, {}
    result = run_backtest(type(experiment(market)).model_validate(keys), market=market)
    assert list(result.decisions["status"]) == ["optimal"] * 2


def test_rounding_does_not_choose_the_sign_of_a_component():
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.03, (48, 2))
    components = principal_components(returns, 2)
    for _ in range(20):
        nudged = returns * (1 + 1e-15 * rng.standard_normal(returns.shape))
        assert principal_components(nudged, 2) == pytest.approx(components, abs=1e-12)


def test_a_sector_that_the_factors_miss_keeps_its_risk():
    tables = factor_tables(days=1000, each=20, currencies=("USD",))
    sector = np.cumprod(1 + np.random.default_rng(1).normal(0, 0.012, 1001))
    tables["prices"].iloc[:, :6] *= sector[:, None]
    market, spread = factor_market(tables=tables), np.r_[np.full(6, 1 / 6), np.full(14, -1 / 14)]
    keys = {"factors": {"USD": FACTORS["USD"]}, "volatility": "constant", "size": 4000}
    found, papers = (
        (scenarios_of(market, **keys, **more).stages[0].returns @ spread).std()
        for more in ({}, {"residuals": "independent"})
    )
    assert found == pytest.approx((tables["prices"].pct_change() @ spread).std(), rel=0.08)
    assert papers < 0.7 * found


@pytest.mark.parametrize("case", ["fitted today", "between fits", "factors end early"])
def test_by_default_daily_risk_follows_a_storm(case):
    tables = factor_tables(currencies=("USD",))
    storm = np.where(np.arange(401) > 360, 3.0, 1.0)
    tables["prices"] = (1 + tables["prices"].pct_change().fillna(0).mul(storm, axis=0)).cumprod()
    tables["factors"] = tables["factors"].mul(storm[1:], axis=0)[
        : 360 if case == "factors end early" else None
    ]
    keys = {"factors": {"USD": FACTORS["USD"]}, "window": 300, "size": 2000, "first_row": 360}
    keys |= {"refit_every": 50} if case == "between fits" else {}
    source = source_of(factor_market(tables=tables), "factor_copula", **(LISTED | keys))
    calm, rough = (source.at(row).stages[0].returns.mean(axis=1).std() for row in (360, 400))
    assert rough / calm == pytest.approx(3, rel=0.25)


def test_months_and_long_trees_keep_the_window_s_volatility(market):
    tree = {"horizon": 21, "branching": [3, 3]}
    for scenarios in (drawn(market, "factor_copula", size=50), scenarios_of(factor_market(), **tree)):
        assert "Volatilities" not in scenarios.fitted.parameters()
