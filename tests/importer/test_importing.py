import numpy as np
import pandas as pd
import pytest

from ipo_core.errors import InputError
from ipo_core.importer.building.market import import_market
from ipo_core.importer.description import Description
from ipo_core.market.assembly import build_market
from ipo_core.market.synthetic import synthetic_tables
from ipo_tasks.store.markets import write_market

DAILY = synthetic_tables(periods=150, periods_per_year=252, assets=4)
PRICES, FX = DAILY["prices"], DAILY["fx"]
MONTH_ENDS = PRICES.resample("ME").last().iloc[:-1]


@pytest.fixture
def imported(tmp_path):
    def imported(files, assets, **description):
        for name, table in files.items():
            table.to_csv(tmp_path / name)
        assets = [{"class": "equity", "currency": "USD", "name": f"A{n}"} | a for n, a in enumerate(assets)]
        given = {"assets": assets, "constant_rates": {"USD": 1}} | description
        return import_market(Description.model_validate(given, context={"folder": tmp_path}))

    return imported


def test_every_way_of_quoting_gives_the_same_market(imported):
    files = {
        "pence": PRICES["SYN_UK_EQ"] * 100,
        "in_dollars": PRICES["SYN_JP_EQ"] * FX["JPY"],
        "excess": pd.DataFrame(
            {"Mkt-RF": 100 * PRICES["SYN_US_EQ"].pct_change().dropna() - 0.01, "RF": 0.01}
        ),
        "logs": np.log(PRICES["SYN_EU_EQ"]).diff().dropna(),
        "ecb": pd.DataFrame({"USD": FX["EUR"], "GBP": FX["EUR"] / FX["GBP"], "JPY": 1.0}),
        "per_100_yen": 100 * FX["JPY"] / FX["GBP"],
        "rates": DAILY["rates"] / 100,
    }
    result = imported(
        files,
        [
            {"file": "excess", "column": "mkt-rf", "plus": "RF", "values": "percent_returns"},
            {"file": "logs", "values": "log_returns", "currency": "EUR"},
            {"file": "pence", "currency": "GBp"},
            {"file": "in_dollars", "currency": "JPY", "quoted_in": "USD"},
        ],
        fx=[{"file": "ecb", "per": "EUR"}, {"file": "per_100_yen", "pair": "JPY/GBP", "units": 100}],
        rates=[{"file": "rates", "currency": code, "unit": "decimal"} for code in DAILY["rates"]],
        constant_rates={},
    )
    for name in ("prices", "fx", "rates"):
        assert list(result.tables[name].index) == list(PRICES.index)
        np.testing.assert_allclose(result.tables[name], DAILY[name], rtol=1e-12)
    assert list(result.tables["assets"]["currency"]) == ["USD", "EUR", "GBP", "JPY"]
    pence = result.record["series"][2]
    assert (pence["column"], pence["treatment"], len(pence["sha256"])) == (
        "SYN_UK_EQ",
        ["from hundredths to GBP"],
        64,
    )


def test_mixed_frequencies_meet_at_the_ends_of_whole_months(imported):
    # As Yahoo writes it: dated on the first, with the day of the download at the end.
    yahoo = pd.concat([PRICES.resample("MS").last(), PRICES.iloc[-1:]])["SYN_EU_EQ"]
    result = imported({"daily": PRICES["SYN_US_EQ"], "yahoo": yahoo}, [{"file": "daily"}, {"file": "yahoo"}])
    assert list(result.tables["prices"].index) == list(MONTH_ENDS.index)
    np.testing.assert_array_equal(result.tables["prices"], MONTH_ENDS.iloc[:, :2])
    with pytest.raises(InputError, match="Set `frequency: monthly`"):
        imported({}, [{"file": "yahoo"}], frequency="daily")


def test_no_value_is_used_before_it_was_known(imported):
    averages = DAILY["rates"]["USD"].resample("MS").mean()
    files = {"a": PRICES["SYN_US_EQ"].drop(PRICES.index[50]), "b": PRICES["SYN_EU_EQ"], "rates": averages}
    files["fx"] = FX["EUR"].drop(FX.index[60:63])
    tables = imported(
        files,
        [{"file": "a"}, {"file": "b", "currency": "EUR"}],
        fx={"file": "fx", "pair": "EURUSD"},
        rates={"file": "rates", "currency": "USD"},
        constant_rates={"EUR": 0},
    ).tables
    assert tables["rates"].loc["2004-03-15", "USD"] == averages["2004-02-01"]
    assert np.isnan(tables["prices"]["A0"].iloc[50])
    assert tables["fx"]["EUR"].iloc[59:64].isna().tolist() == [False, True, True, True, False]


def test_a_column_with_the_assets_name_wins_over_the_main_one_unless_it_is_a_field(imported):
    files = {"wide": PRICES.set_axis(["A0", "Low", "B", "Close"], axis=1)}
    prices = imported(files, [{"file": "wide"}, {"file": "wide", "name": "LOW"}]).tables["prices"]
    np.testing.assert_array_equal(prices, PRICES.iloc[:, [0, 3]])


