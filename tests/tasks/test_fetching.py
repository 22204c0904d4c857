"""Every request here goes to a loopback server."""

import datetime as dt
import hashlib
import json
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from ipo_core import load_experiment, run_backtest
from ipo_core.errors import InputError, IpoError
from ipo_core.experiment.text import read_yaml
from ipo_flows.cli import app
from ipo_tasks.downloads import client, providers
from ipo_tasks.downloads.bonds import CAVEAT, par_bond_returns
from ipo_tasks.downloads.draft import Draft
from ipo_tasks.downloads.yahoo import read_chart
from tests.tasks.services import chart, noise, serving_data, zipped
from tests.tasks.support import contents, holding_open

SMALL = ("--base", "GBP", "--country", "US", "--country", "de")
START = dt.date(1999, 1, 1)


@pytest.fixture(autouse=True)
def services(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with serving_data() as served:
        served.waits = []
        monkeypatch.setenv("IPO_FETCH_MIRROR", served.url)
        monkeypatch.setattr(client, "time", SimpleNamespace(sleep=served.waits.append, time=lambda: 0.0))
        yield served


def command(*words):
    done = CliRunner().invoke(app, list(words), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def fetch(*flags):
    return command("data", "fetch", *flags)


@pytest.fixture(scope="module")
def first_fetches():
    return {}


@pytest.fixture
def fetched_since(services, first_fetches, tmp_path):
    """Puts the small market in place. It is fetched once for each start, and then copied."""

    def fetched_since(start):
        services.start = start
        if start in first_fetches:
            shutil.copytree(first_fetches[start], "market")
        else:
            fetch(*SMALL)
            first_fetches[start] = shutil.copytree("market", tmp_path / "first")

    return fetched_since


def table(name):
    return pd.read_csv(f"market/{name}.csv", index_col=0, parse_dates=name != "assets")


def market_files(tmp_path):
    return {name: data for name, data in contents(tmp_path / "market").items() if name[0] != "."}


def test_a_base_alone_leads_through_init_to_a_backtest(services, tmp_path):
    said = fetch("--base", "NOK")
    assert all(providers.TERMS[name] in said for name in ("ECB", "OECD", "French", "Riksbank", "RBA"))
    assert "The market ends on 2019-12-31" in said and len(services.asked) == 15
    assert all(agent.startswith("ipo/") for agent in services.agents)
    prices, fx, rates = map(table, ("prices", "fx", "rates"))
    assert prices.shape == (96, 16) and prices.notna().all().all()
    growth = prices.pct_change().iloc[1:] * 100
    assert growth["JP_EQ"].tolist() == pytest.approx(services.returns("Japan")[1:].tolist())
    assert growth["US_EQ"].tolist() == pytest.approx((services.returns("US")[1:96] + 0.1).tolist())
    assert fx["GBP"]["2016-06-30"] == pytest.approx(1.1102 / 0.8265)
    assert rates["EUR"].tolist() == pytest.approx((services.rate("IR3TIB EA20")[:96] * 365 / 360).tolist())
    assert rates["GBP"].tolist() == services.rate("IR3TIB GBR")[:96].tolist()
    for code in ("US", "DE", "GB", "JP", "CH", "AU", "CA", "SE"):
        month_ends = services.yields(code).resample("ME").last()[:96]
        assert growth[f"{code}_BOND"].tolist() == pytest.approx(
            (100 * par_bond_returns(month_ends / 100)).tolist()
        )
    origin = json.loads((tmp_path / "market/origin.json").read_text())
    for each in origin["downloads"]:
        assert (
            hashlib.sha256((tmp_path / "market" / each["reply"]).read_bytes()).hexdigest() == each["sha256"]
        )
    assert all((tmp_path / "market" / each["file"]).exists() for each in origin["series"])

    command("init", "market")
    study = read_yaml(tmp_path / "experiment.yaml")[0]
    study["backtest"] = (study.get("backtest") or {}) | {"start": "2019-06-30"}
    result = run_backtest(load_experiment(study))
    assert study["data"]["base"] == "NOK" and result.wealth.strategy.nunique() == 4
    assert "caveat" not in set(result.tables["notes"].kind)


def test_a_refresh_adds_the_new_months_and_keeps_the_old(services):
    services.start = "2019-01-01"
    fetch(*SMALL)
    before, services.french_end = table("prices"), "2020-03-31"
    fetch()
    pd.testing.assert_frame_equal(table("prices")[:-3], before)
    fetch(*SMALL)
    with pytest.raises(InputError, match="add --overwrite"):
        fetch("--base", "EUR")


FAULTS = {
    "a page": ("ecb", ["\ufeff<!DOCTYPE html><p>Just a moment"], "is a web page"),
    "nothing": ("oecd", [""], "is empty"),
    "a header": ("oecd", ["REF_AREA,TIME_PERIOD,OBS_VALUE\n"], "no values for these dates"),
    "a lost series": ("oecd", ["REF_AREA,TIME_PERIOD,OBS_VALUE\nUSA,2018-01,1\n"], "lacks 30 values of GBP"),
    "no yields": ("riksbank", ["[]"], "--mean-yields DE"),
    "other columns": ("ecb", ["DATE,USD\n2012-01-02,1.3\n"], "it lacks 'TIME_PERIOD'"),
    "two values": ("oecd", ["REF_AREA,TIME_PERIOD,OBS_VALUE\nUSA,2012-01,1\nUSA,2012-01,2\n"], "duplicate"),
    "no archive": ("Factors", ["Not here"], "no zip file"),
    "a lost country": ("Countries", [zipped({"UK.Dat": "x"})], "it lacks 'germany'"),
    "another layout": ("Countries", [zipped({"Germany.Dat": "201201 1.0"})], "no table of monthly local"),
    "not found": ("oecd", [(404, "NoRecordsFound", {})], "status 404"),
    "down": ("ecb", [(503, "", {})] * 4, "status 503"),
    "cut off": ("ecb", [(200, "CURRENCY,", {"Content-Length": 999})] * 4, "cannot be reached"),
    "a long wait": ("oecd", [(429, "", {"Retry-After": 3600})], "in 60 minutes"),
}


@pytest.mark.parametrize(("service", "replies", "message"), FAULTS.values(), ids=FAULTS)
def test_a_bad_reply_replaces_nothing(services, fetched_since, tmp_path, service, replies, message):
    fetched_since("2018-01-01")
    before, services.french_end = market_files(tmp_path), "2020-03-31"
    services.planned[service] = list(replies)
    with pytest.raises(IpoError, match=f"(?s){message}.*is as it was"):
        fetch()
    assert market_files(tmp_path) == before and not services.planned[service]


@pytest.mark.parametrize(
    "shorter", [{"start": "2019-03-01"}, {"end": "2020-05-31"}, {"french_end": "2019-11-30"}]
)
def test_a_shorter_history_is_taken_only_on_request(services, fetched_since, tmp_path, shorter):
    fetched_since("2019-01-01")
    before = market_files(tmp_path)
    vars(services).update(shorter)
    with pytest.raises(IpoError, match=r"lacks \d+ values of .* that the market has"):
        fetch()
    assert market_files(tmp_path) == before
    fetch("--overwrite")
    assert market_files(tmp_path) != before


def test_a_refresh_that_fails_the_checks_replaces_nothing(services, fetched_since, tmp_path, monkeypatch):
    fetched_since("2019-01-01")
    before, per_euro = market_files(tmp_path), services.per_euro
    monkeypatch.setattr(services, "per_euro", lambda code: per_euro(code) * (100 if code == "GBP" else 1))
    with pytest.raises(InputError, match=r"accept: \[fx_scale\]"):
        fetch()
    assert market_files(tmp_path) == before


def test_a_file_that_another_program_holds_leaves_the_market_whole(services, tmp_path, monkeypatch):
    services.start = "2019-01-01"
    fetch(*SMALL, "--out", str(tmp_path / "market"))
    before, services.french_end = market_files(tmp_path), "2020-03-31"
    with (
        holding_open(tmp_path / "market/rates.csv", monkeypatch),
        pytest.raises(InputError, match="Close its"),
    ):
        fetch("--out", str(tmp_path / "market"))
    assert market_files(tmp_path) == before


def test_passing_faults_are_waited_for_as_long_as_the_service_asks(services):
    services.start = "2019-01-01"
    later = {"Retry-After": "Thu, 01 Jan 1970 00:01:10 GMT"}
    services.planned["ecb"] = [(500, "", {}), (429, "", {"Retry-After": 20}), (503, "", later)]
    assert "Trying again in 20 s" in fetch(*SMALL)
    assert services.waits == [2, 20, 70]


@pytest.mark.parametrize(("source", "series"), [("oecd", "IR3TIB GBR"), ("fred", "IR3TIB01GBM156N")])
def test_a_months_mean_rate_is_known_only_at_its_end(services, source, series):
    fetch(*SMALL, "--rates", source)
    assert table("rates")["GBP"].to_dict() == services.rate(series)[:96].to_dict()


def test_the_stored_request_can_be_edited(services, fetched_since, tmp_path):
    fetched_since("2014-01-01")
    request = tmp_path / "market/fetch.yaml"
    text = "base: SGD  # mine\ncountries: [US]\nfactors: {US: F-F_Research_Data_Factors}\nstart: 2015-01-01\n"
    request.write_text(text)
    with pytest.raises(IpoError, match="no values for SGD"):
        fetch()
    request.write_text(text := text + "constant_rates: {SGD: 1}\n")
    fetch()
    assert request.read_text() == text and table("prices").index[0] == pd.Timestamp("2015-01-31")
    assert table("factors")["US_MKT_RF"].tolist() == pytest.approx(
        (services.returns("US")["2015":] / 100).tolist()
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "nothing to refresh"),
        (["--ticker", "SPY"], "--base is missing"),
        (["--base", "EURO"], "--base: .*three letters"),
        (["--base", "EUR", "--country", "XX"], "--country: .*Choose from"),
        (["--base", "EUR", "--ticker", "../x"], "--ticker: "),
        (["--base", "EUR", "--rates", "boe"], "--rates: "),
    ],
)
def test_a_mistake_is_named_before_anything_is_asked(services, flags, message):
    with pytest.raises(InputError, match=message):
        fetch(*flags)
    assert not services.asked


