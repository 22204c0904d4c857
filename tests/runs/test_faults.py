"""Invented inputs that once gave a wrong result."""

import pandas as pd
import pytest
import yaml

import ipo_core
from ipo_core.importer.building.market import import_market
from ipo_core.importer.description import Description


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


def backtest_in(folder, **keys):
    return ipo_core.run_backtest(
        ipo_core.load_experiment(ipo_core.load_experiment(folder / "experiment.yaml").to_dict() | keys)
    )


def held(result, kind):
    """By date, a column a name."""
    own = result.positions[result.positions.kind == kind].pivot(index="date", columns="name", values="weight")
    return own.reindex(result.decisions.date.unique()).fillna(0)


def total_return(result):
    return result.metrics.query("metric == 'total_return'").value.item()


def test_no_carry_is_earned_in_a_dead_currency(faults):
    result = backtest_in(faults / "dead-currency-carry")
    with_forwards, without = result.yearly.query("year == 2022").total_return
    assert with_forwards == pytest.approx(without) and without == pytest.approx(0.043, abs=1e-3)
    assert "fx_stops" in set(result.notes.kind)


def test_a_book_whose_last_asset_goes_is_in_cash(faults):
    result = backtest_in(faults / "last-asset-gone-aborts-backtest")
    last = result.positions[result.positions.strategy == "s[universe=XEU]"].iloc[-1]
    assert (last.kind, last.weight) == ("cash", 1) and "nothing_eligible" in set(result.notes.kind)


@pytest.mark.parametrize("universe", [["USD"], [], ["each_currency"]])
def test_a_late_currency_blocks_nothing(faults, universe):
    strategy = {
        "name": "s",
        "universe": universe,
        "model": "risk_parity",
        "scenarios": {"kind": "historical", "window": 6},
    }
    result = backtest_in(faults / "late-currency-refused", strategies=[strategy])
    foreign = result.exposures.query("currency != 'USD'").groupby("date").assets.sum()
    assert foreign.iloc[0] == 0 and (foreign.iloc[-1] > 0) == (universe != ["USD"])


def test_a_redenomination_stops_the_study(faults):
    with pytest.raises(ipo_core.InputError, match="power of ten"):
        backtest_in(faults / "redenomination-not-stopped")


def test_risk_parity_answers_after_a_currency_jump(faults):
    assert set(backtest_in(faults / "risk-parity-solver-fails").decisions.status) <= {"optimal", "feasible"}


def test_a_suspended_asset_waits_for_returns_of_its_own(faults):
    result = backtest_in(faults / "suspended-asset-looks-riskless")
    assert held(result, "asset").reindex(columns=["C"], fill_value=0).C.max() < 0.5


def test_a_ticker_that_is_the_base_must_be_spelt_out(faults):
    with pytest.raises(ipo_core.InputError, match="asset:USD or cash:USD"):
        backtest_in(faults / "ticker-named-like-base")
    for name, expected in (("asset:USD", 1), ("cash:USD", 0.005)):
        strategies = [{"name": "s", "model": {"kind": "fixed_weights", "weights": {name: 1}}}]
        result = backtest_in(faults / "ticker-named-like-base", strategies=strategies)
        assert total_return(result) == pytest.approx(expected, abs=1e-3)


def test_a_forced_sale_is_placed_within_the_limits(faults):
    result = backtest_in(faults / "turnover-cap-freezes-backtest")
    assert held(result, "asset").to_numpy().max() <= 0.4 + 1e-6
    assert (result.decisions.status == "kept").sum() == (result.decisions.turnover > 0.0501).sum() == 1


def test_a_view_that_ruins_a_scenario_floors_it(faults):
    assert "return_floor" in set(backtest_in(faults / "views-abort-backtest").notes.kind)


def test_a_price_of_zero_is_a_total_loss(faults):
    result = backtest_in(faults / "zero-price-advice-erases-loss")
    assert total_return(result) == pytest.approx(-0.5) and "total_loss" in set(result.notes.kind)


def study_in(shared, name, file="experiment.yaml"):
    return ipo_core.load_experiment(shared / "faults/studies" / name / file)


def test_the_units_that_leave_bear_their_share_of_the_costs(shared):
    result = ipo_core.run_backtest(study_in(shared, "withdrawal-costs-wreck-return", "study.yaml"))
    returns = result.wealth.wealth.pct_change().dropna()
    # The asset rises 0.5% a month, and no date's costs can exceed those of trading the whole fund.
    assert returns.between(1.005 * 0.999 - 1 - 1e-6, 0.005 + 1e-6).all()
    after = result.wealth.set_index("date").shift(-1).loc[result.flows.date]
    assert result.flows.units.to_numpy() == pytest.approx((after.value / after.wealth).to_numpy())


def test_a_band_does_not_depend_on_the_unit_of_prices(shared):
    study = study_in(shared, "bands-coin-toss")
    frames = {
        name: pd.read_csv(study.data.path / f"{name}.csv", index_col=0, parse_dates=True)
        for name in ("prices", "rates", "fx")
    } | {"assets": pd.read_csv(study.data.path / "assets.csv")}
    results = [
        ipo_core.run_backtest(
            study, market=ipo_core.build_market(**frames | {"prices": unit * frames["prices"]}, base="USD")
        )
        for unit in (1, 37)
    ]
    first, second = (each.decisions.within_bands.tolist() for each in results)
    assert first == second and "hedges" in first
    assert results[0].wealth.wealth.to_numpy() == pytest.approx(results[1].wealth.wealth.to_numpy(), rel=1e-7)
