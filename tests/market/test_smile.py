"""Black's formula and the smile, against published figures and QuantLib."""

import json

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from ipo_core.errors import InputError
from ipo_core.importer.folder import load_market
from ipo_core.market.assembly import quoted_as
from ipo_core.market.volatility.black import DeltaConvention, black
from ipo_core.market.volatility.settings import Quoting
from ipo_core.market.volatility.smile import (
    Smile,
    pillar_deltas,
    pillar_volatilities,
    smile_strangles,
    stretch_for,
)
from ipo_core.market.volatility.surface import at_tenor
from tests.support import market_of, tables

FRAMES = tables(periods=60)
WINGS = np.array([0.1, 0.25])


def case(shared, name):
    return json.loads((shared / "cases" / f"{name}.json").read_text())


def convention(discount=1.0, adjusted=False, forward=False):
    return DeltaConvention(np.array([discount]), np.array([adjusted]), np.array([forward]))


def terms(given, years):
    """The forward, and the discount factors of the domestic and the foreign currency."""
    domestic, foreign = (np.exp(-given[f"{side}_rate"] * years) for side in ("domestic", "foreign"))
    return given["spot"] * foreign / domestic, domestic, foreign


def test_prices_and_deltas_are_haugs(shared):
    book = case(shared, "garman-kohlhagen")
    for kind in ("prices", "deltas"):
        for given, published in zip(book["inputs"][kind], book["published"][kind], strict=True):
            forward, domestic, foreign = terms(given, given["years"])
            sign, moneyness = 1 if given["type"] == "call" else -1, np.log(given["strike"] / forward)
            own = sign, moneyness, given["volatility"] * np.sqrt(given["years"])
            found = domestic * forward * black(*own) if kind == "prices" else convention(foreign).delta(*own)
            assert found == pytest.approx(published, abs=book["tolerance"])


def broker_smile(atm, reversal, strangle, years, own):
    quotes = [np.array([each * np.sqrt(years)]) for each in (atm, reversal, strangle)]
    solved = smile_strangles(WINGS[1:], *quotes, own)
    return Smile.through(pillar_deltas(WINGS[1:]), pillar_volatilities(*quotes[:2], solved), own)


@pytest.mark.parametrize("pair", ["EURUSD", "USDJPY"])
def test_reiswich_and_wystup(shared, pair):
    given, years = case(shared, "fx-smile")["reiswich_wystup"][pair], 31 / 365
    (forward, domestic, foreign), root = terms(given, years), np.sqrt(years)
    own, published, exact = convention(foreign, pair == "USDJPY"), given["published"], given["recomputed"]
    deltas, flat = np.array([-0.25, 0.25]), (given["atm"] + given["market_strangle25"]) * root
    volatilities = np.array([published["put25_vol"], published["call25_vol"]])
    strikes = forward * np.exp(own.moneyness(deltas, volatilities * root))
    assert strikes == pytest.approx([exact["put25_strike"], exact["call25_strike"]], rel=5e-7)
    strangle = own.moneyness(deltas, np.full(2, flat))
    assert forward * np.exp(strangle) == pytest.approx(
        [exact["strangle_put_strike"], exact["strangle_call_strike"]], rel=5e-7
    )
    smile = broker_smile(given["atm"], given["rr25"], given["market_strangle25"], years, own)
    atm = exact.get("atm_strike") or exact["atm_strike_premium_adjusted"]
    assert forward * np.exp(smile.moneyness[1]) == pytest.approx(atm, rel=1e-6)
    price = domestic * forward * smile.price(np.sign(deltas), strangle).sum()
    assert price == pytest.approx(exact["strangle_price"], rel=5e-7)
    assert smile.deviations[::2] / root == pytest.approx(volatilities, abs=5e-4)


def test_clarks_smile_and_his_interpolation_in_time(shared):
    book = case(shared, "fx-smile")["clark"]
    given, sabr, times = book["EURUSD"], book["sabr_1Y"], book["time_interpolation"]
    quotes = (given[f"{name}_percent"][4] / 100 for name in ("atm", "rr25", "market_strangle25"))
    smile = broker_smile(*quotes, 1.0, convention(terms(given, 1.0)[2]))
    found = 100 * smile.deviation(np.log(np.array(sabr["strikes"]) / sabr["forward"]))
    assert found == pytest.approx(sabr["vols_percent"], abs=0.05)
    between = at_tenor(547 / 365, np.array([1, 731 / 365]), np.array([times["1Y"], times["2Y"]]))
    assert between == pytest.approx(times["18M"], abs=1e-4)


