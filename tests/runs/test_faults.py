"""Invented inputs that once gave a wrong result."""

import pytest
import yaml

import ipo_core
from ipo_core.market.importing.description import Description
from ipo_core.market.importing.market import import_market


@pytest.fixture
def faults(shared):
    return shared / "faults/markets"


def annual_returns(result):
    return result.metrics.query("metric == 'annual_return'").value.tolist()


def orders_in(folder):
    return ipo_core.run_rebalance(ipo_core.load_experiment(folder / "experiment.yaml"), folder / "book.csv")


def test_a_seven_day_year(faults):
    result = ipo_core.run_backtest(
        ipo_core.load_experiment(faults / "year-is-always-252-days/experiment.yaml")
    )
    assert annual_returns(result) == pytest.approx([0.2, 0.051], abs=5e-4)


def test_an_import_keeps_sundays(faults):
    folder = faults / "import-drops-sundays"
    described = Description.model_validate(
        yaml.safe_load((folder / "sources.yaml").read_text()), context={"folder": folder}
    )
    market = ipo_core.build_market(**import_market(described).tables, base="SAR")
    keys = yaml.safe_load((folder / "experiment.yaml").read_text()) | {"data": {"base": "SAR"}}
    result = ipo_core.run_backtest(ipo_core.load_experiment(keys), market=market)
    assert len(market.dates) == 262
    assert annual_returns(result) == pytest.approx([0.1, 0.051], abs=5e-4)


def test_a_hedge_goes_with_its_delisted_asset(faults):
    result = ipo_core.run_backtest(
        ipo_core.load_experiment(faults / "naked-forward-after-delisting/experiment.yaml")
    )
    foreign = result.exposures.query("currency == 'XEU'")
    assert (
        result.decisions.status.iloc[-1] == "kept" and foreign.assets.iloc[0] > 0 == foreign.assets.iloc[-1]
    )
    assert foreign.exposure.abs().max() < 1e-8


def test_a_price_in_pence(faults):
    (order,) = orders_in(faults / "pence-price-in-orders").orders.itertuples()
    assert (order.units, order.rate, order.amount) == (10_000, 8, 80_000)


def test_a_forward_struck_before_the_francs_jump(faults):
    closing = orders_in(faults / "true-forward-rate-refused").orders.query("kind == 'close_forward'")
    assert closing.base_value.item() == pytest.approx(210_500, rel=1e-3)
