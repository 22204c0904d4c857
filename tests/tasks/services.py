"""A loopback server that stands in for the public services, with synthetic numbers in their formats."""

import io
import json
import threading
import zipfile
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import numpy as np
import pandas as pd
import xlwt
from currency_converter import CURRENCY_FILE

FRENCH = ("Germany", "UK", "Japan", "Swtzrlnd", "Austrlia", "Canada", "Sweden")
LISTINGS = {
    "SPY": ("USD", "America/New_York"),
    "ISF.L": ("GBp", "Europe/London"),
    "EWJ": ("USD", "America/New_York"),
    "^FTSE": ("GBP", "Europe/London"),
    "TEVA.TA": ("ILA", "Asia/Jerusalem"),
}


@cache
def ecb_history():
    return pd.read_csv(CURRENCY_FILE, index_col=0, parse_dates=True).sort_index()


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text.replace("\n", "\r\n"))
    return packed.getvalue()


def noise(name, size):
    """A series' synthetic shocks. A longer history begins with the same ones."""
    return np.random.default_rng(list(name.encode())).standard_normal(size)


class Services:
    """`planned` holds, by a part of the address, the next replies: a body, or (status, body, headers)."""

    def __init__(self):
        self.start, self.end, self.french_end = "2012-01-01", "2020-06-30", "2019-12-31"
        self.planned, self.asked, self.agents = {}, [], set()
        self.empty = {}
        """By a rate's name, such as `IR3TIB JPN` or `JP`, the months that it lacks."""
        self.dividends = {}
        """By ticker, the amounts that are listed."""

    def dates(self, frequency, end=None):
        return pd.date_range(self.start, end or self.end, freq=frequency)

    def monthly(self, name, mean, size, end=None):
        dates = self.dates("ME", end)
        return pd.Series(mean + size * noise(name, len(dates)), dates).round(2)

    def rate(self, name):
        rates = self.monthly(name, 1.5, 0.1)
        return rates.drop(rates[self.empty.get(name, slice(0))].index)

    def yields(self, country):
        """Daily."""
        days = self.dates("B")
        return pd.Series(2 + 0.03 * noise(f"yield {country}", len(days)).cumsum(), days).round(3)

    def oecd_yields(self, area):
        months = self.yields(area[:2]).resample("ME")
        return (months.last() if area == "CHE" else months.mean()).round(3)

    def returns(self, name):
        return self.monthly(name, 0.6, 4, None if name == "US" else self.french_end)

    def closes(self, ticker):
        dates = self.dates("B")
        return pd.Series(100 * np.exp(0.01 * noise(ticker, len(dates)).cumsum()), dates)

    def per_euro(self, code):
        """The real ones, which come with a package, since the checks know them."""
        return ecb_history()[code].dropna()[self.start : self.end]

    def reply(self, path):
        self.asked.append(path)
        for part, replies in self.planned.items():
            if part in path and replies:
                planned = replies.pop(0)
                return planned if isinstance(planned, tuple) else (200, planned, {})
        body = self.usual(unquote(path))
        return (404, b"No results", {}) if body is None else (200, body, {})

    def usual(self, path):
        host, key = path.split("/")[1], path.partition("?")[0].rpartition("/")[2]
        if host == "data-api.ecb.europa.eu":
            return self.sdmx(
                "CURRENCY", {code: self.per_euro(code) for code in key.split(".")[1].split("+")}, "%Y-%m-%d"
            )
        if host == "stats.bis.org":
            rates = {area: self.rate(area) for area in key[2:].split("+") if area != "SG"}
            if key.startswith("D"):
                return self.sdmx("REF_AREA", {a: r.asfreq("D").ffill() for a, r in rates.items()}, "%Y-%m-%d")
            return self.sdmx("REF_AREA", rates, "%Y-%m")
        if host == "sdmx.oecd.org":
            areas, _, measure = key.split(".")[:3]
            series = self.oecd_yields if measure == "IRLT" else lambda area: self.rate(f"{measure} {area}")
            return self.sdmx("REF_AREA", {area: series(area) for area in areas.split("+")}, "%Y-%m")
        if host == "fred.stlouisfed.org":
            name = path.rpartition("=")[2]
            series, dates = (
                (self.yields("US"), "%Y-%m-%d") if name == "DGS10" else (self.rate(name), "%Y-%m-01")
            )
            return series.rename(name).to_csv(index_label="observation_date", date_format=dates)
        if host == "api.riksbank.se":
            yields = self.yields(path.split("/")[-2][:2])
            return json.dumps([{"date": str(day.date()), "value": value} for day, value in yields.items()])
        if host == "www.bankofcanada.ca":
            name, yields = path.split("/")[-2], self.yields("CA").items()
            return json.dumps(
                {"observations": [{"d": str(d.date()), name: {"v": str(v)}} for d, v in yields]}
            )
        if key == "f2-data.csv":
            titles = "\ufeffF2 CAPITAL MARKET YIELDS\nTitle,10 year\n\nSeries ID,FCMYGBAG10D\n"
            return titles + self.yields("AU")["2013-05-20":].to_csv(header=False, date_format="%d-%b-%Y")
        if key == "f02dhist.xls":
            return self.workbook(self.yields("AU")[:"2013-05-17"])
        if key == "F-F_Research_Data_Factors_CSV.zip":
            rows = "".join(
                f"{day:%Y%m}, {value:7.2f},  1.00, -1.00,  0.10\n"
                for day, value in self.returns("US").items()
            )
            annual = (
                " Annual Factors: January-December \n,Mkt-RF,SMB,HML,RF\n  2012,  9.00,  9.00,  9.00,  9.00\n"
            )
            return zipped(
                {"F-F_Research_Data_Factors.csv": f"Synthetic.\n\n,Mkt-RF,SMB,HML,RF\n{rows}\n{annual}"}
            )
        if key == "F-F_International_Countries.zip":
            return zipped({f"{name}.Dat": self.country(name) for name in FRENCH})
        if key == "getcrumb":
            return "crumb"
        return self.chart(key) if "/v8/finance/chart/" in path and key in LISTINGS else None

    def sdmx(self, dimension, series, dates):
        """In no order, as the OECD sends it."""
        rows = pd.concat(series, names=[dimension, "TIME_PERIOD"]).rename("OBS_VALUE").reset_index()
        return rows.sample(frac=1, random_state=0).to_csv(index=False, date_format=dates)

    def workbook(self, yields):
        book, file, dated = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="DD-MMM-YYYY")
        sheet = book.add_sheet("Data")
        for row, cells in enumerate([*[("Title", "")] * 10, ("Mnemonic", "FCMYGBAG10D"), *yields.items()]):
            sheet.write(row, 0, cells[0], dated)
            sheet.write(row, 1, cells[1])
        book.save(file)
        return file.getvalue()

    def country(self, name):
        def table(money, firms, returns):
            rows = "".join(f"{day:%Y%m} {value:6.2f}   1.00 -99.99\n" for day, value in returns.items())
            return (
                f"\n     Value-Weight {money} Returns      All 4 Data Items {firms}\n"
                f"                -- BE/ME --\n          Mkt   High    Low\n{rows}"
            )

        own = self.returns(name)
        return (
            table("Dollar", "Not Reqd", own + 1)
            + table("Local ", "Required", own + 2)
            + table("Local ", "Not Reqd", own)
        )

    def chart(self, ticker):
        kind = {"^FTSE": "INDEX", "TEVA.TA": "EQUITY"}.get(ticker, "ETF")
        return chart(self.closes(ticker), self.dividends.get(ticker, {}), *LISTINGS[ticker], kind)


def chart(closes, dividends, currency="GBp", zone="Europe/London", kind="ETF"):
    """Yahoo's reply, with an adjusted close that is the bare price."""

    def opens(days):
        times = (pd.DatetimeIndex(days) + pd.Timedelta(hours=9)).tz_localize(zone)
        return times.as_unit("s").astype("int64").tolist()

    paid = pd.Series(dividends, dtype=float)
    events = {
        str(at): {"amount": amount, "date": at} for at, amount in zip(opens(paid.index), paid, strict=True)
    }
    quote = {field: closes.tolist() for field in ("open", "high", "low", "close", "volume")}
    result = {
        "meta": {"currency": currency, "exchangeTimezoneName": zone, "instrumentType": kind},
        "timestamp": opens(closes.index),
        "indicators": {"quote": [quote], "adjclose": [{"adjclose": closes.tolist()}]},
    } | ({"events": {"dividends": events}} if events else {})
    return json.dumps({"chart": {"result": [result], "error": None}})


@contextmanager
def serving_data():
    services = Services()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            services.agents.add(self.headers["User-Agent"])
            status, body, headers = services.reply(self.path)
            body = body.encode() if isinstance(body, str) else body
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        services.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield services
        finally:
            server.shutdown()
