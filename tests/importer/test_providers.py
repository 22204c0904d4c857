"""Providers' layouts. Apart from the shared exports, the files are written here, with synthetic numbers."""

# ruff: noqa: E501

import csv

import numpy as np
import pandas as pd
import pytest

from ipo_core.errors import InputError
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.reader import read_series, read_table


def test_shared_exports_are_read_as_expected_under_another_name(shared, tmp_path):
    exports = shared / "data/exports"
    rows = list(csv.DictReader((exports / "expected.csv").read_text().splitlines()))
    assert len(rows) == 12
    for at, row in enumerate(rows):
        path = tmp_path / f"download{at}"
        path.symlink_to(exports / row["file"])
        table = read_table(path, percent=True)
        column = next(iter(table.main.values()))
        series = table.frame[column].dropna()
        assert (column, len(series)) == (row["column"], int(row["values"]))
        for end, place in (("first", 0), ("last", -1)):
            assert f"{series.index[place]:%Y-%m-%d}" == row[f"{end}_date"]
            assert series.iloc[place] == float(row[f"{end}_value"])


# Each holds 1234.5 on 2024-01-31 and 1240.25 on 2024-02-29 in the named series. A bar ends a line.
LAYOUTS = {
    "Investing.com, German": ("Zuletzt", '"Datum","Zuletzt","Eröffn.","Hoch","Tief","Vol.","+/- %"|"29.02.2024","1.240,25","1.239,00","1.250,00","1.230,00","1,2M","0,47%"|"31.01.2024","1.234,50","1.231,00","1.250,00","1.230,00","","-0,10%"'),
    "Investing.com, French": ("Dernier", '"Date","Dernier","Ouv."," Plus Haut","Plus Bas","Vol.","Variation %"|"29/02/2024","1.240,25","1,0","2,0","1,0","5,52K","0,47%"|"31/01/2024","1.234,50","1,0","2,0","1,0","-","-0,10%"'),
    "Investing.com, Spanish": ("Último", '"Fecha","Último","Apertura","Máximo","Mínimo","Vol.","% var."|"29.02.2024","1.240,25","1,0","2,0","1,0","1,1B","0,47%"|"31.01.2024","1.234,50","1,0","2,0","1,0","","-0,10%"'),
    "Investing.com, Japanese": ("終値", '"日付け","終値","始値","高値","安値","出来高","変化率 %"|"2024年02月29日","1,240.25","1","2","1","","0.47%"|"2024年01月31日","1,234.50","1","2","1","","0.1%"'),
    "Investing.com, old monthly": ("Price", '"Date","Price","Open"|"Feb 24","1,240.25","1"|"Jan 24","1,234.50","1"|"","",""|"","Highest:1,250.0","Lowest:1,230.0"'),
    "Yahoo, pasted with a dividend": ("Adj Close**", "Date\tOpen\tHigh\tLow\tClose*\tAdj Close**\tVolume|Feb 29, 2024\t1.5\t2\t1\t2\t1,240.25\t1,000|Feb 9, 2024\t0.24 Dividend|Jan 31, 2024\t1.5\t2\t1\t2\t1,234.50\t2,000|*Close price adjusted for splits."),
    "yfinance history": ("Close", "Date,Open,Close,Dividends,Stock Splits|2024-01-31 00:00:00+09:00,1,1234.5,0.0,0.0|2024-02-29 00:00:00+09:00,1,1240.25,0.0,0.0"),
    "yfinance, two tickers": ("AAA", "Price,Close,Close,Volume,Volume|Ticker,AAA,BBB,AAA,BBB|Date,,,,|2024-01-31,1234.5,2,3,4|2024-02-29,1240.25,2,3,4"),
    "yfinance, by ticker": ("BBB", "Ticker,AAA,AAA,BBB,BBB|Price,Open,Close,Open,Close|Date,,,,|2024-01-31,1,2,3,1234.5|2024-02-29,1,2,3,1240.25"),
    "merged headers": ("BBB", ",Open,,Close,|,AAA,BBB,AAA,BBB|Date,,,,|2024-01-31,1,2,3,1234.5|2024-02-29,1,2,3,1240.25"),
    "tuples for headers": ("AAA", "Date;('Open', 'AAA');('Close', 'AAA')|2024-01-31;1;1234.5|2024-02-29;1;1240.25"),
    "Stooq, Polish": ("Zamkniecie", "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie|2024-01-31,1,2,1,1234.5|2024-02-29,1,2,1,1240.25"),
    "Stooq, bulk": ("AAA.US", "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>|AAA.US,D,20240131,000000,1,1234.5,7|AAA.US,D,20240229,000000,1,1240.25,7"),
    "Nasdaq": ("Close/Last", "Date,Close/Last,Volume,Open|02/29/2024,$1240.25,5,$1|01/31/2024,$1234.5,5,$1"),
    "Alpha Vantage": ("5. adjusted close", "date,1. open,4. close,5. adjusted close|2024-02-29,1,2,1240.25|2024-01-31,1,2,1234.5"),
    "Google Sheets": ("Close", "Date,Close|1/31/2024 16:00:00,1234.5|2/29/2024 16:00:00,1240.25"),
    "Bank of England": ("XUDLUSS", "DATE,XUDLUSS|31 Jan 2024,1234.5|29 Feb 2024,1240.25"),
    "Bank of England, short years": ("Spot rate [a] XUDLUSS", '"Date","Spot rate     [a]    XUDLUSS"|"29 Feb 24","1240.25"|"31 Jan 24","1234.5"'),
    "Swiss National Bank": ("EUR1", '"CubeId";"devkum"|"PublishingDate";"2024-03-01 14:30"||"Date";"D0";"D1";"Value"|"2024-01";"M0";"EUR1";"1234.5"|"2024-01";"M0";"GBP1";"2.1"|"2024-02";"M0";"EUR1";"1240.25"|"2024-02";"M0";"GBP1";'),
    "ECB, SDMX": ("EXR.M.USD", "KEY,FREQ,CURRENCY,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS,UNIT_MULT|EXR.M.USD,M,USD,2024-01,1234.5,A,4,0|EXR.M.USD,M,USD,2024-02,1240.25,A,4,0"),
    "ECB, data portal": ("US dollar/Euro (EXR.D.USD)", '"DATE","TIME PERIOD","US dollar/Euro (EXR.D.USD)"|"2024-01-31","31 Jan 2024","1234.5"|"2024-02-29","29 Feb 2024","1240.25"'),
    "ECB, warehouse": ("EXR.M.USD", "Data Source in SDW: null|,EXR.M.USD|,ECB reference exchange rate|Collection:,Average|Period\\Unit:,[US dollar]|2024Feb,1240.25|2024Jan,1234.5"),
    "Bundesbank, English": ("BBK01.X", '"",BBK01.X,BBK01.X_FLAGS|"",Yields,|Decimals,2,|unit,PERCENT,|last update,2024-03-01 12:00:00,|2024-01,1234.5,|2024-02,1240.25,Provisional value|"",Comment on the series,'),
    "Federal Reserve H.15": ("RIF_N.B", '"Series Description","Market yield"|"Unit:","Percent:_Per_Year"|"Multiplier:","1"|"Unique Identifier: ","H15/RIF_N.B"|"Time Period","RIF_N.B"|2024-01-31,1234.5|2024-02-19,ND|2024-02-29,1240.25'),
    "FRED, text": ("VALUE", "Title:               3-Month Rate, Secondary Market|Date Range:          2024-01-31 to 2024-02-29|Last Updated:        2024-03-01 3:17 PM CST||DATE        VALUE|2024-01-31  1234.5|2024-02-19       .|2024-02-29  1240.25"),
    "FRED, vintages": ("value", "realtime_start,realtime_end,date,value|2024-03-01,2024-03-01,2024-01-31,1234.5|2024-03-01,2024-03-01,2024-02-29,1240.25"),
    "Bank of Canada": ("FXUSDCAD", '"TERMS AND CONDITIONS"|"see the site"||"SERIES"|"id","label","description"|"FXUSDCAD","USD/CAD","daily rate"||"OBSERVATIONS"|"date","FXUSDCAD"|"2024-01-31","1234.5"|"2024-02-29","1240.25"'),
    "Reserve Bank of Australia": ("FXRUSD", "F11.1  EXCHANGE RATES,,|Title,A$1=USD,Index|Frequency,Daily,Daily|Units,USD,Index|,,|Publication date,01-Mar-2024,01-Mar-2024|Series ID,FXRUSD,FXRTWI|31-Jan-2024,1234.5,61|29-Feb-2024,1240.25,62"),
    "Banque de France": ("EXR.D.USD", "Titre :;Dollar des Etats-Unis|Code série :;EXR.D.USD|Unité :;Dollar|Magnitude :;Unités (0)|Source :;BCE|29/02/2024;1240,25|04/02/2024;-|31/01/2024;1234,5"),
    "Japan's Ministry of Finance": ("1年", "国債金利情報,,(単位 : %)|基準日,1年,2年|R6.1.31,1234.5,-|R6.2.29,1240.25,0.1"),
    "Bloomberg, side by side": ("BBB Index", "AAA Index,,,BBB Index,|Date,PX_LAST,,Date,PX_LAST|1/30/2024,1,,1/31/2024,1234.5|1/31/2024,2,,2/29/2024,1240.25|2/29/2024,3,,,"),
    "Bloomberg, first table shorter": ("B", "Date,A,Date,B|2024-01-30,1,2024-01-31,1234.5|,,2024-02-29,1240.25"),
    "Bloomberg, one column of dates": ("AAA Index", "Start Date,1/1/2024,|End Date,,|,,|,AAA Index,BBB Index|,Last Price,Last Price|Dates,PX_LAST,PX_LAST|1/31/2024,1234.5,#N/A N/A|2/29/2024,1240.25,7"),
    "Datastream": ("TOTMKUS(RI)", "Start,01/01/2024|End,29/02/2024|Name,US-DS Market|Code,TOTMKUS(RI)|CURRENCY,U$|31/01/2024,1234.5|29/02/2024,1240.25"),
    "French library, text": ("Mkt-RF", "This file was created using the 202402 database.|Missing data are indicated by -99.99.||        Mkt-RF     SMB|202312  -99.99    1.00|202401  1234.5    1.00|202402 1240.25   -2.00||  Annual Factors|        Mkt-RF     SMB|  2023    3.00    1.00"),
    "French library, portfolios": ("Food", "  Average Value Weighted Returns -- Monthly|,Food ,Beer |202401,1234.5,1|202402,1240.25,2||  Average Equal Weighted Returns -- Monthly|,Food ,Beer |202401,5,1|202402,6,2"),
    "CRSP": ("10107", "PERMNO,date,PRC|10107,20240131,1234.5|10107,20240229,1240.25|14593,20240131,3|14593,20240229,4"),
    "Euronext": ("Close", '"Historical Data"|"From 2024-01-31 to 2024-02-29"|FR0000000000|Date;Open;High;Low;Last;Close;"Number of Shares";Turnover|29/02/2024;1;2;1;3;1240.25;5;6|31/01/2024;1;2;1;3;1234.5;5;6'),
    "a fund's page": ("NAV", "Fund report|31/03/2024||As Of,Currency,NAV,Shares Outstanding|29/Feb/2024,USD,1240.25,\"1,000,000\"|31/Jan/2024,USD,1234.5,\"1,000,000\"|Average,,1237.4,"),
    "Eurostat, dates across": ("DE", "geo,2023M12,2024M01,2024M02|DE,:,1234.5 p,1240.25|FR,1.5,2,3"),
    "Shiller": ("P", "Date,P,D|2024.01,1234.5,1|2024.02,1240.25,1"),
    "year and month": ("A", "Year,Month,A|2024,1,1234.5|2024,Feb,1240.25"),
    "Excel serial numbers": ("A", "Datum;A|45322;1234,5|45351;1240,25"),
    "eight digits, day first": ("A", "date,A|31012024,1234.5|29022024,1240.25"),
    "Unix times": ("close", "time,open,close|1706659200,1,1234.5|1709164800,1,1240.25"),
    "R without a corner": ("A", '"A" "B"|"2024-01-31" 1234.5 1|"2024-02-29" 1240.25 NA'),
    "pandas with its row numbers": ("A", ",date,A|0,2024-01-31,1234.5|1,2024-02-29,1240.25"),
    "Swiss apostrophes": ("A", "Datum;A|31. Januar 2024;CHF 1'234.50|29. Februar 2024;CHF 1\u2019240.25"),
    "French spaces": ("A", "Jour;A|mercredi 31 janvier 2024;1\u202f234,50 €|jeudi 29 févr. 2024;1\u00a0240,25 €"),
    "Spanish months": ("A", "Fecha;A|31 de enero de 2024;1.234,5|29 de febrero de 2024;1.240,25"),
    "lines wrapped in quotes": ("A", '"date,A"|"2024-01-31,1234.5"|"2024-02-29,1240.25"'),
    "a declared separator": ("A", "sep=;|date;A|2024-01-31;1234,5|2024-02-29;1240,25"),
    "a header repeated on a new page": ("A", "date,A|2024-01-31,1234.5|Page 2|date,A|2024-02-29,1240.25"),
    "units under the header": ("A", "date,A,B|,USD,EUR|2024-01-31,1234.5,1|2024-02-29,1240.25,2"),
    "numbers for names": ("7203", "date,7203,6758|2024-01-31,1234.5,1|2024-02-29,1240.25,2"),
    "Yahoo, pasted with its tooltips": ("Adj Close Adjusted close price adjusted for splits.", "Date\tOpen\tClose Close price adjusted for splits.\tAdj Close Adjusted close price adjusted for splits.|Feb 29, 2024\t1.5\t2\t1,240.25|Jan 31, 2024\t1.5\t2\t1,234.50"),
    "long form with Asian tickers": ("0700.HK", "date,ticker,price|2024-01-31,0700.HK,1234.5|2024-01-31,7203.T,1|2024-02-29,0700.HK,1240.25|2024-02-29,7203.T,2"),
    "an asset named like a calendar column": ("Data", "date,Data,Year,B|2024-01-31,1234.5,2024,1|2024-02-29,1240.25,2024,2"),
    "no header": ("column 2", "2024-01-31,1234.5|2024-02-29,1240.25"),
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(layout, tmp_path):
    name, text = LAYOUTS[layout]
    path = tmp_path / "file.csv"
    path.write_text(text.replace("|", "\n"), encoding="utf-8")
    table = read_table(path)
    series = table.frame[table.main[name]].dropna()
    assert {f"{date:%Y-%m-%d}": value for date, value in series.items()} == {
        "2024-01-31": 1234.5,
        "2024-02-29": 1240.25,
    }


@pytest.mark.parametrize(
    ("header", "main"),
    [
        ("SPY.Open,SPY.High,SPY.Close,SPY.Adjusted", ["SPY.Adjusted"]),
        ("High_AAA,Low_AAA,Close_AAA,Volume", ["Close_AAA"]),
        ("Open price EUR,High price EUR,Close price EUR,Volume", ["Close price EUR"]),
        ("Open,High,Close,Close adjusted for splits and for dividends", ["Close adjusted for splits and for dividends"]),
        ("ouv,haut,bas,clot", ["clot"]),
        ("US High,US Mid,US Low,US Value", ["US High", "US Mid", "US Low", "US Value"]),
        ("KEY,FUND,ID,B", ["KEY", "FUND", "ID", "B"]),
    ],
)  # fmt: skip
def test_main_columns(header, main, tmp_path):
    (tmp_path / "a.csv").write_text(f"date,{header}\n2024-01-31,1,2,3,4\n2024-02-29,1,2,3,4")
    assert list(read_table(tmp_path / "a.csv").main) == main


def test_the_adjusted_close_is_found_in_an_unknown_language(tmp_path):
    rng = np.random.default_rng(0)
    close = 100 * np.exp(rng.normal(0, 0.01, 200).cumsum())
    opening = np.r_[100, close[:-1]] * np.exp(rng.normal(0, 0.003, 200))
    columns = {
        "kifunguzi": opening,
        "juu": np.maximum(opening, close) * 1.002,
        "chini": np.minimum(opening, close) * 0.998,
        "kufunga": close,
        "kiasi": rng.integers(10**5, 10**6, 200),
    }
    frame = pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=200, name="tarehe"))
    frame.to_csv(tmp_path / "a.csv")
    assert list(read_table(tmp_path / "a.csv").main) == ["kufunga"]
    frame.assign(marekebisho=close * np.repeat([0.97, 1], 100)).to_csv(tmp_path / "b.csv")
    assert list(read_table(tmp_path / "b.csv").main) == ["marekebisho"]


