import datetime as dt

import numpy as np
import pandas as pd
import pytest

from ipo_core.errors import InputError
from ipo_core.importer.folder import load_market
from ipo_core.market.assembly import build_market
from ipo_core.market.spreadsheet import csv_text
from ipo_core.market.synthetic import synthetic_tables


@pytest.fixture
def tables():
    return synthetic_tables(periods=24, assets=4)


def test_pairs_and_crosses_give_the_same_exchange_rates(tables):
    fx = tables["fx"]
    expected = build_market(**tables, base="GBP").fx
    np.testing.assert_allclose(expected[:, 1], 1 / fx["GBP"])
    with_dollar = {"usd/jpy": 1 / fx["JPY"], "EURUSD=X": fx["EUR"], "EURGBP Curncy": fx["EUR"] / fx["GBP"]}
    per_euro = {"EURUSD": fx["EUR"], "EURGBP": fx["EUR"] / fx["GBP"], "GBPJPY": fx["GBP"] / fx["JPY"]}
    for quotes in (with_dollar, per_euro):
        np.testing.assert_allclose(
            build_market(**tables | {"fx": pd.DataFrame(quotes)}, base="GBP").fx, expected
        )


def test_a_base_without_assets_and_one_currency_without_fx(tables):
    prices, assets = tables["prices"][["SYN_EU_EQ"]], tables["assets"].iloc[[1]]
    assert build_market(prices, assets, tables["rates"], base="eur").currencies == ("EUR",)
    cross = (tables["fx"]["EUR"] / tables["fx"]["GBP"]).to_frame("EURGBP")
    market = build_market(prices, assets, tables["rates"], cross, base="GBP")
    assert market.universe.currencies == ("GBP", "EUR")
    np.testing.assert_array_equal(market.fx[:, 1], cross["EURGBP"])


def test_frames_in_other_shapes_give_the_same_market_and_are_left_alone(tables):
    expected = build_market(**tables, base="USD")
    others = {
        "prices": tables["prices"].iloc[::-1].reset_index().astype(str).rename(columns=str.lower),
        "assets": tables["assets"].set_index("asset").rename(columns=str.title),
        "fx": tables["fx"].tz_localize("Asia/Tokyo").astype("Float64"),
        "rates": tables["rates"].to_period("M"),
    }
    copies = {name: table.copy() for name, table in others.items()}
    market = build_market(**others, base="USD")
    np.testing.assert_allclose(market.prices, expected.prices, rtol=1e-15)
    np.testing.assert_array_equal(
        np.c_[market.fx, market.curves.rates], np.c_[expected.fx, expected.curves.rates]
    )
    for name, table in others.items():
        pd.testing.assert_frame_equal(table, copies[name])
    tables["prices"].iloc[3, 0] = 1.0
    assert expected.prices[3, 0] != 1
    assert build_market(**tables, base="USD").digest != expected.digest


def test_gaps_take_the_last_value_never_a_later_one_and_are_noted(tables):
    tables["prices"].iloc[[0, 5, 6], 0] = np.nan
    tables["fx"] = tables["fx"].iloc[:-4].shift(1, freq="D")
    market = build_market(**tables, base="USD")
    assert np.isnan(market.prices[0, 0]) and np.isnan(market.fx[0, 1])
    assert market.prices[6, 0] == market.prices[4, 0] and not market.quoted[6, 0]
    assert market.fx[5, 1] == tables["fx"]["EUR"].iloc[4]
    assert {note.kind for note in market.notes} == {"gaps_filled", "series_ended", "dates_misaligned"}
    assert market.newest["fx", "EUR"] == dt.date(2005, 9, 1)
    assert market.newest["rates", "USD"] == market.date


def test_pence_become_pounds_and_tags_get_one_spelling(tables):
    tables["assets"].loc[2, ["currency", "class"]] = ["GBp", "Equity"]
    market = build_market(**tables, base="USD")
    assert market.prices[0].tolist() == [100, 100, 1, 100]
    assert market.universe.group("equity").all()
    assert [note.kind for note in market.notes] == ["spelling", "pence"]


