import datetime as dt

import numpy as np
import pandas as pd
import pytest
from currency_converter import CurrencyConverter

from ipo_core.errors import InputError
from ipo_core.market.assembly import build_market
from ipo_core.market.checks import STOPS, check_market, findings
from ipo_core.market.reading.ecb import ecb_rates
from ipo_core.market.reading.folder import load_market
from ipo_core.market.synthetic import synthetic_market, synthetic_tables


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


def test_an_inverted_rate_before_the_ecb_is_a_doubt(g8):
    g8["prices"] = g8["prices"].iloc[:60]
    g8["fx"]["JPY"] = 1 / g8["fx"]["JPY"]
    assert list(kinds(g8)) == ["fx_maybe_inverted"]


def test_rates_in_decimals(g8):
    g8["rates"]["GBP"] /= 100
    assert "GBP" in kinds(g8)["rates_in_decimals"]
    g8["rates"].loc[:] = 0.03
    assert list(kinds(g8)) == ["rates_small"]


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