def test_tickers_make_a_daily_market_in_their_own_currencies(services, tmp_path):
    pytest.importorskip("yfinance")
    services.start = "2020-01-01"
    said = fetch("--base", "EUR", "--ticker", "spy::usd", "--ticker", "ISF.L:fund:GBP")
    assert providers.TERMS["Yahoo"] in said
    assert table("assets").to_dict("list") == {"currency": ["USD", "GBP"], "class": ["equity", "fund"]}
    prices = table("prices")
    assert prices.index[-1] == pd.Timestamp(services.end)
    assert prices["ISF.L"].tolist() == pytest.approx((services.closes("ISF.L")[prices.index] / 100).tolist())
    before = market_files(tmp_path)
    for replies, message in (
        ([(429, "Too Many Requests", {})] * 40, "status 429"),
        (["<html>Will be right back"] * 9, "is a web page"),
        ([services.chart("SPY").replace('"adjclose"', '"other"')] * 9, "lacks 'adjclose'"),
    ):
        services.planned["chart/SPY"] = replies
        with pytest.raises(IpoError, match=message):
            fetch()
    assert market_files(tmp_path) == before
    services.planned.clear()
    (tmp_path / "market/fetch.yaml").write_text("base: EUR\ntickers: [{ticker: EWJ, currency: JPY}]\n")
    fetch()
    yen = services.closes("EWJ") * services.per_euro("JPY") / services.per_euro("USD")
    assert table("prices")["EWJ"][services.end] == pytest.approx(yen[services.end])
    with pytest.raises(IpoError, match="status 404"):
        fetch("--base", "USD", "--ticker", "NOSUCH", "--out", "other")


