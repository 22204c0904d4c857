"""A new instrument in one file: a toy that pays the square of a currency's fall."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from ipo_core.errors import InputError
from ipo_core.instruments.derivative import Derivative
from ipo_core.instruments.state import MarketDate
from ipo_core.ledger.book import Book
from ipo_core.ledger.weights import Weights
from ipo_core.market.paths import with_paths
from ipo_core.runs.backtest import backtest
from ipo_core.runs.frontier import frontier
from ipo_core.runs.steps import Executor
from ipo_core.study.paths import run_on_paths
from ipo_core.study.policy import ModelPolicy
from ipo_core.study.preparation import prepare
from tests.support import COSTS, experiment, market_of, tables

PRICE, SPREAD = 0.004, 0.0003


@dataclass(frozen=True, eq=False, kw_only=True)
class SquaredPut(Derivative):
    """Pays 20 max(1 - spot / strike, 0)^2. It is also worth PRICE for each month that is left."""

    kind = "squared_put"
    strikes: np.ndarray = None

    def struck(self, state, due):
        return replace(self, due=due, strikes=state.curve.spot[self.currencies])

    def unit_values(self, state):
        fall = np.maximum(1 - state.curve.spot[..., self.currencies] / self.strikes, 0)
        return 20 * fall**2 + PRICE * max(self.due - state.curve.time, 0)

    def unit_deltas(self, state):
        moneyness = state.curve.spot[..., self.currencies] / self.strikes
        return -40 * np.maximum(1 - moneyness, 0) * moneyness


PUT = SquaredPut(names=("EUR",), currencies=np.array([1]), least=0.0, most=0.6, spread=SPREAD)
FRAMES = tables(assets=4, currencies=2)
MARKET = market_of(FRAMES)
KEYS = {"costs": COSTS, "mandate": {"hedging": "none", "limits": ["SYN_EU_EQ + SYN_EU_BOND >= 0.9"]}}


def study(job, put=PUT, model="mean_risk", **keys):
    prepared = prepare(experiment(model, **KEYS | keys), job, MARKET)
    return replace(prepared, cases=tuple(replace(case, derivatives=(put,)) for case in prepared.cases))


def test_mean_risk_chooses_it_as_a_model_written_out_by_hand_does():
    import cvxpy as cp

    result = frontier(study("frontier", frontier={"targets": [None]}), Executor())
    r, x = (levels[-60:] / levels[-61:-1] for levels in (MARKET.prices, MARKET.fx))
    in_euros = MARKET.universe.currency_of == 1
    w, size, t = cp.Variable(4, bounds=(0, 1)), cp.Variable(bounds=(0, 1)), cp.Variable()
    costs = 0.001 * cp.sum(w) + 0.0004 * in_euros @ w + SPREAD * size
    returns = (
        r * x[:, MARKET.universe.currency_of] @ w + 20 * np.maximum(1 - x[:, 1], 0) ** 2 * size - 1 - costs
    )
    limits = [cp.sum(w) + PRICE * size == 1, in_euros @ w >= 0.9, size <= 0.6]
    least = cp.Problem(cp.Minimize(t + cp.mean(cp.pos(-returns - t)) / 0.05), limits).solve(solver="HIGHS")
    assert result.frontier.risk.item() == pytest.approx(least, abs=1e-9) and size.value > 0.1
    positions = result.positions.set_index("kind").weight
    assert positions["squared_put"] == pytest.approx(PRICE * size.value, abs=1e-9)
    assert positions.sum() == pytest.approx(1)
    dear = frontier(study("frontier", replace(PUT, spread=0.2), frontier={"targets": [None]}), Executor())
    assert "squared_put" not in set(dear.positions.kind) and dear.frontier.risk.item() > least + 1e-3


def test_the_ledger_values_and_settles_it():
    result = backtest(study("backtest", backtest={"start": "2022-12-31"}), Executor())
    wealth, first = result.wealth.wealth.to_numpy(), len(MARKET.dates) - len(result.wealth)
    paid = result.decisions.filter(like="cost_").sum(axis=1).to_numpy()
    payoffs = []
    for at, (_, held) in enumerate(result.positions.groupby("date")):
        weights, row = held.set_index("name").weight, first + at
        x = MARKET.fx[row + 1] / MARKET.fx[row]
        growth = MARKET.prices[row + 1] / MARKET.prices[row] * x[MARKET.universe.currency_of]
        size, after = held.weight[held.kind == "squared_put"].sum() / PRICE, wealth[at] * (1 - paid[at])
        payoffs.append(after * size * 20 * max(1 - x[1], 0) ** 2)
        assets = weights.reindex(MARKET.universe.assets, fill_value=0.0).to_numpy()
        assert wealth[at + 1] == pytest.approx(after * assets @ growth + payoffs[-1], rel=1e-12)
        assert result.decisions.cost_derivatives[at] * wealth[at] == pytest.approx(SPREAD * size * after)
    assert sum(payoffs[:-1]) > 0.001
    assert result.settlements.query("pair == 'derivatives'").amount.sum() == pytest.approx(sum(payoffs[:-1]))


@pytest.mark.parametrize("keys", [{}, {"forwards": {"tenor": "3M"}, "bands": {"assets": 0.05}}])
def test_attribution_adds_up_also_while_it_stays_open(keys):
    result = backtest(study("backtest", backtest={"start": "2022-12-31"}, **keys), Executor())
    sources = result.attribution.select_dtypes("number").drop(columns=["return", "total"], errors="ignore")
    assert sources.sum(axis=1).to_numpy() == pytest.approx(result.wealth.wealth.pct_change()[1:], abs=1e-13)
    assert sources.derivatives.abs().max() > 1e-4 and sources.cost_derivatives.min() < 0
    assert "Derivatives" in result.to_html()


def test_an_open_one_counts_in_the_models_scenarios_and_along_paths():
    row = len(MARKET.dates) - 4
    book = Book.in_cash(MARKET, row)
    case = study("backtest", backtest={"start": str(MARKET.date_at(row + 1))}).cases[0]
    dealt = replace(case, schedule=replace(case.schedule, decision_dates=(row, row + 3, row + 6))).context(
        row, None
    )
    target = Weights(np.array([0, 0, 0.5, 0.5 - 3 * PRICE]), np.zeros(2), np.zeros(1))
    target = replace(target, derivatives=replace(dealt.new_derivatives, sizes=np.ones(1)))
    book = book.traded(case.costs, target.rescaled_for, book.terms([3.0]))[0].advanced(case.costs)

    # Held for another month, the book is worth in each scenario what the model expects.
    from ipo_core.models.base.holding_period import outcomes

    scenarios = case.scenarios(row + 1)
    later = MarketDate(MARKET, row + 1).moved(scenarios.stages[0].returns, 1.0)
    worth = (book.assets / book.state.prices * later.prices).sum(axis=1) + book.contracts[0].values(later)[
        :, 0
    ]
    expected = outcomes(case.context(row + 1, scenarios, book), book.weights)
    assert expected == pytest.approx(worth / book.wealth - 1, abs=1e-14)

    rule = ModelPolicy(
        prepare(
            experiment("equal_weight", None, backtest={"start": str(MARKET.date_at(row + 1))}),
            "backtest",
            MARKET,
        ).cases[0]
    )
    own = [MARKET, market_of(tables(seed=1, assets=4, currencies=2))]
    both = with_paths(
        MARKET, *(np.stack([getattr(m, name) for m in own], 1) for name in ("prices", "fx", "rates"))
    )
    each = [rule.on(market).run(book).value for market in own]
    assert run_on_paths(rule, both, book).value == pytest.approx(np.array(each), rel=1e-12)


@pytest.mark.parametrize(("model", "keys"), [("equal_weight", {}), ("mean_risk", {"backtest": {"lag": 1}})])
def test_what_cannot_deal_it_says_so(model, keys):
    with pytest.raises(InputError, match="cannot deal derivatives"):
        study("backtest", model=model, **keys)