def test_a_yield_curve_or_a_ticker_named_like_a_field_is_not_one_instrument(tmp_path):
    walk = np.random.default_rng(1).normal(0, 0.02, (200, 4)).cumsum(axis=0) / 10 + [5, 5.2, 5.4, 5.6]
    for names in (["2Y", "5Y", "10Y", "30Y"], ["VALUE", "GROWTH", "MON", "DAY"]):
        pd.DataFrame(walk, pd.bdate_range("2020-01-01", periods=200), names).to_csv(tmp_path / "a.csv")
        assert list(read_table(tmp_path / "a.csv").main) == names


REFUSED = [
    ("date,A|01/02/2024,1|01/03/2024,2", "line 2.*2024-02-01 as day/month.*2024-01-02 as month/day.*date_order"),
    ("date;A|2024-01-31;1,234|2024-02-29;1,240", "line 2.*1234 with a decimal point and 1.234 .*decimal to"),
    ("date;A|2024-01-31;1.234|2024-02-29;999", "1.234 with a decimal point and 1234"),
    ("date;A|2024-01-31;1,5|2024-02-29;2.5|2024-03-31;2,5", "line 3.*another decimal mark"),
    ("date,A|13/01/2024,1|14/01/2024,1|01/15/2024,2", "line 4.*not a date as day/month/year"),
    ("date,A|2024-01-31,1|2024-02-30,2", "line 3: '2024-02-30' is not a date"),
    ("date,A|2024-01-31,1|2024-0229,2|2024-03-31,3", "line 3: '2024-0229' is not a date"),
    ("date,A|2024-01-3x,1|2024-02-29,2|2024-03-31,3", "line 2: '2024-01-3x' is not a date"),
    ("date,A|2024-01-31,1|2024-02-29,2|2024-O3-31,3", "line 4: '2024-O3-31' is not a date"),
    ("date,A|2024-01-31,1|,2|2024-03-31,3", "line 3: there are numbers but no date"),
    ("date,A|2024-11-01,1|2024-12-01,2|13/01/2024,3|14/01/2024,3", "swapped day and month"),
    ("date,A|Jan 02,1|Jan 03,2|Jan 04,3", "without a year"),
    ("date,A|2024-01-31,1|2024-01-31,2", "lines 2 and 3: the date 2024-01-31 is duplicated"),
    ("date,A|2024-01-31,1|2024-02-29,1O2|2024-03-31,3", "line 3, column 'A': '1O2' is not a number"),
    ("date,A|2024-01-31,1.5|2024-02-29,inf", "'inf' is not a number"),
    ("date,A|2024-01-31,1.5|2024-02-29,#####", "is not a number"),
    ("date,A|2024-01-31,£1.20|2024-02-29,121p", "line 3.*another unit"),
    ("date,A|2024-01-31,999.5|2024-02-29,1,000.5", "line 3: there is a number in column 3"),
    ("date,A|2024-01-31,999,5|2024-02-29,998,5", "line 2: there is a number in column 3"),
    ("date,A,B|2024-01-31,1,2|2024-02-29,2|2024-03-31,1,2", "line 3: the row has 2 cells"),
    ('date,A|2024-01-31,"1|2024-02-29,2|2024-03-31,3', "line 2: a quotation mark is not closed"),
    ("date,A,A|2024-01-31,1,2", "two columns are named 'A'"),
    ("name,price|a,45322|b,45351", "no column of dates"),
    ("<!DOCTYPE html><html>Log in</html>", "web page"),
    ("", "empty"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "message"), REFUSED)
