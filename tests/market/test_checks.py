import datetime as dt

import numpy as np
import pandas as pd
import pytest
from currency_converter import CurrencyConverter

from ipo_core import load_experiment
from ipo_core.errors import InputError
from ipo_core.importer.folder import load_market
from ipo_core.market.assembly import build_market
from ipo_core.market.checks import STOPS, check_market, findings
from ipo_core.market.ecb import ecb_rates
from ipo_core.market.rate_units import in_basis_points, in_decimals
from ipo_core.market.synthetic import synthetic_market, synthetic_tables
from ipo_core.study.preparation import prepare


@pytest.fixture
def g8(shared):
    return {path.stem: pd.read_csv(path, index_col=0) for path in (shared / "data/g8").glob("*.csv")}


def kinds(tables, base="USD", **options):
    return {note.kind: note.message for note in findings(build_market(**tables, base=base, **options))}


def test_clean_markets_pass(shared):
    for name in ("g4", "g8"):
        assert check_market(load_market(shared / "data" / name, "JPY")) == ()
    assert {note.kind for note in check_market(load_market(shared / "data/stocks", "HKD"))}.isdisjoint(STOPS)
    assert check_market(synthetic_market()) == ()


def test_the_ecb_history_agrees_with_its_package():
    ecb = ecb_rates()
    ours = ecb.known(ecb.names.index("JPY"), np.array(["2015-03-13"], dtype="datetime64[D]"))
    assert ours[0] == CurrencyConverter().convert(1, "EUR", "JPY", dt.date(2015, 3, 13))


@pytest.mark.parametrize("currency", ["EUR", "GBP", "JPY", "CHF", "AUD", "CAD", "SEK"])
def test_every_inverted_rate_stops_a_study_unless_accepted(g8, currency):
    g8["fx"][currency] = 1 / g8["fx"][currency]
    market = build_market(**g8, base="EUR")
    with pytest.raises(InputError, match=rf"inverted.* {currency} is (.|\n)*data.accept: \[fx_inverted\]"):
        check_market(market)
    assert [note.kind for note in check_market(market, ["fx_inverted"])] == ["fx_inverted"]


def test_an_inverted_rate_before_the_ecb_is_told_by_its_size(g8):
    g8["prices"] = g8["prices"].iloc[:60]
    g8["fx"]["JPY"] = 1 / g8["fx"]["JPY"]
    assert list(kinds(g8)) == ["fx_inverted"]


def test_rates_in_decimals(g8):
    g8["rates"]["GBP"] /= 100
    assert "GBP" in kinds(g8)["rates_in_decimals"]
    g8["rates"].loc[:] = 0.03
    assert list(kinds(g8)) == ["rates_in_decimals"]


@pytest.mark.parametrize("currency", ["USD", "EUR", "GBP", "JPY", "CHF", "AUD", "CAD", "SEK"])
def test_no_true_stretch_of_rates_is_stopped_and_wrong_units_are(g8, currency):
    dates, rates = g8["rates"].index.to_numpy().astype("datetime64[D]"), g8["rates"][currency].to_numpy()
    for start in range(0, len(dates) - 36, 12):
        own, days = rates[start : start + 36], dates[start : start + 36]
        assert not [*in_decimals(currency, own, days), *in_basis_points(currency, own, days)]
        if np.abs(own).mean() > 1.1:
            assert list(in_decimals(currency, own / 100, days)) and list(
                in_basis_points(currency, own * 100, days)
            )


def test_high_rates_are_believed_and_a_change_of_unit_is_dated():
    dates = pd.date_range("2023-01-31", periods=24, freq="ME").to_numpy().astype("datetime64[D]")
    lira = np.linspace(9, 50, 24)
    assert not [*in_basis_points("TRY", lira, dates), *in_decimals("TRY", lira, dates)]
    assert (
        list(in_decimals("TRY", lira / 100, dates))
        == list(in_basis_points("TRY", lira * 100, dates))
        == [(0, 23)]
    )
    assert list(in_decimals("USD", np.repeat([5.1, 0.052], 12), dates)) == [(12, 23)]


@pytest.mark.parametrize("periods_per_year", [12, 252])
@pytest.mark.parametrize("ratio", [2, 3, 4, 5, 8, 20, 1 / 2, 1 / 5, 1 / 15])
def test_a_split_stops_a_study_unless_accepted(ratio, periods_per_year):
    tables = synthetic_tables(periods=60, periods_per_year=periods_per_year, assets=2, currencies=1)
    tables["prices"].iloc[40:, 0] /= ratio
    market = build_market(**tables, base="USD", synthetic=True)
    with pytest.raises(InputError, match=r"\n  accept: \[fx_scale, split\]$"):
        check_market(market, ["fx_scale"])
    assert [note.kind for note in check_market(market, ["split"])] == ["split"]


