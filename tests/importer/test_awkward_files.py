"""Files modelled on providers' own, with invented numbers."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import ipo_core
from ipo_core.errors import InputError
from ipo_core.importer.building.market import import_market
from ipo_core.importer.description import Description
from ipo_core.importer.folder import load_market
from ipo_core.importer.reader import read_table
from ipo_core.market.checks import STOPS, check_market
from ipo_core.market.ecb import ecb_rates
from ipo_flows.cli import app
from tests.support import market_of, tables


@pytest.fixture
def files(shared):
    return shared / "faults/files"


def imported(file, **changes):
    """`changes` go into the first asset; None removes a key."""
    given = yaml.safe_load(file.read_text())
    given["assets"][0] = {key: value for key, value in (given["assets"][0] | changes).items() if value}
    return import_market(Description.model_validate(given, context={"folder": file.parent}))


def written(folder, text, name="file.csv"):
    (folder / name).write_text(text.replace("|", "\n"))
    return folder / name


def test_every_file_is_shown_with_its_right_values(files):
    cases = pd.read_csv(files / "expected.csv")
    assert len(cases) == 17
    for case in cases.itertuples():
        shown = CliRunner().invoke(app, ["data", "show", str(files / case.file)])
        assert shown.exit_code == 0, (case.file, shown.exception)
        column = pd.read_csv(io.StringIO(shown.stdout), index_col=0)[case.column]
        assert column.count() == case.count, case.file
        assert pd.isna(case.date) or column[case.date] == case.value, case.file


def test_a_reused_ticker_is_never_joined(files):
    with pytest.raises(InputError, match="different securities: 10001, 10002"):
        imported(files / "crsp_ticker_reused.yaml")
    by_number, by_old_ticker = (
        imported(files / "crsp_ticker_reused.yaml", column=column) for column in ("10002 RET", "BBB RET")
    )
    assert by_number.tables["prices"].count().item() == 19
    assert by_number.tables["prices"].equals(by_old_ticker.tables["prices"])


@pytest.mark.parametrize("changes", [{}, {"column": None}, {"column": None, "values": None}])
def test_a_securitys_own_total_return_is_taken(files, changes):
    result = imported(files / "crsp_two_firms.yaml", **changes)
    assert result.tables["prices"]["AAA"].pct_change()["2021-05-31"] == pytest.approx(0.018906)
    assert ("values" in changes) == ("unadjusted 'PRC'" in str(result.record))


def test_another_securitys_column_is_never_suggested(files):
    for changes in ({"name": "AAB"}, {"name": "AAB", "column": None}, {"column": "RETX"}):
        with pytest.raises(InputError) as error:
            imported(files / "crsp_two_firms.yaml", **changes)
        assert "Did you mean" not in str(error.value).replace("Did you mean 'RET'", "")


def test_codes_for_missing_values_are_no_returns(files):
    assert imported(files / "french_no_title.yaml").tables["factors"]["BETA"].count() == 12
    assert imported(files / "french_no_title_asset.yaml").tables["prices"]["Beta"].min() > 50


def test_the_other_imports(files):
    assert imported(files / "nav_main_column.yaml").tables["prices"]["AAA"]["2023-03-07"] == 124.42
    rba = imported(files / "rba_range_in_other_column.yaml")
    assert rba.tables["rates"]["AUD"]["2023-03-07"] == 7.8 and "7.00 to 7.50" in str(rba.record)
    returns = imported(files / "returns_gap_before_start.yaml").tables["prices"]["AAA"].pct_change()
    assert returns["2021-10-31"] == pytest.approx(-0.028527)
    assert imported(files / "valet_pairs.yaml").tables["fx"]["CAD"]["2023-03-07"] == pytest.approx(1 / 1.3684)


def test_an_inverted_rate_is_found_although_no_asset_has_it(files):
    market = ipo_core.build_market(**imported(files / "fx_inverted_base_only.yaml").tables, base="USD")
    with pytest.raises(InputError, match="inverted"):
        check_market(market)


def test_a_price_of_a_hundred_yen_never_reaches_the_orders(files):
    frames = imported(files / "norges_unit_mult.yaml").tables

    def orders(scale, accept):
        market = ipo_core.build_market(**frames | {"fx": frames["fx"] * [scale, 1]}, base="USD")
        keys = {
            "data": {"base": "USD", "accept": accept},
            "strategies": [{"name": "s", "model": "equal_weight"}],
        }
        return ipo_core.run_rebalance(
            ipo_core.load_experiment(keys), files / "norges_unit_mult_book.csv", market=market
        )

    assert orders(1, []).decisions.wealth_before.item() == pytest.approx(2e5, rel=0.03)
    with pytest.raises(InputError, match="power of ten from the ECB's"):
        orders(100, [])
    with pytest.raises(InputError, match=r"the orders buy USD \d,\d{3},\d{3}, but the book holds 20"):
        orders(100, ["fx_scale"])


@pytest.mark.parametrize("factor", [10, 0.1, 1e4, 1e-6])
@pytest.mark.parametrize(("table", "name"), [("prices", "SYN_UK_EQ"), ("fx", "GBP")])
def test_any_power_of_ten_stops_those_who_use_it(table, name, factor):
    frames = tables(periods=40)
    frames[table].loc["2005-06-30":, name] *= factor
    strategy = {"name": "s", "model": "equal_weight"}

    def run(universe):
        keys = {"data": {"base": "USD"}, "strategies": [strategy | {"universe": universe}]}
        return ipo_core.run_backtest(ipo_core.load_experiment(keys), market=market_of(frames))

    with pytest.raises(InputError, match="unit_change"):
        run([])
    assert "unit_change" in set(run(["USD", "EUR"]).notes.kind)


@pytest.mark.parametrize("power", [-1, 1])
def test_an_inverted_price_of_a_hundred_is_found_too(power):
    frames, ecb = tables(periods=24), ecb_rates()
    days = frames["fx"].index.to_numpy().astype("datetime64[D]")
    dollars, yen = (ecb.known(ecb.names.index(name), days) for name in ("USD", "JPY"))
    frames["fx"]["JPY"] = (100 * dollars / yen) ** power
    assert "fx_scale" in {
        note.kind for note in check_market(ipo_core.build_market(**frames, base="USD"), STOPS)
    }


def test_a_code_in_a_table_of_rates_stops_a_study():
    frames = tables(periods=12)
    frames["rates"].iloc[3, 1] = -99.99
    with pytest.raises(InputError, match=r"the rate of EUR is -99\.99 on 2004-03-31"):
        check_market(market_of(frames))


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        ("date,A|1947:1,1.5|1947:2,2.5|1947:3,3.5|1947:4,4.5|1948:1,5.5", "A", {"1947-06-30": 2.5}),
        ("date,A|1901:09,1.5|1901:10,2.5|1901:11,3.5", "A", {"1901-10-31": 2.5}),
        (
            "Country,1999 [YR1999],2000 [YR2000],2001 [YR2001]|Oz,1.5,..,3.5|Narnia,4.5,5.5,6.5",
            "Oz",
            {"2001-12-31": 3.5},
        ),
        (
            "FREQ,TIME_PERIOD,OBS_VALUE|A,2020,9.5|M,2020-11,1.5|M,2020-12,2.5|Q,2020-Q4,7.5",
            "A OBS_VALUE",
            {"2020-12-31": 9.5},
        ),
        ("date,A,,|2020-01-31,1.5,,|2020-02-29,2.5,,77|2020-03-31,3.5,,", "A", {"2020-02-29": 2.5}),
        (
            "date,RET|2020-01-31,-66|2020-02-29,B|2020-03-31,0.01",
            "RET",
            {"2020-01-31": np.nan, "2020-02-29": np.nan},
        ),
        (
            "date,points|2020-01-31,-95.5|2020-02-29,-99.99|2020-03-31,-104.5",
            "points",
            {"2020-02-29": -99.99},
        ),
        (
            "date,ticker,isin,close|2020-01-31,X,A1,1.5|2020-02-29,X,B2,7.5|2020-01-31,Y,C3,2.5",
            "B2",
            {"2020-02-29": 7.5},
        ),
    ],
)
def test_forms(tmp_path, text, column, values):
    frame = read_table(written(tmp_path, text)).frame
    assert frame[column][list(values)].tolist() == pytest.approx(list(values.values()), nan_ok=True)


@pytest.mark.parametrize(
    ("header", "last", "main"),
    [
        ("Close,NAV", "2.1,2.2", "NAV"),
        ("NAV,Fund Return Series", "2.2,2.5", "Fund Return Series"),
        ("NAV,Adj Close", "2.1,2.2", "Adj Close"),
    ],
)
def test_a_total_return_or_a_nav_comes_before_a_price(tmp_path, header, last, main):
    assert list(
        read_table(written(tmp_path, f"date,{header}|2020-01-31,1.5,1.5|2020-02-29,{last}")).main
    ) == [main]


def test_a_ticker_that_names_a_field_takes_its_own_column(tmp_path):
    written(
        tmp_path, "date,CLOSE,LOW,A,B,C|" + "|".join(f"2020-0{m}-28,1.5,2.5,3.5,4.5,5.5" for m in range(1, 6))
    )
    text = "{assets: [{name: LOW, file: file.csv, currency: USD, class: equity}], constant_rates: {USD: 1}}"
    assert imported(written(tmp_path, text, "sources.yaml")).tables["prices"]["LOW"].iloc[0] == 2.5


def test_a_market_is_refused_only_for_the_columns_that_it_uses(tmp_path):
    written(tmp_path, "date,A,B|2020-01-31,1.5,n.b.?|2020-02-29,2.5,1.5|2020-03-31,3.5,2.5", "prices.csv")
    written(tmp_path, "date,USD,NOK|2020-01-31,1.5,1 to 2|2020-02-29,1.5,2", "rates.csv")
    written(tmp_path, "asset,currency,class|A,USD,equity", "assets.csv")
    assert [note.kind for note in load_market(tmp_path, "USD").notes].count("cells_left_out") == 2
    written(tmp_path, "asset,currency,class|A,USD,equity|B,USD,equity", "assets.csv")
    with pytest.raises(InputError, match=r"prices\.csv, line 2, column 'B'"):
        load_market(tmp_path, "USD")


def test_what_lies_before_start_refuses_no_import(tmp_path):
    written(
        tmp_path,
        "date,A|2020-01-31,oops|2020-02-29,-1|" + "|".join(f"2020-0{m}-30,{m}.5" for m in range(3, 8)),
    )
    text = "assets: [{name: A, file: file.csv, currency: USD, class: equity}]|constant_rates: {USD: 1}"
    text += "|start: %s"
    assert (
        imported(written(tmp_path, text % "2020-03-01", "sources.yaml")).tables["prices"]["A"].iloc[0] == 3.5
    )
    for start, says in (("2020-01-01", "oops"), ("2020-02-01", "not positive")):
        with pytest.raises(InputError, match=says):
            imported(written(tmp_path, text % start, "sources.yaml"))


def test_an_xml_workbook_with_skipped_cells_and_percent(tmp_path):
    def row(*cells):
        return (
            "<Row>"
            + "".join(
                f'<Cell {more}><Data ss:Type="{kind}">{text}</Data></Cell>' for kind, text, more in cells
            )
            + "</Row>"
        )

    space = "urn:schemas-microsoft-com:office:spreadsheet"
    rows = row(*(("String", name, "") for name in ("Date", "S&P", "B"))) + "".join(
        row(
            ("DateTime", f"2020-0{m}-28T00:00:00.000", ""), ("Number", "0.052", 'ss:Index="3" ss:StyleID="p"')
        )
        for m in (1, 2)
    )
    book = (
        f'<?xml version="1.0"?>%s<Workbook xmlns="{space}" xmlns:ss="{space}"><Styles><Style ss:ID="p">'
        f'<NumberFormat ss:Format="Percent"/></Style></Styles><Worksheet ss:Name="x"><Table>{rows}</Table>'
        "</Worksheet></Workbook>"
    )
    frame = read_table(written(tmp_path, book % "", "fund.xls"), percent=True).frame
    assert frame["B"].tolist() == [5.2, 5.2] and frame["S&P"].isna().all()
    with pytest.raises(InputError, match="damaged"):
        read_table(written(tmp_path, book % '<!DOCTYPE x [<!ENTITY a "b">]>', "fund.xls"))


@pytest.mark.parametrize("style", ["0.000", "0.0%"])
def test_a_workbook_keeps_its_number_format_and_its_gaps(tmp_path, style):
    book = openpyxl.Workbook()
    book.active.append([])
    book.active.append([None, "date", "A", "B"])
    for at, day in enumerate(pd.date_range("2020-01-01", periods=30).to_pydatetime()):
        book.active.append([None, day, 1.234 + at, [None, "#N/A", 7][at % 3]])
        book.active.cell(at + 3, 3).number_format = style
    book.save(tmp_path / "book.xlsx")
    frame = read_table(tmp_path / "book.xlsx", percent=True).frame
    assert frame["A"].iloc[0] == pytest.approx(123.4 if "%" in style else 1.234)
    assert frame["B"].dropna().tolist() == [7] * 10


@pytest.mark.parametrize(
    "size", [{"amount": 6}, {"units": "Amount", "price": "Closing"}, {"amount": 6, "units": 3, "price": 4}]
)
def test_a_brokers_export_through_a_mapping(files, size):
    names = [f"F{at}" for at in range(18)]
    prices = pd.DataFrame(100.0, pd.date_range("2020-01-31", periods=3, freq="ME"), names)
    assets = pd.DataFrame(
        {"asset": names, "currency": "USD", "class": "equity", "isin": [f"XX{at:010}" for at in range(18)]}
    )
    market = market_of(
        {"prices": prices, "assets": assets, "rates": pd.DataFrame({"USD": 1.0}, prices.index)}
    )

    def orders(**keys):
        study = {"data": {"base": "USD"}, "strategies": [{"name": "s", "model": "equal_weight"}], **keys}
        return ipo_core.run_rebalance(
            ipo_core.load_experiment(study), files / "holdings_broker.csv", market=market
        )

    result = orders(holdings={"columns": {"name": "Symbol/ISIN", "currency": "Local value", **size}})
    total = pd.read_csv(files / "holdings_broker.csv", decimal=",").iloc[:, 5].sum()
    assert result.decisions.wealth_before.item() == pytest.approx(total)
    with pytest.raises(InputError, match=r"kind, name, amount.*holdings\.columns"):
        orders()
    with pytest.raises(InputError, match="units times the price"):
        orders(holdings={"columns": {"name": 2, "amount": "Value in CHF", "units": 3, "price": 4}})


@pytest.mark.parametrize(("stored", "read"), [(1.234, 1.234), (1.5e-05, 1.5e-05), (7, 7)])
def test_a_workbooks_stored_numbers_are_exact_beside_text_with_decimal_commas(tmp_path, stored, read):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("declares no size")
    for row in (["date", "A", "B"], ["2020-01-31", stored, "1,5"], ["2020-02-29", 2.345, "2,345"]):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read_table(tmp_path / "book.xlsx").frame.to_dict("list") == {"A": [read, 2.345], "B": [1.5, 2.345]}
