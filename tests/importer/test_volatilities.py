"""volatilities.csv as users save it, its checks, and its import. Every number here is synthetic."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_core.experiment.validation import settings_from
from ipo_core.importer.building.market import import_market
from ipo_core.importer.description import Description
from ipo_core.importer.folder import load_market
from ipo_core.market.checks import check_market
from tests.support import experiment, legs, market_of, tables, with_smiles

FRAMES = with_smiles(tables(periods=90))
QUOTES = FRAMES["volatilities"].round(4)


def saved(folder, quotes, **keys):
    for name, table in FRAMES.items():
        table.to_csv(folder / f"{name}.csv", index=name != "assets")
    quotes.to_csv(folder / "volatilities.csv", **keys)
    return load_market(folder, "USD")


def bloomberg(name):
    pair, tenor, quote = name.split()
    return f"{pair}{'V' if quote == 'ATM' else quote[2:] + quote[0]}{tenor} BGN Curncy"


@pytest.mark.parametrize(
    ("quotes", "keys"),
    [
        (QUOTES.rename(columns=str.lower).iloc[::-1, ::-1], {"sep": ";", "decimal": ","}),
        (QUOTES.rename(columns=bloomberg), {"date_format": "%d.%m.%Y"}),
        (QUOTES.rename(columns=lambda name: f"{name[:3]}/{name[3:]}".replace("RR25", "25D RR")), {}),
        (QUOTES.rename(columns=lambda name: name.replace("1Y", "12M").replace(" ", "_")), {}),
        (QUOTES.map("{}%".format), {}),
    ],
)
def test_any_spelling_gives_the_same_quotes(tmp_path, quotes, keys):
    clean, found = saved(tmp_path, QUOTES).volatilities, saved(tmp_path, quotes, **keys).volatilities
    assert found.columns == clean.columns and found.points == pytest.approx(clean.points, rel=1e-14)


@pytest.mark.parametrize(
    ("renamed", "message"),
    [
        ({"USDJPY 1M RR25": "JPYUSD 1M RR25"}, "sign in doubt. Name it USDJPY"),
        ({"EURUSD 1M ATM": "EURUSD 2M ATM"}, "needs a column 'EURUSD 1M ATM'"),
        ({"EURUSD 3M ATM": "EURUSD 12M ATM"}, "are one quote"),
    ],
)
def test_doubtful_columns_are_refused(tmp_path, renamed, message):
    with pytest.raises(InputError, match=f"volatilities.csv.*{message}"):
        saved(tmp_path, QUOTES.rename(columns=renamed))


def changed(quotes, like, factor, rows=slice(None)):
    quotes = quotes.copy()
    quotes.iloc[rows, quotes.columns.str.contains(like)] *= factor
    return quotes


FAULTS = [
    ("USDJPY", 0.01, slice(None), "volatility_scale"),
    ("USDJPY", 0.01, slice(-5, None), "volatility_scale"),
    ("USDJPY", 100, slice(None), "volatility_scale"),
    ("USDJPY 1M RR25", 0.01, slice(None), "volatility_scale"),
    ("USDJPY 1M RR", -1, slice(None), "risk_reversal_sign"),
    ("USDJPY 1M RR10", -1, slice(None), "risk_reversal_sign"),
]


@pytest.mark.parametrize(("like", "factor", "rows", "kind"), FAULTS)
def test_wrong_units_and_signs_stop_what_uses_them(like, factor, rows, kind):
    market = market_of(FRAMES | {"volatilities": changed(QUOTES, like, factor, rows)})

    def run(*given):
        return ipo_core.run_backtest(experiment("equal_weight", None, options=legs(*given)), market=market)

    assert kind in set(run(("put", "25D", 1, "EUR")).notes.kind)
    with pytest.raises(InputError, match=f"(?s)USDJPY.*accept: \\[{kind}"):
        run(("put", "ATM", 1))


def test_real_quotes_pass_and_each_pairs_wrong_sign_is_found(shared):
    frames = {name: pd.read_csv(shared / f"data/g8-full/{name}.csv") for name in FRAMES}
    quotes = frames["volatilities"].set_index("date")
    for pair in [None, *{name[:6] for name in quotes}]:
        own = changed(quotes, f"{pair} 1M RR", -1) if pair else quotes
        notes = ipo_core.build_market(**frames | {"volatilities": own}, base="USD").notes
        assert [note.kind for note in notes if "volatilities" in note.message] == [
            "risk_reversal_sign"
        ] * 2 * bool(pair)


def test_a_pegs_low_volatility_is_no_fault():
    fx = FRAMES["fx"].assign(EUR=1 + 0.001 * np.random.default_rng(0).standard_normal(len(QUOTES)))
    check_market(market_of(FRAMES | {"fx": fx, "volatilities": QUOTES[["EURUSD 1M ATM"]] / 20}))


def test_import_takes_decimals_other_signs_and_futures(tmp_path):
    saved(tmp_path, QUOTES)
    own = QUOTES.filter(like="EURUSD 1M").rename(columns=lambda name: f"{name[10:]} mid") / 100
    changed(own, "RR", -1).assign(**{"ATM bid": 0.01}).to_csv(tmp_path / "broker.csv")
    asset = {"file": "prices.csv", "currency": "EUR", "class": "equity"}
    given = {
        "assets": [{"name": "SYN_EU_EQ", "instrument": "future", "multiplier": 10, **asset}],
        "fx": {"file": "fx.csv", "column": "EUR", "pair": "EURUSD"},
        "constant_rates": {"EUR": 1, "USD": 2},
        "volatilities": [
            {
                "file": "broker.csv",
                "pair": "EURUSD",
                "tenor": "1M",
                "unit": "decimal",
                "risk_reversals": "put_less_call",
            },
            {"file": "volatilities.csv", "column": "EURUSD 3M ATM", "quote": "EURUSD 3M ATM"},
        ],
    }
    for sources in (given["assets"], [given["fx"]], given["volatilities"]):
        for source in sources:
            source["file"] = str(tmp_path / source["file"])
    found = import_market(settings_from(Description, given, None)).tables
    wanted = QUOTES.filter(regex="EURUSD [13]M")
    assert found["volatilities"][wanted.columns].to_numpy() == pytest.approx(wanted.to_numpy(), abs=1e-12)
    assert ipo_core.build_market(**found, base="USD").universe.futures.all()
