"""The tables of Chatsanga and Parkes as tests of the algebra. Figures are in percent, as printed."""

from itertools import combinations

import numpy as np
import pytest

from ipo_core.conventions.pairs import Pairs
from ipo_core.errors import InputError
from ipo_core.instruments.forwards import Forwards
from ipo_core.instruments.hedging import hedge_ratios, hedging_matrix
from ipo_core.instruments.overlay import carry, overlay, total_overlay
from ipo_core.instruments.payoff import payoff_matrix
from ipo_core.ledger.costs import Costs, cost_rates
from ipo_core.ledger.weights import Weights
from ipo_core.market.curves import Curve
from ipo_core.market.universe import Universe

THREE, FOUR = ("USD", "GBP", "JPY"), ("USD", "EUR", "GBP", "JPY")


def universe_of(currencies, classes=("equity",)):
    names = tuple(f"{currency}_{kind}" for kind in classes for currency in currencies)
    home = np.tile(np.arange(len(currencies)), len(classes))
    return Universe(names, currencies, home, {}, np.full(len(names), np.nan))


def forwards(pairs, **sizes):
    weights = np.zeros(len(pairs))
    for name, size in sizes.items():
        pair, sign = pairs.find(name)
        weights[pair] += sign * size
    return weights


def test_the_forward_rate_of_figure_1():
    curve = Curve(0, 0.0, np.array([1.0, 1.5]), np.array([0.02, 0.04]))
    assert curve.outright(1, 0, 1) == pytest.approx(1.4712, abs=5e-5)


def test_a_forward_struck_at_parity_is_worthless_if_the_spot_ends_there():
    curve = Curve(0, 0.0, np.array([1.0, 1.5]), np.array([0.002, 0.005]))
    forward = Forwards.struck(Pairs(("USD", "GBP")), 7, np.array([100.0]), curve.present_value(7))
    assert forward.net_amounts @ [1.0, 1.5 * (1.002 / 1.005) ** 7] == pytest.approx(0, abs=1e-12)


def test_table_1():
    universe = universe_of(THREE)
    assets = np.array([0.35, 0.45, 0.20])
    hedged = Weights.with_base_cash(universe, assets, forwards(universe.pairs, GBPUSD=0.10, USDJPY=0.02))
    assert 100 * hedged.exposure(universe) == pytest.approx([27, 55, 18])
    assert 100 * total_overlay(overlay(universe.pairs, hedged.forwards)) == pytest.approx(10)
    assert 100 * Weights.with_base_cash(universe, assets).exposure(universe) == pytest.approx([35, 45, 20])


@pytest.mark.parametrize(
    "choice",
    [{"USDJPY": 2, "GBPUSD": 10}, {"GBPJPY": 2, "GBPUSD": 8}, {"USDJPY": 1, "GBPUSD": 9, "GBPJPY": 1}],
)
def test_table_2(choice):
    pairs = Pairs(THREE)
    assert overlay(pairs, forwards(pairs, **choice)) == pytest.approx([-8, 10, -2])


def test_table_4():
    pairs, rates = Pairs(THREE), np.array([0.02, 0.04, 0.01])
    rows = np.array([forwards(pairs, USDJPY=1), forwards(pairs, GBPUSD=9), forwards(pairs, JPYGBP=2)])
    assert carry(overlay(pairs, rows), 1 + rates).sum(axis=1) == pytest.approx([0.01, 0.18, -0.06])
    net = overlay(pairs, rows.sum(axis=0))
    assert net == pytest.approx([-8, 7, 1])
    assert (total_overlay(net), carry(net, 1 + rates).sum()) == pytest.approx((8, 0.13))


def test_table_10_needs_three_forwards():
    legs, net = Pairs(FOUR).legs, np.array([1.0, 5, -2, -4])

    def builders(count):
        sets = (legs[:, list(chosen)] for chosen in combinations(range(6), count))
        return sum(np.allclose(some @ np.linalg.lstsq(some, net)[0], net) for some in sets)

    assert (builders(2), builders(3)) == (0, 16)  # Cayley: four currencies have 16 spanning trees