def test_a_currency_sign_must_fit_the_description(imported):
    files = {
        "pence": PRICES["SYN_UK_EQ"].map("{:.2f}p".format),
        "pounds": PRICES["SYN_UK_EQ"].map("£{:.2f}".format),
    }
    rates = {"constant_rates": {"GBP": 1}}
    assert imported(files, [{"file": "pence", "currency": "GBP"}], **rates).tables["prices"].iloc[0, 0] == 1
    with pytest.raises(InputError, match="sign £, but are described as GBp"):
        imported({}, [{"file": "pounds", "currency": "GBp"}], **rates)


@pytest.mark.parametrize(
    ("asset", "message"),
    [
        ({"file": "returns"}, "If these are returns"),
        ({"file": "levels", "values": "returns"}, "Choose from levels"),
        ({"file": "holed", "values": "returns"}, "returns are missing between"),
        ({"file": "wide"}, "Name one as `column`"),
        ({"file": "levels", "currency": "EUR"}, "no interest rate for EUR"),
        ({"file": "levels", "quoted_in": "EUR"}, "no exchange rate links EUR"),
    ],
)
def test_refusals(imported, asset, message):
    returns = PRICES["SYN_US_EQ"].pct_change().dropna()
    files = {
        "returns": returns,
        "holed": returns.drop(returns.index[20:40]),
        "levels": PRICES.iloc[:, 0],
        "wide": PRICES,
    }
    with pytest.raises(InputError, match=message):
        imported({asset["file"]: files[asset["file"]]}, [asset])


def test_points_and_outrights_give_the_same_forwards_on_the_markets_spot(imported):
    yen, days = 1 / FX["JPY"], FX.index[FX.index.day_of_week == 2]
    own_spot = 1.002 * yen  # taken at another hour
    files = {
        "asset": PRICES["SYN_JP_EQ"],
        "fx": yen,
        "points": (yen * -0.004 / 0.01)[days],
        "outright": (yen * 0.996)[days],
        "both": pd.DataFrame({"spot": own_spot, "fwd": own_spot * 0.996}),
    }
    forwards = [
        {"file": "points", "pair": "USDJPY", "tenor": "1M", "values": "points", "dated": "exact"},
        {"file": "outright", "pair": "USD/JPY", "tenor": "2m", "values": "outright"},
        {
            "file": "both",
            "pair": "USDJPY",
            "tenor": "3M",
            "values": "outright",
            "column": "fwd",
            "spot": "spot",
        },
    ]
    keys = {
        "fx": {"file": "fx", "pair": "USDJPY"},
        "constant_rates": {"USD": 5, "JPY": 0},
        "frequency": "monthly",
    }
    tables = imported(files, [{"file": "asset", "currency": "JPY"}], forwards=forwards, **keys).tables
    assert list(tables["forwards"]) == ["USDJPY 1M", "USDJPY 2M", "USDJPY 3M"]
    assert tables["forwards"].mul(tables["fx"]["JPY"], axis=0).to_numpy() == pytest.approx(0.996)


def test_a_rate_on_360_days_earns_its_own_interest(imported):
    rates = [{"file": "rate", "currency": "USD", "day_count": "ACT/360"}]
    files = {"asset": PRICES["SYN_US_EQ"], "rate": pd.Series(3.6, PRICES.index)}
    found = imported(files, [{"file": "asset"}], rates=rates, constant_rates={}).tables["rates"]["USD"]
    assert found.to_numpy() / 100 / 365 == pytest.approx(1e-4)


def test_a_week_that_ends_on_thursday_is_over(imported):
    days = pd.bdate_range("2024-01-07", "2024-02-08", freq="C", weekmask="Sun Mon Tue Wed Thu", name="date")
    files = {"gulf": pd.Series(100.0 + np.arange(len(days)), days)}
    assert imported(files, [{"file": "gulf"}], frequency="weekly").tables["prices"]["A0"].tolist() == [
        104,
        109,
        114,
        119,
        124,
    ]


@pytest.mark.parametrize("dated", ["QS", "QE"])
def test_quarterly_prices(imported, dated):
    files = {
        "fund": pd.Series(
            100.0 + np.arange(8), pd.date_range("2020-01-01", periods=8, freq=dated, name="date")
        )
    }
    prices = imported(files, [{"file": "fund"}]).tables["prices"]["A0"]
    assert (str(prices.index[0].date()), prices.tolist()) == ("2020-03-31", files["fund"].tolist())


def test_fiscal_quarters_are_refused(imported):
    files = {"fund": pd.Series(100.0, pd.date_range("2020-01-01", periods=8, freq="QE-JAN", name="date"))}
    with pytest.raises(InputError, match="calendar quarters"):
        imported(files, [{"file": "fund"}])