def test_the_recorded_replies_are_read(services, shared, tmp_path):
    folder, draft = shared / "data/replies", Draft(tmp_path, START, print, guarded=False)
    for download, name, date, value in (
        (providers.ecb(["CAD"], START), "ecb_EXR_daily_csvdata.csv", "2024-10-02", 1.4932),
        (providers.bis(["AUD"], START, daily=False), "bis_CBPOL_M.AU.csv", None, None),
    ):
        services.planned[""] = [(folder / name).read_bytes()]
        found, rows = draft.fetch(download).iloc[:, 0], pd.read_csv(folder / name).query("OBS_VALUE > 0")
        assert set(found) <= set(rows["OBS_VALUE"]) and len(found) > 2
        assert found[date] == value if date else found.index.is_month_end.all()
    both = pd.read_csv(folder / "oecd_FINMARK_KOR.csv")
    services.planned[""] = [both.query("MEASURE == 'IR3TIB'").to_csv(index=False)]
    assert draft.fetch(providers.oecd_rates(["KRW"], START))["KRW"]["2026-04-30"] == 2.82
    fred = providers.read_fred("DEXUSEU", "EUR", folder / "fred_DEXUSEU_first_40_lines.csv")["EUR"]
    assert fred["1999-01-05"] == 1.176 and np.isnan(fred["1999-01-18"])
    french = (shared / "data/exports/french_F-F_3_Factors_monthly.csv").read_text()
    services.planned[""] = [zipped({"F-F_Research_Data_Factors.csv": french})]
    assert (
        draft.fetch(providers.french_factors("F-F_Research_Data_Factors"))["Mkt-RF"]["2008-10-31"] == -17.23
    )


