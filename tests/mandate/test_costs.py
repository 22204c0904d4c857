import numpy as np
import pytest

from ipo_core import InputError
from ipo_core.ledger.costs import Costs, cost_rates
from tests.support import market_of, tables


def test_costs_by_name_and_an_assets_own():
    frames = tables(periods=3)
    frames["assets"]["cost"] = [np.nan] * 7 + [0.009]
    costs = Costs(
        asset={"SYN_US_EQ": 0.003, "equity": 0.002, "default": "0.1%"},
        spot={"jpy": 0.004},
        forward_spread={"USD/EUR": 0.005, "JPYGBP": 0.006, "default": 0},
    )
    rates = cost_rates(costs, market_of(frames).universe)
    assert rates.asset.tolist() == [0.003, 0.002, 0.002, 0.002, 0.001, 0.001, 0.001, 0.009]
    assert rates.spot.tolist() == [0, 0, 0, 0.004]
    assert rates.forward_spread.tolist() == [0.005, 0, 0, 0, 0, 0.006]
    assert [note.message for note in rates.notes] == [
        "costs.spot has no `default`, so these are free: EUR, GBP."
    ]


@pytest.mark.parametrize(
    ("costs", "says"),
    [
        ({"asset": {"equity": 0.002, "JP": 0.001}}, "SYN_JP_EQ different costs"),
        ({"forward_spread": {"EURUSD": 0.002, "USDEUR": 0.001}}, "different costs"),
        ({"forward_fixed": {"EURUDS": 0.002}}, "Did you mean 'EURUSD'"),
        ({"spot": {"USD": 0.002}}, "base"),
    ],
)
def test_unclear_costs_are_refused(market, costs, says):
    with pytest.raises(InputError, match=says):
        cost_rates(Costs(**costs), market.universe)