def test_a_late_currency_cuts_nothing_and_a_stopped_one_is_asked_about(imported):
    tables = synthetic_tables(periods=60, assets=3, currencies=3)
    prices, fx = tables["prices"], tables["fx"]
    files = {"prices": prices, "eur": fx["EUR"], "late": fx["GBP"][36:], "stopped": fx["GBP"][:36]}
    assets = [
        {"file": "prices", "name": name, "currency": c}
        for name, c in zip(prices, ("USD", "EUR", "GBP"), strict=True)
    ]

    def market(file, **keys):
        pairs = [{"file": "eur", "pair": "EURUSD"}, {"file": file, "pair": "GBPUSD"}]
        return imported(files, assets, fx=pairs, constant_rates={"USD": 1, "EUR": 1, "GBP": 1}, **keys)

    assert market("late").tables["fx"].count().to_dict() == {"EUR": 61, "GBP": 25}
    with pytest.raises(InputError, match=r"GBPUSD ends in 2006-12.*`end: 2006-12-27`.*`end: 2009-01-01`"):
        market("stopped")
    assert len(market("stopped", end="2009-01-01").tables["prices"]) == 61


def test_a_long_gap_in_a_rate_is_left_for_the_checks(imported):
    tables = synthetic_tables(periods=60, assets=1, currencies=1)
    files = {"a": tables["prices"], "rate": tables["rates"].drop(tables["rates"].index[10:40])}
    found = imported(files, [{"file": "a"}], rates={"file": "rate", "currency": "USD"}, constant_rates={})
    assert "rate_carried" in {note.kind for note in build_market(**found.tables, base="USD").notes}


def test_fridays_prices_meet_the_month_end_of_their_weekend(imported):
    months = {name: DAILY[name].resample("ME").last().iloc[:-1] for name in ("prices", "fx")}
    files = {
        "in_dollars": PRICES["SYN_JP_EQ"] * FX["JPY"],
        "fx": months["fx"]["JPY"],
        "index": months["prices"]["SYN_US_EQ"],
    }
    asset = {"file": "in_dollars", "currency": "JPY", "quoted_in": "USD"}
    keys = {"fx": {"file": "fx", "pair": "JPYUSD"}, "constant_rates": {"JPY": 0}, "frequency": "monthly"}
    np.testing.assert_allclose(
        imported(files, [asset], **keys).tables["prices"]["A0"], MONTH_ENDS["SYN_JP_EQ"]
    )
    index = imported({}, [{"file": "in_dollars"}], benchmark={"name": "I", "file": "index"}).tables[
        "benchmark"
    ]["I"]
    assert index.dropna().to_dict() == pytest.approx(PRICES["SYN_US_EQ"][index.notna()].to_dict())


def test_an_adjusted_close_without_dividends_is_asked_about(imported, shared):
    asset = {"file": str(shared / "data/outside/yahoo_ISF.L_monthly.csv")}
    with pytest.raises(InputError, match=r"gains 0.00% a year.*`total_return: true`"):
        imported({}, [asset])
    assert len(imported({}, [asset | {"total_return": True}]).tables["prices"]) == 144


def test_yield_curves_become_continuous_zero_rates_in_percent(imported):
    level = DAILY["rates"]["GBP"]
    files = {
        "prices": PRICES["SYN_US_EQ"],
        "named": pd.DataFrame({"gbp_6m": level, "GBP 10Y": level + 1, "remark": 0.0}),
        "bare": pd.DataFrame({"2": np.expm1(level / 100), "40": np.expm1(level / 50)}),
        "single": (200 * np.expm1(level / 200)).rename("SVENY05"),
    }
    sources = [
        {"file": "named"},
        {"file": "bare", "currency": "EUR", "unit": "decimal", "compounding": "annual"},
        {"file": "single", "currency": "USD", "tenor": "5Y", "compounding": "semiannual"},
    ]
    tables = imported(files, [{"file": "prices"}], yields=sources).tables
    expected = {
        "GBP 0.5Y": level,
        "GBP 10Y": level + 1,
        "EUR 2Y": level,
        "EUR 40Y": 2 * level,
        "USD 5Y": level,
    }
    assert tables["yields"].to_dict("list") == {
        name: pytest.approx(list(own)) for name, own in expected.items()
    }
    assert set(build_market(**tables, base="USD").yields) == {"GBP", "EUR", "USD"}
    with pytest.raises(InputError, match="names no currency"):
        imported(files, [{"file": "prices"}], yields=[{"file": "bare"}])


def test_a_yield_curve_of_the_users_own_stays_through_a_new_import(imported, tmp_path):
    market, folder = imported({"prices": PRICES["SYN_US_EQ"]}, [{"file": "prices"}]), tmp_path / "market"
    write_market(folder, market)
    (folder / "yields.csv").write_text("date,USD 10Y\n2004-01-05,4\n")
    write_market(folder, market)
    assert (folder / "yields.csv").read_text().endswith("4\n")
