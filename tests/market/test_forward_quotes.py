import numpy as np
import pandas as pd
import pytest

from ipo_core.errors import InputError
from ipo_core.importer.folder import load_market
from ipo_core.market.assembly import build_market
from ipo_core.market.checks import STOPS, check_market
from ipo_core.market.synthetic import synthetic_market
from tests.support import market_of, tables


@pytest.fixture(scope="module")
def g8(shared):
    files = (shared / "data/g8-quoted").glob("*.csv")
    return {path.stem: pd.read_csv(path, index_col=0) for path in files}


def stops(market):
    return {note.kind for note in check_market(market, STOPS)} & set(STOPS)


@pytest.mark.parametrize("base", ["USD", "JPY", "SEK"])
def test_real_squeezes_are_accepted_and_quotes_come_back(shared, g8, base):
    market = load_market(shared / "data/g8-quoted", base)
    assert not stops(market)
    row = list(g8["forwards"].index).index("2008-09-30")
    for name, quote in g8["forwards"].iloc[row].dropna().items():
        first, second = map(market.currencies.index, (name[:3], name[3:6]))
        assert market.curve(row).outright(first, second, int(name[7:-1])) == pytest.approx(quote, rel=1e-12)


@pytest.mark.parametrize("column", ["EURUSD 3M", "USDJPY 1M", "USDCHF 1M", "AUDUSD 12M", "USDSEK 3M"])
@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        (lambda forward, spot: 1 / forward, "forward_inverted"),
        (lambda forward, spot: 2 * spot - forward, "forward_inverted"),
        (lambda forward, spot: 100 * forward, "forward_scale"),
        (lambda forward, spot: spot + 10 * (forward - spot), "forward_scale"),
        (lambda forward, spot: spot + (forward - spot) / 100, "forward_scale"),
    ],
)
def test_a_wrong_direction_or_scale_stops_a_study(g8, column, fault, kind):
    dollars = g8["fx"].assign(USD=1.0)
    wrong = fault(g8["forwards"][column], dollars[column[:3]] / dollars[column[3:6]])
    assert kind in stops(build_market(**g8 | {"forwards": wrong.to_frame(column)}, base="USD"))


def test_a_premium_is_carried_over_a_holiday_and_an_outright_never():
    frames = tables(periods=30, periods_per_year=252, quoted=True)
    frames["forwards"].iloc[10] = frames["forwards"].iloc[20:] = np.nan
    market, days = market_of(frames), 31  # from 13 and from 14 January
    premiums = [np.log(market.curve(row).outright(1, 0, days) / market.fx[row, 1]) for row in (9, 10)]
    assert premiums[0] == pytest.approx(premiums[1], abs=1e-15)
    assert market.curves.basis.quoted[[10, 29], 1].tolist() == [True, False]


def test_a_later_quote_changes_no_earlier_curve():
    frames = tables(periods=30, quoted=True)
    whole = market_of(frames)
    frames["forwards"].iloc[20:] *= 1.01
    assert np.array_equal(whole.curves.basis.values[:20], market_of(frames).curves.basis.values[:20])


def test_synthetic_quotes_change_nothing_else():
    plain, quoted = synthetic_market(), synthetic_market(quoted=True)
    assert np.array_equal(plain.prices, quoted.prices) and np.array_equal(plain.fx, quoted.fx)
    assert plain.digest != quoted.digest and not stops(quoted)


@pytest.mark.parametrize(
    ("columns", "says"),
    [
        ({"EURUSD 1M": -12.5}, "points"),
        ({"EURUSD 12M": 1.1, "USDEUR 1Y": 0.9}, "quote the same forward"),
        ({"EUR": 1.1}, "not a pair and a tenor"),
    ],
)
def test_an_unusable_table_is_refused(columns, says):
    frames = tables(periods=12)
    with pytest.raises(InputError, match=f"forwards.*{says}"):
        market_of(frames | {"forwards": pd.DataFrame(columns, frames["fx"].index)})