@pytest.mark.parametrize("kind", ["Spot", "Fwd", "PaSpot", "PaFwd"])
def test_strikes_are_quantlibs(kind):
    rng = np.random.default_rng(0)
    for _ in range(100):
        deviation, delta = rng.uniform(0.005, 0.35), rng.choice([-1, 1]) * rng.uniform(0.02, 0.45)
        spot, (domestic, foreign) = rng.uniform(0.5, 150), rng.uniform(0.9, 1.02, 2)
        side = ql.Option.Call if delta > 0 else ql.Option.Put
        theirs = ql.BlackDeltaCalculator(
            side, getattr(ql.DeltaVolQuote, kind), spot, domestic, foreign, deviation
        )
        own = convention(foreign if "Spot" in kind else 1.0, "Pa" in kind)
        found = spot * foreign / domestic * np.exp(own.moneyness(np.array([delta, 0]), np.full(2, deviation)))
        wanted = theirs.strikeFromDelta(delta), theirs.atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral)
        assert found == pytest.approx(wanted, rel=2e-8)


@pytest.mark.parametrize("adjusted", [False, True])
def test_a_smile_passes_through_its_quotes_and_finds_any_delta(adjusted):
    rng = np.random.default_rng(1)
    atm, skew = rng.uniform(0.01, 0.3, (200, 1)), rng.uniform(-0.25, 0.25, (200, 1))
    quotes = atm, atm * skew * [1.85, 1], atm * rng.uniform(0.02, 0.04, (200, 1)) * [3.3, 1]
    own = convention(0.97, adjusted)
    smile = Smile.through(pillar_deltas(WINGS), pillar_volatilities(*quotes), own, stretch_for(0.1))
    assert smile.deviation(smile.moneyness) == pytest.approx(smile.deviations, rel=1e-12)
    assert smile.has_density.all()
    deltas = np.array([-0.05, -0.25, -0.4, 0.33, 0.1, 0.02])
    found = smile.at_delta(deltas)
    assert own.delta(np.sign(deltas), found, smile.deviation(found)) == pytest.approx(
        deltas + 0 * atm, abs=1e-9
    )


def quoting(columns, base="USD", frames=FRAMES, **keys):
    volatilities = pd.DataFrame(columns, frames["prices"].index)
    return quoted_as(market_of(frames | {"volatilities": volatilities}, base), Quoting(**keys))


def test_variance_is_linear_between_tenors_and_a_bare_tenor_takes_the_nearest_wings():
    columns = {"EURUSD 1M ATM": 10, "EURUSD 1M RR25": -1, "EURUSD 1M BF25": 0.3, "EURUSD 3M ATM": 12}
    columns |= {"EURUSD 9M ATM": 9, "EURUSD 1Y ATM": 8, "EURUSD 1Y RR25": 0.6, "GBPUSD 6M ATM": 7}
    surface = quoting(columns, butterflies="smile").surface()
    month, quarter = np.array([10.8, 10, 9.8]), np.array([12.8, 12, 11.8])
    expected = {0.2: month, 1: month, 3: quarter, 2: np.sqrt((month**2 + 3 * quarter**2) / 4)}
    expected |= {9: [8.7, 9, 9.3], 12: [7.7, 8, 8.3], 30: [7.7, 8, 8.3]}
    for months, wanted in expected.items():
        assert 100 * surface.pillars(months)[:2] == pytest.approx(np.array([wanted, [7] * 3]), rel=1e-12)
    assert surface.priced.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("months", "stated", "kind"),
    [(12, {}, "PaSpot"), (24, {}, "PaFwd"), (3, {"delta": "forward", "premium_adjusted": False}, "Fwd")],
)
def test_a_pairs_conventions_give_its_strikes(months, stated, kind):
    market = quoting({"USDJPY 1M ATM": 14}, conventions={"jpy/usd": stated})
    curve = market.curve()
    dollar, yen = (1 + FRAMES["rates"].iloc[-1][["USD", "JPY"]] / 1200) ** -months
    own = ql.Option.Call, getattr(ql.DeltaVolQuote, kind), 1.0, yen, dollar, 0.14 * np.sqrt(months / 12)
    found = dollar / yen * np.exp(market.surface().smile(curve, months).moneyness[2, -1])
    assert found == pytest.approx(ql.BlackDeltaCalculator(*own).strikeFromDelta(0.25), rel=1e-8)