def by_hand(folder, **texts):
    """A market of three months. A bar ends a line."""
    usual = {
        "prices": "date,A,B|2020-01-01,100,100|2020-02-01,110,90|2020-03-01,99,99",
        "assets": "asset,currency,class|A,USD,equity|B,EUR,bond",
        "fx": "date,EUR|2020-01-01,1|2020-02-01,2|2020-03-01,1",
        "rates": "date,USD,EUR|2020-01-01,12,0|2020-02-01,12,0|2020-03-01,12,0",
    }
    for name, text in (usual | texts).items():
        (folder / f"{name}.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    return load_market(folder, "USD")


@pytest.mark.parametrize(
    ("texts", "kind", "words"),
    [
        (
            {"prices": "date,A,C,B|2020-01-01,100,0,100|2020-02-01,110,,90|2020-03-01,99,-1,99"},
            "not_listed",
            ": C.",
        ),
        (
            {"fx": "date,Gold,USD,EUR|2020-01-01,0,1,1|2020-02-01,0,1,2|2020-03-01,0,1,1"},
            "not_listed",
            ": Gold.",
        ),
        (
            {"prices": "date,A,B|2020-01-01,€100,€100|2020-02-01,€110,€90|2020-03-01,€99,€99"},
            "currency_sign",
            ": A in €, listed in USD.",
        ),
        (
            {"assets": "asset,currency,class,cost,cost_bps|A,USD,equity,,5|B,EUR,bond,,5"},
            "cost_ignored",
            ": 'cost_bps'.",
        ),
    ],
)
def test_what_a_market_does_not_use_is_noted_and_changes_no_number(texts, kind, words, tmp_path):
    plain, market = by_hand(tmp_path), by_hand(tmp_path, **texts)
    np.testing.assert_array_equal(np.c_[market.prices, market.fx], np.c_[plain.prices, plain.fx])
    (note,) = market.notes
    assert note.kind == kind and note.message.endswith(words)


def test_names_that_look_like_numbers_or_missing_values(tmp_path):
    prices = "date,NA,0700|2020-01-01,100,100|2020-02-01,110,90"
    market = by_hand(tmp_path, prices=prices, assets="asset,currency,class|NA,USD,NA|0700,EUR,None")
    assert (market.universe.assets, market.universe.tags["class"]) == (("NA", "0700"), ("NA", "None"))


def test_a_price_carried_to_the_last_date_is_noted(tmp_path):
    (note,) = by_hand(tmp_path, prices="date,A,B|2020-01-01,100,100|2020-02-01,110,90|2020-03-01,99,").notes
    assert note.kind == "gaps_filled" and note.message.endswith(": B 1.")


def test_a_missing_cross_rate_may_be_the_bases(tables):
    tables["fx"].loc[tables["fx"].index[0], "GBP"] = np.nan
    market = build_market(**tables, base="GBP")
    assert market.availability(0).live_currencies.tolist() == [True, False, False, False]
    assert market.availability(1).is_normal


def with_cell(table, row, column, value):
    table = table.astype(object)
    table.iloc[row, column] = value
    return table


BAD = [
    (
        "prices",
        lambda t: with_cell(t, 2, 1, 0),
        "prices.csv, 2004-02-29, column 'SYN_EU_EQ': a price must be positive",
    ),
    ("prices", lambda t: t.iloc[::6], r"prices.csv: the dates are usually 18\d"),
    (
        "prices",
        lambda t: t.rename(columns={"SYN_UK_EQ": "SYN_GB_EQ"}),
        "not listed.*Did you mean 'SYN_UK_EQ'",
    ),
    ("prices", lambda t: t.iloc[:, 1:], "assets.csv, line 2: 'SYN_US_EQ' has no column"),
    ("prices", lambda t: None, "prices.csv: there is no such file"),
    (
        "assets",
        lambda t: with_cell(t, 1, 1, "EUT"),
        "fx.csv: .* EUT, the currency of SYN_EU_EQ. Did you mean 'EUR'",
    ),
    ("assets", lambda t: with_cell(t, 1, 1, "Euro"), "assets.csv, line 3: 'Euro' is not a currency code"),
    ("assets", lambda t: with_cell(t, 1, 0, "syn_us_eq"), "line 3: 'syn_us_eq' is already listed on line 2"),
    ("assets", lambda t: t.assign(cost=5), "line 2: a cost of 5"),
    (
        "assets",
        lambda t: t.rename(columns={"currency": "curency"}),
        "no column 'currency'. Did you mean 'curency'",
    ),
    ("fx", lambda t: None, "fx.csv: this is missing"),
    ("fx", lambda t: t.assign(USD=1.1), "'USD' is not 1 throughout"),
    ("fx", lambda t: t.assign(JPYUSD=1 / t["JPY"]), "'JPYUSD' contradicts"),
    ("fx", lambda t: t.rename(columns={"JPY": "JPY=X"}), "neither a currency nor a pair"),
    ("rates", lambda t: t.drop(columns="GBP"), "rates.csv: there is no interest rate for GBP"),
    ("rates", lambda t: with_cell(t, 1, 0, -150), "-150% is not possible"),
]


@pytest.mark.parametrize(("name", "change", "message"), BAD)
def test_a_bad_folder_is_refused_with_the_file_and_the_place(name, change, message, tables, tmp_path):
    for key, table in (tables | {name: change(tables[name])}).items():
        if table is not None:
            (tmp_path / f"{key}.csv").write_text(csv_text(table))
    with pytest.raises(InputError, match=message):
        load_market(tmp_path, "USD")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.reset_index(drop=True), "'0' is not a date"),
        (lambda t: pd.concat([t, t.iloc[:1]]), "2003-12-31 is duplicated"),
        (lambda t: with_cell(t, 0, 0, "x"), "'x' is not a number"),
        (lambda t: t * np.inf, "infinite"),
        (lambda t: t.to_numpy(), "Give a pandas DataFrame"),
    ],
)
def test_bad_frames_are_refused(change, message, tables):
    with pytest.raises(InputError, match=f"the market, prices.*{message}"):
        build_market(**tables | {"prices": change(tables["prices"])}, base="USD")