def test_yahoos_recorded_replies_lose_only_the_price_of_today(shared):
    file = shared / "data/replies/yahoo_chart_GS2C.DE.json"
    whole = read_chart("X", dt.datetime(2026, 1, 1, tzinfo=dt.UTC), file)
    assert whole.attrs["currency"] == "EUR" and whole["X"]["2025-10-29"] == pytest.approx(19.948)
    during = read_chart("X", dt.datetime(2025, 10, 29, 12, tzinfo=dt.UTC), file)
    assert during["X"].to_dict() == whole["X"][:"2025-10-28"].to_dict()


def levels_of(reply, tmp_path, ticker="X"):
    (tmp_path / "chart.json").write_text(reply)
    return read_chart(ticker, dt.datetime(2026, 1, 1, tzinfo=dt.UTC), tmp_path / "chart.json")


def distributing_fund():
    """A synthetic fund's total return, its price, and its quarterly dividends of 1%."""
    days = pd.bdate_range("2015-01-01", "2020-12-31")
    total = pd.Series(600 * np.exp(0.008 * noise("fund", len(days)).cumsum()), days)
    pays = np.arange(len(days)) % 63 == 40
    closes = total * 0.99 ** pays.cumsum()
    return total, closes, 0.01 * closes.shift()[pays]


@pytest.mark.parametrize("scales", [[1], [0.01], [100], [1, 0.01, 100]])
def test_dividends_are_reinvested_whatever_their_unit(tmp_path, scales):
    total, closes, paid = distributing_fund()
    found = levels_of(chart(closes, paid * np.resize(scales, len(paid))), tmp_path)
    np.testing.assert_allclose(found["X"] / found["X"].iloc[0], total / total.iloc[0], rtol=1e-12)
    assert found["X"].iloc[-1] == pytest.approx(closes.iloc[-1]) and not found.attrs["doubt"]


def test_true_dividends_of_an_odd_size_are_not_rescaled(tmp_path):
    total, closes, paid = distributing_fund()
    tiny = levels_of(chart(total, paid / 100, kind="EQUITY"), tmp_path)
    assert "tiny" in tiny.attrs["doubt"] and tiny["X"].iloc[0] > 0.99 * total.iloc[0]
    assert not levels_of(chart(closes, paid / 100, "USD", kind="EQUITY"), tmp_path).attrs["doubt"]
    halved = total * np.where(total.index < paid.index[5], 1, 0.5)
    special = levels_of(chart(halved, 0.5 * total.shift()[paid.index[5:6]], kind="EQUITY"), tmp_path)
    np.testing.assert_allclose(special["X"], total / 2)
    assert "from 2015-01 to 2017-07" in levels_of(chart(closes, paid[10:]), tmp_path).attrs["doubt"]


def test_the_reinvested_dividends_give_yahoos_adjusted_close_where_that_is_right(shared, tmp_path):
    reply = (shared / "data/replies/yahoo_chart_MSFT.json").read_text()
    theirs = json.loads(reply)["chart"]["result"][0]["indicators"]["adjclose"][0]["adjclose"]
    found = levels_of(reply, tmp_path)
    assert (
        found["X"].tolist() == pytest.approx(theirs, rel=1e-6)
        and "2 dividends" in found.attrs["treatment"][0]
    )
    bare = pd.read_csv(shared / "data/outside/yahoo_ISF.L_monthly.csv", index_col=0, parse_dates=True)[
        "Close"
    ]
    assert "no dividend" in levels_of(chart(bare, {}), tmp_path).attrs["doubt"]


def test_what_only_the_user_knows_of_a_ticker_is_asked(services, tmp_path):
    pytest.importorskip("yfinance")
    services.start = "2020-03-01"
    with pytest.raises(InputError, match=r"(?s)--ticker EWJ:equity:CODE.*--total-return \^FTSE"):
        fetch("--base", "USD", "--ticker", "EWJ", "--ticker", "^FTSE::GBP")
    fetch("--base", "USD", "--ticker", "EWJ::JPY", "--ticker", "^FTSE::GBP", "--total-return", "^ftse")
    assert table("assets").to_dict("list") == {"currency": ["JPY", "GBP"], "class": ["equity"] * 2}
    in_dollars = (table("prices")["EWJ"] * table("fx")["JPY"]).dropna()
    assert in_dollars.tolist() == pytest.approx(services.closes("EWJ")[in_dollars.index].tolist())
    (tmp_path / "market/fetch.yaml").write_text("base: USD\ntickers: [{ticker: EWJ, class: equity}]\n")
    fetch()
    assert "the currency of what it holds" in table("assets")["caveat"]["EWJ"]