@pytest.mark.parametrize("butterflies", ["broker", "smile"])
def test_real_smiles_have_a_density_at_every_tenor(shared, butterflies):
    market = quoted_as(load_market(shared / "data/g8-full", "USD"), Quoting(butterflies=butterflies))
    notes = market.surfaces.check(range(1, 8), slice(None), 12)
    assert [note.kind for note in notes] == ["wing_left_out", "wings_rescaled"] * (butterflies == "broker")
    assert not market.surfaces.check(range(1, 8), slice(215, None), 1)
    for row in [*range(192, 390, 9), 199, 213, 214, 304]:  # with 2007-08, late 2008 and Brexit
        for months in (0.03, 2, 7, 24):
            assert market.surface(row).smile(market.curve(row), months).has_density.all()


def test_quotes_that_allow_arbitrage_stop_only_what_uses_them():
    market = quoting({"EURUSD 1M ATM": 10, "EURUSD 1M BF25": -4.5, "GBPUSD 1M ATM": 9}, butterflies="smile")
    assert not market.surfaces.check([2], slice(None), 1)
    with pytest.raises(InputError, match="EURUSD on 2003-12-31 and 60 later dates is free of arbitrage"):
        market.surfaces.check([1], slice(None), 1)


def test_a_quote_is_carried_over_a_holiday_only():
    frames = tables(periods=40, periods_per_year=252)
    atm = pd.Series(9.0, frames["prices"].index)
    atm.iloc[[5, *range(20, 30)]] = np.nan
    priced = quoting({"EURUSD 1M ATM": atm}, frames=frames).surfaces.by_date.priced[:, 0]
    assert priced[:21].all() and not priced[25:30].any() and priced[30:].all()


def test_a_cross_follows_from_its_dollar_pairs():
    flat = {"EURUSD 1M ATM": 10, "USDJPY 1M ATM": 12}
    stated = quoting(flat, "EUR", volatility_model={"method": "dollar_pairs", "correlation": 0.4})
    at = stated.universe.currencies.index("JPY") - 1
    assert stated.surface().pillars(1)[at] == pytest.approx(np.sqrt(0.01 + 0.0144 - 0.8 * 0.012))
    assert stated.surface().modelled.tolist() == [False, True, True]

    trailing = quoting(flat, "EUR", volatility_model={"method": "dollar_pairs", "window": 24})
    moves = np.log(FRAMES["fx"].iloc[16:41]).diff()
    wanted = np.sqrt(0.01 + 0.0144 - 2 * moves.EUR.corr(moves.JPY) * 0.012)
    assert trailing.surface(40).at_the_money(1)[at] == pytest.approx(wanted)
    assert not trailing.surface(23).priced[at] and trailing.surface(24).priced[at]


def test_a_cross_with_a_pegged_currency_has_the_other_pairs_smile():
    columns = {"EURUSD 1M ATM": 1e-4, "USDJPY 1M ATM": 12, "USDJPY 1M RR25": -2, "USDJPY 1M BF25": 0.4}
    model = {"method": "dollar_pairs", "correlation": 0}
    market = quoting(columns, "EUR", butterflies="smile", volatility_model=model)
    assert 100 * market.surface().pillars(1)[2] == pytest.approx([13.4, 12, 11.4], abs=0.03)


def test_realised_volatility_looks_only_back():
    market = quoting({"EURUSD 1M ATM": 10}, volatility_model={"method": "realised", "premium": "1%"})
    moves = np.log(FRAMES["fx"].GBP.iloc[9:46]).diff().dropna()
    assert market.surface(45).pillars(3)[1] == pytest.approx(np.sqrt(12 * (moves**2).mean()) + 0.01)
    assert market.surface(45).at_the_money(3)[0] == pytest.approx(0.1)
