import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import ipo_core
from ipo_core.backtest.simulator import replay
from ipo_core.portfolio.book import Book
from ipo_core.portfolio.costs import Costs, cost_rates
from ipo_core.portfolio.weights import Weights
from tests.support import COSTS, experiment, market_of, tables, weights_by


def literal_wealth(frames, base, positions, costs, year):
    """The accounting rules, contract by contract and name by name, with no code of the product."""
    dollars = frames["fx"].assign(USD=1.0)
    fx, rates = dollars.div(dollars[base], axis=0), frames["rates"] / 100 / year
    home = frames["assets"].set_index("asset").currency
    units, cash, forwards, margin, curve = {}, {base: 1.0}, [], 0.0, []
    for t, date in enumerate(fx.index):
        spot, price = fx.iloc[t], frames["prices"].iloc[t]
        if t:
            rate = rates.iloc[t - 1]
            cash = {c: amount * (1 + rate[c]) for c, amount in cash.items()}
            cash[base] -= margin * max(rate[base], 0)
        values = {a: units.get(a, 0) * price[a] * spot[home[a]] for a in home.index}
        marked = sum(
            sign * size * (1 + rates.iloc[s][c]) ** (t - s) * spot[c] / fx.iloc[s][c]
            for pair, size, s in forwards
            for sign, c in ((1, pair[:3]), (-1, pair[3:]))
        )
        curve.append(sum(values.values()) + sum(amount * spot[c] for c, amount in cash.items()) + marked)
        if date not in positions:
            continue
        want = positions[date]
        pairs = {name: q for name, q in want.items() if name not in home.index and len(name) == 6}

        def total(w, want=want, values=values, cash=cash, spot=spot, pairs=pairs):
            trade = {a: want.get(a, 0) * w - values[a] for a in home.index}
            paid = costs["asset"] * sum(map(abs, trade.values()))
            for c in set(fx.columns) - {base}:
                net = (
                    sum(trade[a] for a in home.index[home == c])
                    + want.get(c, 0) * w
                    - cash.get(c, 0) * spot[c]
                )
                paid += costs["spot"] * abs(net)
            return (
                w
                + paid
                + w * sum(costs["forward_spread"] * abs(q) + costs["forward_fixed"] for q in pairs.values())
            )

        w = brentq(lambda w, total=total: total(w) - curve[-1], 0, curve[-1], xtol=1e-15)
        units = {a: want.get(a, 0) * w / price[a] / spot[home[a]] for a in home.index}
        cash = {c: want.get(c, 0) * w / spot[c] for c in fx.columns}
        forwards = [(pair, q * w, t) for pair, q in pairs.items()]
        margin = costs["margin"] * sum(abs(size) for _, size, _ in forwards)
    return curve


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
    named = {
        frames["fx"].index[row]: {n: w for _, n, w in book.rows(universe)} for row, book in books.items()
    }
    track = replay(market, cost_rates(Costs(**costs), universe), books, 14)
    assert track.wealth == pytest.approx(literal_wealth(frames, base, named, costs, year), abs=1e-12)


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
    book, _ = Book.in_cash(market, 0).traded(costs, even, np.ones(1))
    book.units[0] *= 1 + 1e-8
    with pytest.raises(ipo_core.LedgerError, match="2004-01-31"):
        book.advanced(costs)


def test_an_overdraft_is_refused(market):
    costs, levered = (
        cost_rates(Costs(), market.universe),
        Weights.with_base_cash(market.universe, np.full(8, 0.13)),
    )
    with pytest.raises(ipo_core.LedgerError, match="short"):
        Book.in_cash(market, 0).traded(costs, levered, np.ones(1))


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