def test_a_late_currency_joins_the_market_when_it_starts(services):
    pytest.importorskip("yfinance")
    services.start, services.end, services.french_end = "2010-01-01", "2011-06-30", "2011-06-30"
    flags = ("--country", "US", "--ticker", "TEVA.TA")
    assert "ILS on 2011-01-31" in fetch("--base", "USD", *flags)
    assert table("prices")["US_EQ"].dropna().index[0] == pd.Timestamp("2010-01-31")
    assert "2011-01-03, the base's first exchange rate" in fetch("--base", "ILS", *flags, "--overwrite")


def test_a_series_that_stopped_long_ago_does_not_end_the_market(services, monkeypatch):
    services.start, yields = "2017-01-01", services.yields
    monkeypatch.setattr(services, "yields", lambda code: yields(code)[: "2018-06" if code == "DE" else None])
    assert "DE_BOND stops on 2018-06-30" in fetch(*SMALL)
    assert table("prices").index[-1] == pd.Timestamp("2019-12-31")


def test_mean_yields_are_taken_only_on_request(services, tmp_path):
    services.start = "2018-01-01"
    services.planned["Countries"] = [zipped({"Italy.Dat": services.country("Italy")})] * 3
    with pytest.raises(InputError, match="--mean-yields IT"):
        fetch("--base", "EUR", "--country", "IT")
    fetch("--base", "EUR", "--country", "IT", "--mean-yields", "it")
    (tmp_path / "market/fetch.yaml").write_text("base: EUR\ncountries: [IT]\nrates: bis\n")
    fetch("--base", "EUR", "--country", "IT")
    assert table("assets")["caveat"].dropna().to_dict() == {"IT_BOND": CAVEAT}


@pytest.mark.parametrize(
    ("source", "first", "second", "gap"),
    [
        ("oecd", "IR3TIB JPN", "IRSTCI JPN", slice("2018-01", "2018-10")),
        ("fred", "IR3TIB01JPM156N", "IR3TIB JPN", slice("2019-03", None)),
        ("bis", "JP", "IR3TIB JPN", slice("2018-03", "2018-10")),
    ],
)
def test_a_rate_with_a_gap_or_an_end_is_filled_from_the_next_source(services, source, first, second, gap):
    services.start, services.empty[first] = "2018-01-01", gap
    assert f"for {gap.start} to" in fetch("--base", "EUR", "--country", "JP", "--rates", source)
    expected = services.rate(first).combine_first(services.rate(second))[:24]
    assert table("rates")["JPY"].tolist() == expected.tolist()
    if source == "bis":
        assert table("rates")["EUR"].tolist() == pytest.approx(
            (services.rate("IR3TIB EA20")[:24] * 365 / 360).tolist()
        )


@pytest.mark.parametrize(
    ("base", "in_a_month"), [("MXN", 0.12 * 365 / 360 / 12), ("BRL", 1.12 ** (21 / 252) - 1)]
)
def test_a_rate_earns_what_its_day_count_says(services, monkeypatch, base, in_a_month):
    services.start = "2019-01-01"
    monkeypatch.setattr(services, "rate", lambda name: services.monthly(name, 12, 0))
    fetch("--base", base, "--country", "US")
    assert table("rates")[base].to_numpy() / 1200 == pytest.approx(in_a_month)


def test_a_bonds_return_is_its_yield_less_duration_times_the_change():
    months = pd.date_range("2020-01-31", periods=7, freq="ME")
    returns = par_bond_returns(pd.Series([0.04, 0.04, 0.0401, np.nan, 0.0, 0.0, -0.0001], months))
    assert returns.index.tolist() == months[[1, 2, 5, 6]].tolist()
    assert returns.iloc[0] == pytest.approx(1.02 ** (1 / 6) - 1, rel=1e-12)
    # A ten-year par bond at 4% has a modified duration of 8.176, and a month less of it a month later.
    assert returns.iloc[0] - returns.iloc[1] == pytest.approx((8.176 - 1 / 12 / 1.02) * 1.0033e-4, rel=1e-3)
    assert returns.iloc[2:].tolist() == pytest.approx([0, (10 - 1 / 12) * 1e-4], rel=1e-3)