def test_a_crash_of_a_whole_class_is_no_split():
    tables = synthetic_tables(periods=60, periods_per_year=252, assets=4)
    tables["prices"].iloc[40:] *= [0.5, 0.7, 0.6, 0.95]
    assert list(kinds(tables, synthetic=True)) == ["jump"]


def split(tables):
    tables["prices"].iloc[30:, 1] /= 2


def in_points(tables):
    tables["rates"].loc["2005":"2006", "EUR"] *= 1000


def carried(tables):
    tables["rates"].loc["2005":"2006", "EUR"] = np.nan


def missing_months(tables):
    tables["prices"] = tables["prices"].drop(tables["prices"].index[27:33])


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        (split, "split"),
        (in_points, "rates_in_basis_points"),
        (carried, "rate_carried"),
        (missing_months, "uneven_calendar"),
    ],
)
def test_a_fault_stops_only_the_studies_that_use_it(fault, kind):
    tables = synthetic_tables(periods=72, assets=2, currencies=2)
    fault(tables)
    market = build_market(**tables, base="USD")

    def study(start=None, end=None, accept=(), **strategy):
        keys = {"data": {"base": "USD", "accept": list(accept)}, "backtest": {"start": start, "end": end}}
        strategies = [{"name": "a", "model": "equal_weight", **strategy}]
        return prepare(load_experiment(keys | {"strategies": strategies}), "backtest", market)

    for keys in ({}, {"start": "2007-01-31", "scenarios": {"kind": "historical", "window": 24}}):
        with pytest.raises(InputError, match=rf"accept: \[{kind}\]"):
            study(**keys)
    spared = [{"accept": [kind]}, {"start": "2007-01-31"}, {"end": "2004-12-31"}]
    for keys in spared + [{"universe": ["SYN_US_EQ"]}] * (kind != "uneven_calendar"):
        assert kind in {note.kind for note in study(**keys).notes}


def test_costs_under_another_name_stop_a_study():
    tables = synthetic_tables(periods=12, assets=2, currencies=1)
    for column, value, stops in (("cost_bps", 5, True), ("cost_centre", "Pensions", False)):
        market = build_market(**tables | {"assets": tables["assets"].assign(**{column: value})}, base="USD")
        assert any(note.kind in STOPS for note in market.notes) == stops


def test_factors_in_percent(g8):
    returns = g8["prices"].pct_change().iloc[1:, :2]
    assert not kinds(g8 | {"factors": returns})
    assert list(kinds(g8 | {"factors": 100 * returns})) == ["factors_in_percent"]


@pytest.mark.parametrize(
    ("factor", "kind"),
    [(100, "unit_change"), (0.01, "unit_change"), (0.001, "unit_change"), (0.5, "split"), (1.6, "jump")],
)
def test_jumps(factor, kind):
    tables = synthetic_tables(periods=300, periods_per_year=252)
    tables["prices"].iloc[100:, 2] *= factor
    found = kinds(tables, synthetic=True)
    assert list(found) == [kind]
    assert "SYN_UK_EQ" in found[kind] and f"{tables['prices'].index[100]:%Y-%m-%d}" in found[kind]


def test_gaps_stale_runs_and_assets_that_come_and_go():
    tables = synthetic_tables(periods=60)
    prices = tables["prices"]
    prices.iloc[:10, 0] = prices.iloc[50:, 1] = prices.iloc[:, 2] = np.nan
    prices.iloc[20:26, 3] = prices.iloc[20, 3]
    prices.iloc[-1, 4] /= 100
    tables["prices"] = prices.drop(prices.index[30])
    found = kinds(tables, synthetic=True)
    assert list(found) == ["calendar_gap", "no_prices", "late_start", "prices_stop", "stale_run", "jump"]
    assert "SYN_JP_EQ 6 times from 2005-08-31" in found["stale_run"]
    assert "SYN_EU_EQ after 2008-01-31" in found["prices_stop"]


def test_invented_markets_are_doubted_but_never_stopped():
    for seed in range(40):
        tables = synthetic_tables(seed, periods=12 + 6 * seed, currencies=8)
        if seed % 2:
            tables["fx"].loc[:] = np.random.default_rng(seed).uniform(0.5, 2, 7)
            tables["rates"] *= 0
        found = kinds(tables)
        assert found.keys().isdisjoint(STOPS) and "fx_far" in found
