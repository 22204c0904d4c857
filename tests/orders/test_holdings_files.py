"""Synthetic files in the layouts of brokers' exports, and the ways in which a figure is off by a factor."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ipo_core import load_experiment
from ipo_core.errors import InputError
from ipo_core.market.spreadsheet import csv_text
from ipo_core.orders.export import HoldingsFormat
from ipo_core.orders.holdings import COLUMNS, read_holdings
from ipo_core.runs.real_book import read_book
from tests.importer.test_bad_files import mutated
from tests.support import experiment, market_of

TODAY = dt.date(2024, 1, 25)
ASSETS = {
    "AAA": "USD equity",
    "BBB": "USD equity",
    "BILL": "USD bond",
    "JP": "JPY equity",
    "JGB": "JPY bond",
    "CA": "CAD equity",
    "UK": "GBP equity",
    "NA": "USD equity",
    "0700": "USD equity",
}
DOLLARS = {"JPY": 0.008, "CAD": 0.75, "GBP": 1.25, "EUR": 1.1}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Reads a text, in which a bar ends a line, with these `holdings` settings."""
    path, days = (
        tmp_path_factory.mktemp("holdings") / "book.csv",
        pd.date_range("2023-10-31", periods=3, freq="ME"),
    )
    assets = pd.DataFrame(
        [(name, *text.split()) for name, text in ASSETS.items()], columns=["asset", "currency", "class"]
    )
    frames = {
        "prices": pd.DataFrame(100.0, days, list(ASSETS)),
        "assets": assets,
        "fx": pd.DataFrame(DOLLARS, days),
        "rates": pd.DataFrame(1.0, days, ["USD", *DOLLARS]),
    }
    path.write_text("kind,name,amount\ncash,USD,1\n")
    study = experiment("equal_weight", None, data={"base": "USD", "accept": ["fx_inverted", "fx_scale"]})
    dates = replace(
        read_book("rebalance", study, path, today=None, market=market_of(frames)).dates, today=TODAY
    )

    def read(text, columns=None, saved_as="utf-8", **keys):
        path.write_text(text.replace("|", "\n") + "\n", encoding=saved_as)
        book, notes = read_holdings(path, dates, layout=HoldingsFormat(columns=columns or {}, **keys))
        names = [*dates.market.universe.assets, *dates.market.currencies]
        held = {
            name: amount for name, amount in zip(names, [*book.assets, *book.cash], strict=True) if amount
        }
        return held, book, notes

    return read


