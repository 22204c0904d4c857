import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.ledger.costs import Costs, cost_rates
from ipo_core.ledger.journal import check_balance
from ipo_core.ledger.weights import Weights
from tests.backtest.literal import Ledger, Prices
from tests.support import COSTS, experiment, market_of, replay, tables, weights_by


@pytest.mark.parametrize(
    ("seed", "base", "year"), [(0, "USD", 12), (1, "JPY", 52), (2, "GBP", 252), (3, "EUR", 12)]
)
def test_random_books_match_a_literal_ledger(seed, base, year):
    rng = np.random.default_rng(seed)
    frames = tables(seed=seed, periods=14, periods_per_year=year)
    frames["rates"] -= 2.0  # some rates are negative
    market = market_of(frames, base)
    universe = market.universe
    costs = {"asset": 0.01, "spot": 0.003, "forward_spread": 0.002, "forward_fixed": 0.0004, "margin": 0.05}
    books = {}
    for row in (0, 1, 4, 9, 10):
        shares = 0.8 * rng.dirichlet(np.ones(12)) + 0.2 * np.eye(12)[8]
        books[row] = Weights(shares[:8], shares[8:], rng.uniform(-0.5, 0.5, 6) * (rng.random(6) < 0.6))
    named = {row: {name: weight for _, name, weight in book.rows(universe)} for row, book in books.items()}
    track = replay(market, cost_rates(Costs(**costs), universe), books, 14)
    ledger = Ledger(Prices(frames, base, 365 if year == 252 else year), costs)
    literal = ledger.run(0, named, lambda t: [min(row for row in (*books, 14) if row > t)])
    assert track.wealth == pytest.approx(literal, abs=1e-12)


@pytest.mark.parametrize("every", [1, 3])
def test_a_fully_hedged_foreign_deposit_earns_the_base_rate(every):
    frames = tables(periods=36)
    frames["rates"] = frames["rates"].iloc[::every].reindex(frames["rates"].index).ffill()
    growth = (1 + frames["rates"].shift(fill_value=0.0) / 1200).cumprod()
    frames["prices"]["SYN_JP_BOND"] = growth["JPY"]
    model = {"kind": "fixed_weights", "weights": {"SYN_JP_BOND": 1}, "hedge_ratio": 1}
    study = experiment(model, None, "GBP", backtest={"every": every})
    wealth = ipo_core.run_backtest(study, market=market_of(frames, "GBP")).wealth.wealth
    assert wealth.to_numpy() == pytest.approx(growth["GBP"].to_numpy(), abs=1e-13)


def test_money_that_appears_is_caught(market):
    costs, even = (
        cost_rates(Costs(), market.universe),
        Weights.with_base_cash(market.universe, np.full(8, 1 / 8)),
    )
    record = replay(market, costs, {0: even}, 3)
    record.wealth[1] *= 1 + 1e-9
    with pytest.raises(ipo_core.LedgerError, match="2004-01-31"):
        check_balance(record, market)


def test_an_overdraft_is_refused(market):
    costs, levered = (
        cost_rates(Costs(), market.universe),
        Weights.with_base_cash(market.universe, np.full(8, 0.13)),
    )
    with pytest.raises(ipo_core.LedgerError, match="short"):
        replay(market, costs, {0: levered}, 1)


def test_ruin_stops_the_run_with_its_date():
    frames = tables(periods=6)
    frames["fx"].iloc[3:, 0] *= 0.7
    market = market_of(frames)
    levered = Weights.with_base_cash(market.universe, np.zeros(8), 10 * np.eye(6)[0])
    with pytest.raises(ipo_core.LedgerError, match=r"2004-03-31.*lost all wealth"):
        replay(market, cost_rates(Costs(), market.universe), {2: levered}, 6)


def test_a_fixed_rule_holds_exactly_its_margin():
    study = experiment({"kind": "equal_weight", "hedge_ratio": 0.8}, None, costs=COSTS | {"margin": 0.2})
    for weights in weights_by(ipo_core.run_backtest(study), "date").values():
        assert weights.cash[0] == pytest.approx(0.2 * np.abs(weights.forwards).sum(), abs=1e-14)
        assert weights.forwards[0] == pytest.approx(-0.8 * 2 * weights.assets[0])


def test_the_shared_backtest_replays_from_its_positions(shared):
    result = ipo_core.run_backtest(ipo_core.load_experiment(shared / "experiments/cvar-backtest.yaml"))
    assert result.decisions.groupby("strategy").size().tolist() == [269] * 4
    assert set(result.decisions.status) == {"optimal", "feasible"}
    for case in result.study.cases:
        rows = pd.DatetimeIndex(case.market.dates)
        books = {rows.get_loc(date): book for date, book in weights_by(result, "date", case.name).items()}
        again = replay(case.market, case.costs, books, case.last_row).wealth
        assert again == pytest.approx(
            result.wealth.wealth[result.wealth.strategy == case.name].to_numpy(), abs=1e-12
        )