def test_refusal_names_the_file_and_the_cause(text, message, tmp_path):
    (tmp_path / "bad.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    with pytest.raises(InputError, match=f"bad.csv.*{message}"):
        read_series(tmp_path / "bad.csv")


def test_settings_decide_two_readings(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("date;A\n01/02/2024;1,234\n")
    for order, decimal, date, value in (
        ("dmy", "comma", "2024-02-01", 1.234),
        ("mdy", "point", "2024-01-02", 1234),
    ):
        frame = read_series(path, dialect=Dialect(date_order=order, decimal=decimal))
        assert frame["A"].to_dict() == {pd.Timestamp(date): value}


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y", "%d/%m/%y"])
def test_more_than_twelve_first_days_can_only_be_months(form, tmp_path):
    dates = pd.date_range("2020-01-01", periods=14, freq="MS")
    (tmp_path / "a.csv").write_text("date,A\n" + "".join(f"{date:{form}},1\n" for date in dates))
    assert list(read_series(tmp_path / "a.csv").index) == list(dates)


def test_what_is_left_out_is_noted(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("date,A\n2024-01-31,1\n2024-01-31,1\n# revised\n2024-02-29,2\nTotal,3\n")
    frame = read_series(path)
    assert list(frame["A"]) == [1, 2]
    assert [note.kind for note in frame.attrs["notes"]] == ["rows_skipped", "rows_skipped", "duplicate_dates"]