VALUE = {"name": "Symbol", "amount": "Value"}
UNITS = {"name": "Symbol", "units": "Quantity", "price": "Price"}
BOTH = VALUE | UNITS
HEAD = "Symbol,Quantity,Price,Value|"
ROWS = "AAA,10,100,1000|BBB,20,25,500|"
BOOK = {"AAA": 1000, "BBB": 500, "USD": 250}
# The text, its columns, other settings, and what the notes must name.
LAYOUTS = {
    "titles, cash in words and a total": (
        '"Positions for account ...123 as of 04:15 PM ET, 2024/01/24"||"Symbol","Quantity","Price","Value",|'
        '"AAA","10","$100.00","$1,000.00",|"BBB","20","$25.00","$500.00",|'
        '"Cash & Cash Investments","--","--","$250.00",|"Account Total","--","--","$1,750.00",',
        BOTH, {}, "Account Total",
    ),
    "two accounts with a total each": (
        f"Individual|{HEAD}AAA,10,100,1000|USD,,,250|Account Total,,,1250||Pension plan|{HEAD}BBB,20,25,500|"
        "Account Total,,,500|Grand Total,,,1750",
        UNITS, {}, "Grand Total",
    ),
    "an empty last cell and a disclaimer": (
        "Account,Symbol,Quantity,Price,Value|Z1,CORE**,,,$275.00,|Z1,AAA,10,$100.00,$1000.00,|"
        'Z1,BBB,20,$25.00,$500.00,|Pending Activity,,,,-$25.00||"These figures are no advice, or offer."||'
        "Date downloaded 01/24/2024, at the close of the day",
        BOTH, {"names": {"CORE**": "USD", "Pending Activity": "USD"}}, "These figures",
    ),
    "positions above trades with the same columns": (
        "Account,Symbol,Quantity,Price,Value,|1,AAA,10,100,1000,||2,BBB,20,25,500,|2,USD,250,1,250,|||"
        "Account,Trade Date,Transaction Type,Symbol,Quantity,Price,Net Amount,|"
        "1,2024-01-02,Buy,AAA,5,90,-450,",
        UNITS, {}, "lines 8 to 9",
    ),
    "an activity statement with lots": (
        "Statement,Header,Field Name,Field Value|Statement,Data,Title,Activity Statement|"
        "Open Positions,Header,DataDiscriminator,Currency,Symbol,Quantity,Mult,Price,Value|"
        "Open Positions,Data,Summary,USD,AAA,10,1,100,1000|Open Positions,Data,Lot,USD,AAA,4,1,100,400|"
        "Open Positions,Data,Lot,USD,AAA,6,1,100,600|Open Positions,Data,Summary,USD,BBB,20,1,25,500|"
        "Open Positions,Data,Summary,USD,USD,250,1,1,250|Open Positions,Total,,USD,,,,,1750|"
        "Open Positions,Total,,EUR,,,,,1590.91|"
        "Trades,Header,DataDiscriminator,Currency,Symbol,Quantity,T. Price,Price,Proceeds|"
        "Trades,Data,Order,USD,AAA,6,90,100,-540",
        UNITS, {}, "as lots",
    ),
    "one section of many": (
        "BOF,U1,Report,2|BOS,PERF|Symbol,Description,Quantity,Gain|" + "T1,Thing,1,2.5|" * 120
        + f"EOS,PERF,120,300|BOS,HELD|{HEAD}{ROWS}USD,,,250|EOS,HELD,3,1750|EOF,U1",
        VALUE, {}, "lines 3 to 123",
    ),
    "chosen sections": (
        f"Long|{HEAD}{ROWS}Watched|Symbol,Value|CA,9|Cash|Symbol,Bank,Value|USD,First,250",
        VALUE, {"sections": ["long", "Bank"]}, "lines 6 to 7",
    ),
    "cash without an identifier or units": (
        'Product,ISIN,Number,Close,Local value,,Value in EUR|CASH & CASH FUND (USD),,,,USD,"250,00","227,27"|'
        'ALPHA,AAA,10,"100,00",USD,"1000,00","909,09"|BETA,BBB,20,"25,00",USD,"500,00","454,55"',
        {"name": "ISIN", "units": "Number", "price": "Close", "currency": 5}, {}, "",
    ),
    "groups with subtotals, above and below": (
        f"{HEAD}Equities total,,,1500|{ROWS}Cash|Cash,,,$250|Subtotal,,,250|,,,1750",
        VALUE, {}, "Subtotal",
    ),
    "columns by number, below a title": (
        f"Depot,Jane Doe,Main Street,Springfield||{HEAD}{ROWS}USD,,,250|Source: the bank",
        {"name": 1, "amount": 4}, {}, "Depot",
    ),
    "a row skipped by name, and faults in other columns": (
        "Symbol,Value,Gain,Gain|AAA,1000,oops,1.5|BBB,500,\"2,5\",|USD,250,2.5,|WARRANT,n.q.,,",
        VALUE, {"names": {"warrant": "skip"}}, "WARRANT",
    ),
    "a row of units, and a spreadsheet's sum of every column": (
        f"{HEAD},-,$,$|{ROWS}USD,0,,250|Total,30,125,1750", UNITS, {}, "Total",
    ),
    "the own form": (
        "Our book|kind,name,amount|asset,AAA,1000|asset,BBB,500|# asset,CA,7|cash,USD,250|Total,,1750||"
        "Checked by the back office",
        {}, {}, "Total",
    ),
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    text, columns, keys, recorded = LAYOUTS[layout]
    held, _, notes = read(text, columns, **keys)
    assert held == BOOK
    assert recorded in " ".join(note.message for note in notes)
    assert {note.kind for note in notes} <= {"rows_skipped"}


def test_a_table_of_cash_that_is_left_out_is_grave(read):
    held, _, notes = read(f"{HEAD}{ROWS}|Currency,Description,Ending Cash|USD,Main,250", VALUE)
    assert "USD" not in held and [note.kind for note in notes] == ["doubtful_holding"]


# The text, its columns, other settings, and the one holding's amount and price of a unit.
READINGS = [
    (f"{HEAD}BILL,3000,98.50,2955", UNITS, {}, 2955, 0.985),
    (f"{HEAD}BILL,3000,98.50,2955", BOTH, {}, 2955, 0.985),
    (f"{HEAD}BILL,3000,98.50,2955", VALUE | {"price": "Price"}, {}, 2955, 0.985),
    (f"{HEAD}BILL,30,98.50,2955", UNITS, {}, 2955, 98.5),
    (f"{HEAD}JGB,1000000,101.5,8120", UNITS, {}, 1015000, 1.015),  # the value is in dollars
    ("Symbol,Quantity,Price|BILL,3000,98.5%", UNITS, {}, 2955, 0.985),
    ("Symbol,Quantity,Price %|BILL,3000,98.5", UNITS | {"price": 3}, {}, 2955, 0.985),
    ("Symbol,Quantity,Price|BILL,3000,98.5", UNITS, {"price_per": {"bond": 100}}, 2955, 0.985),
    ("Symbol,Quantity,Price|BILL,30,98.5", UNITS, {"price_per": {"BILL": 1, "bond": 100}}, 2955, 98.5),
    ("Symbol,Quantity,Price|JP,50000,12000", UNITS, {"price_per": {"JP": 10000}}, 60000, 1.2),
    ("kind,name,amount,price|asset,BILL,2955,98.5%", {}, {}, 2955, 0.985),
    ("Symbol,Quantity,Price|UK,10,850p", UNITS, {}, 85, 8.5),
    ("Symbol,Quantity,Price (GBX)|UK,10,850", UNITS | {"price": 3}, {}, 85, 8.5),
    ("Symbol,Quantity,Price,Currency|UK,10,850,gbx", UNITS, {}, 85, 8.5),
    (f"{HEAD}UK,10,850,85", BOTH, {}, 85, 8.5),
    ('Symbol,Value|JP,"$1,000.00"', VALUE, {"currency": "USD"}, 125000, np.nan),
    (f"{HEAD}JP,100,1260,1000", BOTH, {"currency": "USD"}, 126000, 1260),
    (f"{HEAD}JP,100,10,1000", BOTH, {"currency": "USD"}, 125000, 1250),
    (f"{HEAD}JGB,1000000,101.5,8120", BOTH, {"currency": "USD"}, 1015000, 1.015),
    ("Symbol,MtM|AAA,40", VALUE | {"amount": 2}, {}, 40, np.nan),
    ("Symbol,Value|CA,C$40", VALUE, {}, 40, np.nan),
    ("Symbol,Value,Currency|CA,$40,CAD", VALUE, {}, 40, np.nan),
]


@pytest.mark.parametrize(("text", "columns", "keys", "amount", "price"), READINGS)
def test_units_times_price_is_the_amount_in_the_own_currency(read, text, columns, keys, amount, price):
    held, book, notes = read(text, columns, **keys)
    assert list(held.values()) == pytest.approx([amount])
    assert book.prices[book.assets != 0] == pytest.approx([price], nan_ok=True)
    assert [note.kind for note in notes] == ["holdings_converted"] * ("currency" in keys)


def test_a_forward_of_an_export_is_its_units_and_never_its_value(read):
    text = "Type,Symbol,Quantity,Value,Rate|Cash,USD,,900,|FX,EURUSD,-500,12,1.1"
    columns, kinds = VALUE | {"kind": "Type", "units": "Quantity", "rate": "Rate"}, {"FX": "forward"}
    assert read(text, columns, kinds=kinds, currency="USD")[1].forwards[0].amount == -500
    with pytest.raises(InputError, match=r"line 3: the units are -500\.00, but `amount` is 12"):
        read(text, columns, kinds=kinds)


def test_damaged_exports_are_read_or_refused_but_never_crash(read):
    rng, refused = np.random.default_rng(0), 0
    for text, columns, keys, _ in [*LAYOUTS.values()] * 15:
        try:
            read(mutated(text[-600:].encode(), rng).decode(errors="replace"), columns, **keys)
        except InputError as error:
            assert "book.csv" in str(error)
            refused += 1
    assert 0 < refused < 15 * len(LAYOUTS)


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16"])
def test_an_export_has_its_own_encoding(read, encoding):
    export = ("Název;Částka|Česká;1,5", {"name": "Název", "amount": "Částka"}, encoding)
    assert read(*export, names={"Česká": "AAA"}, encoding=encoding)[0] == {"AAA": 1.5}
    with pytest.raises(InputError, match=r"book.csv, line 1 is not text in UTF-8.*set holdings.encoding"):
        read(*export, names={"Česká": "AAA"})


def test_each_cell_may_carry_its_own_currency(read):
    assert read("Symbol,Value|AAA,USD 5.5|JP,¥700|EUR,€3", VALUE)[0] == {"AAA": 5.5, "JP": 700, "EUR": 3}


REFUSED = [
    ("Symbol,Quantity,Price|BILL,3000,98.5", UNITS, "line 2.*in percent.*price_per"),
    ("Symbol,Value,Price|BILL,2955,98.5", VALUE | {"price": 3}, "in percent"),
    ("Symbol,Quantity,Price,Face Value|BILL,3000,98.5,3000", UNITS, "in percent"),
    ("Symbol,Nominal,Price|AAA,3000,98.5", UNITS | {"units": 2}, "in percent"),
    (f"{HEAD}AAA,2,6,1200", UNITS, "do not give the line's value"),
    (f"{HEAD}AAA,2,6,-12", UNITS, "do not give the line's value"),
    ("Symbol,Quantity,Price,Mult|AAA,2,6,100", UNITS, "price_per"),
    ('Symbol,Value|JP,"$1,000.00"', VALUE, r"marked \$, but must be in JPY.*holdings.currency"),
    ("kind,name,amount|cash,EUR,£5", {}, "marked £"),
    ("Symbol,Value|CA,$40", VALUE, "may mean CAD or USD"),
    ("Symbol,Value|AAA,A$40", VALUE, "marked A"),
    ("Symbol,Quantity,Price|JP,5,$40", UNITS, "price of JP must be in JPY"),
    ("Symbol,Value in CHF|AAA,40", VALUE | {"amount": 2}, "marked CHF"),
    ("Symbol,PositionValueInBase|JP,40", VALUE | {"amount": 2}, "marked USD"),
    ("Symbol,Value|,USD|JP,40", VALUE, "marked USD"),
    ("Symbol,Value,Currency|JP,40,USD", VALUE, "must be in JPY, not USD"),
    ("Symbol,Value ($000)|AAA,40", VALUE | {"amount": 2}, "thousands"),
    ("Symbol,Value|AAA,40%", VALUE, "not its weight"),
    ("Symbol,Value,Side|AAA,40,Short", VALUE, "Make it negative"),
    ("Symbol,Quantity,Value|AAA,-4,40", VALUE | {"units": 2}, "opposite signs"),
    (f"{HEAD}EUR,1000,1.1,1100", BOTH, "must be in EUR"),
    ("Symbol,Quantity,Price|USD,10,100", UNITS, "`amount` is empty"),
    (f"{HEAD}{ROWS}Total,,,1900", VALUE, "line 4.*a position may be missing"),
    (f"{HEAD}{ROWS}JP,,,9|Total Return Fund,,,700", VALUE, "line 5.*a position may be missing"),
    (f"{HEAD}{ROWS}JP,,,9|TOTAL,7,,700", VALUE, "line 5.*a position may be missing"),
    (f"{HEAD}{ROWS}CCC,,,1500", VALUE, "line 4: 'CCC' is not an asset"),
    (f"{HEAD}{ROWS}|CCC,,,", VALUE, "line 5: 'CCC' is not an asset"),
    (f"{HEAD}{ROWS},,,70", VALUE, "line 4: the line has no name"),
    (f"{HEAD}{ROWS}|CA,,,tbd|JP,,,5", VALUE, "line 5: 'tbd' in `amount` is not a number"),
    (f"{HEAD}{ROWS}|Type,Account|CA,1,2,2", VALUE, "line 6: this looks like a position"),
    ("Name,Symbol,Value|Alpha,AAA,5|Private loan to a firm,,70", VALUE, "line 3.*'Private loan to a firm'"),
    (f"{HEAD}{ROWS}|Symbol,Value|CA,9", VALUE, "lines 1, 5.*several tables"),
    ("Symbol,Value,Memo|AAA,1,000.00,|BBB,5.00,", VALUE, "line 2.*more cells"),
    ("Symbol,Value,Memo|AAA,1,250.00,", VALUE, "line 2.*more cells"),
    (f"{HEAD}AAA,0,5,70", UNITS, "a value but no units"),
    ("Symbol,Value,Value|AAA,1,2", VALUE, "two columns are named 'Value'"),
    (ROWS, {"name": 1, "amount": 4}, "no header"),
    ("Symbol,Value,ReportDate|AAA,1,20240123|AAA,1,20240124", VALUE, "line 3.*one day"),
    ("kind,name,amount,date|asset,AAA,1,2024-01-23|cash,USD,1,2024-01-24", {}, "line 3.*one day"),
    ("kind,name,amount,rate,value_date|forward,EURUSD,-5,1.1,2024-01-24", {}, "settled on 2024-01-24"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "columns", "message"), REFUSED)
def test_what_is_in_doubt_is_refused(read, text, columns, message):
    with pytest.raises(InputError, match=rf"book\.csv.*{message}"):
        read(text, columns)


def test_a_declared_percent_price_is_refused_if_the_value_shows_otherwise(read):
    with pytest.raises(InputError, match="do not give the line's value"):
        read(f"{HEAD}BILL,30,98.5,2955", UNITS, price_per={"bond": 100})


def test_the_date_may_be_mapped_and_given_once(read):
    text = "Symbol,Value,Day|AAA,1,|BBB,2,24.01.2024"
    assert read(text, VALUE | {"date": "Day"})[1].date == dt.date(2024, 1, 24)
    assert read(text, VALUE)[1].date is None


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"encoding": "utf-16"},
        {"columns": UNITS, "currency": "USD", "price_per": {"bond": 100}, "names": {"AAA": "skip"}},
    ],
)
def test_the_written_form_reads_back_exactly_whatever_the_settings(read, keys):
    amounts = 10 ** np.random.default_rng(0).uniform(-6, 17, len(ASSETS))
    prices = np.array([1.234, np.nan, 0.985, 1234.0, 98.5, 1 / 3, 9000.0, 5.0, 7.0])
    assets = pd.DataFrame({"kind": "asset", "name": list(ASSETS), "amount": amounts, "price": prices})
    assets["currency"] = [text[:3] for text in ASSETS.values()]
    assets["price_currency"] = assets.currency.where(assets.price > 0)
    others = [
        {"kind": "cash", "name": "EUR", "amount": -1.234, "currency": "EUR", "lot": 1000.0},
        {"kind": "forward", "name": "USDJPY", "amount": -1e6 / 3, "rate": 125.125, "value_date": TODAY},
    ]
    table = pd.concat([assets, pd.DataFrame(others)]).assign(date=TODAY).reindex(columns=COLUMNS)
    held, book, notes = read(csv_text(table), **keys)
    assert held == dict(zip(ASSETS, amounts, strict=True)) | {"EUR": -1.234}
    np.testing.assert_array_equal(book.prices, prices)
    assert book.forwards[0][2:5] == (-1e6 / 3, 125.125, TODAY)
    assert book.date == TODAY and notes == ()


@pytest.mark.parametrize(
    ("case", "wealth"),
    [
        ("bond-percent-price-100x", 8000),
        ("holdings-cash-without-isin", 2000),
        ("holdings-footer-refused", 2000),
        ("holdings-section-not-found", 1500),
        ("holdings-total-row", 2000),
    ],
)
def test_the_shared_exports(shared, case, wealth):
    folder = shared / "faults/orders" / case
    plan = read_book("rebalance", load_experiment(folder / "study.yaml"), folder / "book.csv", today=None)
    assert plan.statement.wealth(plan.dates.market) == pytest.approx(wealth)