TABLE_A12 = [
    # Bonds and equities, cash, forwards, exposures, total overlay, return.
    (
        [33.09, 28.15, 7.23, 14.10, 5.10, 1.34, 2.67, 3.40],
        4.91,
        {"USDEUR": 25.03, "USDGBP": 6.60, "USDJPY": 17.50},
        [92.24, 4.46, 3.30, 0.00],
        49.13,
        0.51,
    ),
    (
        [4.98, 23.51, 37.45, 0.00, 23.31, 1.04, 2.71, 6.34],
        0.65,
        {"USDJPY": 2.35, "EURJPY": 3.99, "EURGBP": 0.18},
        [31.29, 28.73, 39.98, 0.00],
        6.52,
        1.20,
    ),
    ([0, 0, 0, 0, 0, 56.93, 39.16, 0], 3.90, {"EURGBP": 39.04}, [3.90, 95.97, 0.12, 0.00], 39.04, 1.80),
]
TABLE_5 = np.array([0.004, 0.012, 0.053, 0.008])
TABLE_6_ASSETS = np.array([0.446, 0.408, 0.457, 0.132, 1.426, 0.948, 1.007, 0.752])
TABLE_6_CURRENCIES = np.array([0.004, 0.902, 0.593, 0.018])
TABLE_7 = {"USDEUR": 36, "USDGBP": 51, "USDJPY": 50, "EURGBP": 42, "EURJPY": 68, "GBPJPY": 122}


@pytest.mark.parametrize(("assets", "cash", "contracts", "exposures", "total", "earned"), TABLE_A12)
def test_table_a12(assets, cash, contracts, exposures, total, earned):
    universe = universe_of(FOUR, ("bond", "equity"))
    book = Weights(np.array(assets), np.array([cash, 0, 0, 0]), forwards(universe.pairs, **contracts))
    net = overlay(universe.pairs, book.forwards)
    assert book.exposure(universe) == pytest.approx(exposures, abs=0.021)
    assert total_overlay(net) == pytest.approx(total, abs=0.011)
    assert 0.1 * np.abs(book.forwards).sum() == pytest.approx(cash, abs=0.006)

    # Table 6 is adjusted: take the interest back out, and let the payoff put it in again.
    means = np.r_[TABLE_6_ASSETS + TABLE_5[universe.currency_of], (TABLE_6_CURRENCIES - TABLE_5)[1:]] / 100
    payoff = payoff_matrix(universe, means[None], 1 + TABLE_5 / 100, TABLE_5[None] / 100)[0]
    spreads = {pair: millionths * 1e-6 for pair, millionths in TABLE_7.items()}
    costs = cost_rates(Costs(forward_spread=spreads, forward_fixed=1e-6), universe)
    paid = costs.on_trade(book.assets, book.cash, book.forwards[None], 100.0).total
    assert payoff @ np.r_[book.assets, book.cash + net] - paid == pytest.approx(earned, abs=0.005)


def test_any_forwards_net_to_nothing_and_never_exceed_their_sizes():
    pairs = Pairs(("EUR", "USD", "GBP", "JPY", "CHF"))
    for sizes in np.random.default_rng(0).normal(size=(50, len(pairs))):
        net = overlay(pairs, sizes)
        assert net.sum() == pytest.approx(0, abs=1e-12)
        assert total_overlay(net) <= np.abs(sizes).sum()


def test_hedges_sell_a_share_of_each_foreign_currency():
    universe, held = universe_of(FOUR), np.array([0.4, 0.3, 0.2, 0.1])
    hedges = hedging_matrix(universe, hedge_ratios(0.5, universe)) @ held
    assert held + overlay(universe.pairs, hedges) == pytest.approx([0.7, 0.15, 0.1, 0.05])


def test_pairs_are_found_in_either_order_and_any_spelling():
    pairs = Pairs(FOUR)
    assert [pairs.find(name) for name in ("EURUSD", "usd/eur", "JPY-GBP")] == [(0, 1), (0, -1), (5, -1)]
    with pytest.raises(InputError, match="Did you mean 'EURGBP'"):
        pairs.find("EURGPB")
