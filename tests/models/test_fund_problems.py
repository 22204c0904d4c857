"""Shorts, borrowing, references and caps in the models, against a published case and plain cvxpy."""

import json
import re
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import ipo_core
from ipo_core.errors import InfeasibleError, InputError
from ipo_core.ledger.impact import KNOTS
from tests.backtest.literal import Prices
from tests.backtest.test_fund import square_root_law
from tests.support import (
    HISTORY,
    experiment,
    market_of,
    market_with_moments,
    tables,
    with_traded_values,
)

FRAMES = with_traded_values(tables())
FRAMES["assets"] = FRAMES["assets"].assign(duration=["", "", "", "", "4", "7,5", "12", "9.25"])
NAMES, CURRENCIES = list(FRAMES["prices"]), ["USD", "EUR", "GBP", "JPY"]
POLICY = {"weights": {"equity": 0.6, "bond": 0.4}, "hedge_ratio": {"bond": 1}}
OWED = {"weights": {"SYN_UK_BOND": 1}, "hedge_ratio": 1, "funding_ratio": 0.8}
REFERENCES = {"benchmark": POLICY, "liabilities": OWED}


def frontier(model, scenarios=HISTORY, targets=(None,), frames=FRAMES, **keys):
    study = experiment(model, scenarios, frontier={"targets": list(targets)}, **keys)
    return ipo_core.run_frontier(study, market=market_of(frames))


@pytest.mark.parametrize("aversion", ["least_variance", "0", "10", "20", "50", "100"])
def test_the_published_surplus_portfolios(shared, aversion):
    case = json.loads((shared / "cases/surplus-penfolioop.json").read_text())
    market = market_with_moments(case["inputs"]["monthly_mean"], case["inputs"]["monthly_covariance"])
    model = {"kind": "mean_risk", "risk": "variance", "relative_to": "liabilities"}
    model |= {} if aversion == "least_variance" else {"risk_aversion": int(aversion) / 2}
    limits = ["A0 <= 0.1", "A4 + A5 <= A6", "A2 + A4 + A5 + A6 >= 0.3", "A7 <= 0.1", "A3 >= 0.3"]
    names = [f"A{at}" for at in range(8)]
    strategy = {"name": "s", "model": model, "scenarios": "historical", "universe": names}
    keys = {
        "mandate": {"limits": limits},
        "liabilities": {"weights": {"A8": 1}},
        "frontier": {"targets": [None]},
    }
    result = ipo_core.run_frontier(experiment(None, strategies=[strategy], **keys), market=market)
    found = result.positions.set_index("name").weight.reindex(names, fill_value=0).to_numpy()
    assert found == pytest.approx(
        case["published"]["weights_by_aversion"][aversion], abs=case["tolerance"]["weights"]
    )


class Literal:
    """One month from dollar cash, written from the manual with signed variables."""

    def __init__(self, costs, capital=1.0):
        home = FRAMES["assets"].currency
        moves = FRAMES["fx"].assign(USD=1.0)[CURRENCIES].pct_change().tail(60)
        self.assets = (1 + FRAMES["prices"].pct_change().tail(60).to_numpy()) * (
            1 + moves[home].to_numpy()
        ) - 1
        deposits = ((1 + moves) * (1 + FRAMES["rates"].iloc[-1] / 1200))[CURRENCIES].to_numpy() - 1
        self.forwards, rate = deposits[:, 1:] - deposits[:, :1], deposits[0, 0]
        self.homes = np.array([home == currency for currency in CURRENCIES[1:]], dtype=float)
        w, q = self.w, self.q = cp.Variable(8), cp.Variable(3)
        self.cash, margin = 1 - cp.sum(w), costs.get("margin", 0) * cp.norm1(q)
        self.borrowed = cp.pos(margin - self.cash)
        paid = cp.sum(costs.get("asset_buy", 0) * cp.pos(w) + costs.get("asset_sell", 0) * cp.neg(w))
        paid += costs.get("spot", 0) * cp.norm1(self.homes @ w) + costs.get("forward_spread", 0) * cp.norm1(q)
        yearly = cp.sum(costs.get("holding", 0) * cp.pos(w) + costs.get("borrow", 0) * cp.neg(w))
        paid += (yearly + costs.get("funding_spread", 0) * self.borrowed) / 12 + margin * max(rate, 0)
        law = square_root_law(FRAMES, Prices(FRAMES, "USD", 12), costs.get("impact", 0), pieces=True)
        for at, name in enumerate(NAMES):
            heights = np.array([law(-1, name, knot * capital, capital) / capital for knot in KNOTS])
            slopes = np.diff(heights) / np.diff(KNOTS)
            paid += cp.max(heights[:-1] + cp.multiply(slopes, cp.abs(w[at]) - KNOTS[:-1]))
        self.gross, self.paid = self.assets @ w + self.forwards @ q + rate * self.cash, paid
        policy = np.repeat([0.15, 0.1], 4)
        self.policy, self.policy_hedges = policy, -self.homes @ (policy * (np.arange(8) > 3))
        self.references = {
            None: 0.0,
            "benchmark": self.assets @ policy + self.forwards @ self.policy_hedges,
            "liabilities": (self.assets[:, 6] - self.forwards[:, 1]) / 0.8,
        }
        self.rules = [
            self.homes @ w + q >= 0,
            q <= 0,
            cp.abs(q) <= 1,
            self.cash <= 0.1,
        ]

    def mean(self, against=None):
        return cp.mean(self.gross - self.references[against]) - self.paid

    def risk(self, kind, against=None, alpha=0.95):
        returns = self.gross - self.references[against]
        if kind == "cvar":
            level = cp.Variable()
            return level + cp.mean(cp.pos(-returns - level)) / (1 - alpha) + self.paid
        return cp.norm(returns - cp.mean(returns), 1 + (kind == "variance")) / (
            60 if kind == "mad" else 60**0.5
        )

    def least(self, objective, *rules):
        problem = cp.Problem(cp.Minimize(100 * objective), [*self.rules, *rules])
        return problem.solve(solver="HIGHS" if problem.is_qp() else "CLARABEL") / 100


@pytest.mark.parametrize(
    ("kind", "against"), [("cvar", None), ("variance", "liabilities"), ("mad", "benchmark")]
)
def test_every_cost_with_shorts_and_borrowing(kind, against):
    costs = {
        "asset_buy": 0.0003,
        "asset_sell": 0.0001,
        "spot": 0.0002,
        "forward_spread": 0.0001,
        "margin": 0.05,
    }
    costs |= {"holding": 0.002, "borrow": 0.003, "funding_spread": 0.003, "impact": 0.02}
    mandate = {
        "min_weight": {"default": -0.2, "SYN_EU_BOND": 0.05},
        "max_weight": {"bond": 1.2, "default": 0.5},
    }
    mandate |= {"max_gross": 2.4, "max_borrowing": 0.3, "max_cash": 0.1}
    plain = Literal(costs, 1e8)
    w = plain.w
    rules = [
        w >= -0.2,
        w[5] >= 0.05,
        w[:4] <= 0.5,
        w <= 1.2,
        cp.norm1(w) <= 2.4,
        plain.borrowed <= 0.3,
    ]
    top = -plain.least(-plain.mean(against), *rules)
    assert w.value.min() < -0.01 and plain.cash.value < -0.01
    targets = [None, top - 0.002, top - 1e-4]
    model = {"kind": "mean_risk", "risk": kind, "relative_to": against}
    result = frontier(
        model, HISTORY, targets, costs=costs, mandate=mandate, backtest={"capital": 1e8}, **REFERENCES
    )
    for target, found in zip(targets, result.frontier.risk, strict=True):
        floor = [] if target is None else [1e3 * plain.mean(against) >= 1e3 * target]
        assert found == pytest.approx(plain.least(plain.risk(kind, against), *rules, *floor), abs=1e-6)
    assert "solver_fallback" not in set(result.notes.kind)


def test_several_caps_at_once_are_kept_and_priced():
    def run(tracking=0.03, surplus=0.068):
        limits = [
            {"relative_to": "liabilities", "max_risk": surplus, "alpha": 0.9},
            {"risk": "mad", "max_annual_risk": 0.3},
        ]
        mandate = {"max_tracking_error": tracking, "risk_limits": limits, "max_cash": 0.1}
        return frontier({"kind": "mean_risk", "risk_aversion": 0}, mandate=mandate, **REFERENCES)

    plain = Literal({})
    rules = [plain.w >= 0, plain.cash >= 0, plain.risk("variance", "benchmark") <= 0.03 / 12**0.5]
    surplus = plain.least(plain.risk("cvar", "liabilities", 0.9), *rules) + 0.003
    result = run(surplus=surplus)
    best, prices = result.frontier.expected_return.item(), result.rules.set_index("rule").shadow_price
    assert best == pytest.approx(
        -plain.least(-plain.mean(), *rules, plain.risk("cvar", "liabilities", 0.9) <= surplus), abs=1e-7
    )
    assert result.frontier.tracking_error.item() == pytest.approx(0.03, abs=1e-7)
    for name, moved in (("max_tracking_error", run(0.03001, surplus)), ("CVaR", run(0.03, surplus + 1e-5))):
        slope = (moved.frontier.expected_return.item() - best) / 1e-5
        assert slope > 1e-3 and prices.filter(like=name).item() == pytest.approx(slope, rel=0.02)
    assert prices.filter(like="MAD").item() == 0


def test_a_cap_is_explained_in_a_conflict_with_the_move_that_resolves_it():
    def run(most):
        mandate = {
            "max_tracking_error": most,
            "limits": ["equity <= 0.2"],
            "max_weight": 0.9,
            "max_cash": 0.1,
        }
        return frontier("mean_risk", mandate=mandate, **REFERENCES)

    with pytest.raises(InfeasibleError) as error:
        run(0.01)
    assert "equity <= 0.2" in str(error.value) and "max_weight" not in str(error.value)
    move = float(re.search(r"max_tracking_error: 0.01 .*by ([0-9.]+) to meet the whole", str(error.value))[1])
    plain = Literal({})
    least = plain.least(
        plain.risk("variance", "benchmark"), plain.w >= 0, plain.cash >= 0, cp.sum(plain.w[:4]) <= 0.2
    )
    assert move == pytest.approx(least * 12**0.5 - 0.01, abs=2e-5)


@pytest.mark.parametrize(
    "model",
    [{"kind": "risk_parity"}, {"kind": "equal_weight", "within_mandate": True}, {"kind": "mean_risk"}],
)
def test_other_models_keep_caps_and_active_limits(model):
    mandate = {
        "max_tracking_error": 0.025,
        "limits": ["active(SYN_US_EQ) >= 0.02"],
        "min_weight": -0.1,
        "max_assets": 7,
    }
    result = frontier(model, mandate=mandate, benchmark={"weights": {"equity": 0.8, "bond": 0.2}})
    assert 0.015 < result.frontier.tracking_error.item() < 0.025001
    held = result.positions.query("kind == 'asset'").set_index("name").weight
    assert held["SYN_US_EQ"] > 0.22 - 1e-7 and len(held) <= 7


def test_active_and_weighted_limits():
    limits = [
        "weighted(duration) >= 6",
        "active(exposure(foreign)) <= -10%",
        "active(equity - weighted(duration)) <= -4",
    ]
    result = frontier(
        {"kind": "mean_risk", "risk_aversion": 0},
        mandate={"limits": limits, "max_cash": 0.1},
        benchmark=POLICY,
    )
    plain, durations = Literal({}), np.array([0, 0, 0, 0, 4, 7.5, 12, 9.25])
    active = plain.w - plain.policy
    rules = [
        plain.w >= 0,
        plain.cash >= 0,
        durations @ plain.w >= 6,
        cp.sum(active[:4]) - durations @ active <= -4,
    ]
    rules.append(cp.sum(plain.homes @ active + plain.q - plain.policy_hedges) <= -0.1)
    assert result.frontier.expected_return.item() == pytest.approx(
        -plain.least(-plain.mean(), *rules), abs=1e-8
    )
    assert "SYN_US_EQ" in result.notes.query("kind == 'blank_as_zero'").message.item()
    for limit, message in (
        ("weighted(class) <= 1", "is 'equity'"),
        ("weighted(durration) <= 1", "Did you mean 'duration'"),
        ("active(1) <= 0", "inside active"),
    ):
        with pytest.raises(InputError, match=message):
            frontier("mean_risk", mandate={"limits": [limit]})


@pytest.mark.parametrize("solver", ["exact", "reference"])
def test_counts_and_least_holdings_are_on_absolute_sizes(solver):
    frames = tables(assets=5, currencies=1)
    returns = frames["prices"].pct_change().tail(60).to_numpy()
    best = np.inf
    w, low, high = cp.Variable(5), cp.Parameter(5), cp.Parameter(5)
    problem = cp.Problem(
        cp.Minimize(cp.norm(100 * (returns - returns.mean(axis=0)) @ w)),
        [cp.sum(w) == 1, w >= low, w <= high],
    )
    for signs in map(np.array, product((-1, 0, 1), repeat=5)):
        if np.count_nonzero(signs) == 4 and signs.min() < 0 and signs.sum() >= 0:
            low.value, high.value = np.choose(signs + 1, [-0.5, 0, 0.15]), np.choose(signs + 1, [-0.15, 0, 1])
            best = min(best, problem.solve(solver="CLARABEL") / 100 / 60**0.5)
    mandate = {"min_weight": -0.5, "min_holding": 0.15, "min_assets": 4, "max_assets": 4}
    result = frontier(
        {"kind": "mean_risk", "risk": "variance", "solver": solver}, frames=frames, mandate=mandate
    )
    held = result.positions.weight
    assert len(held) == 4 and held.min() < 0 and held.abs().min() > 0.15 - 1e-7
    assert result.frontier.risk.item() == pytest.approx(best, abs=1e-7)


def test_tickets_equal_trying_every_set_of_purchases():
    frames = tables(assets=5, currencies=1)
    model, sets = (
        {"kind": "mean_risk", "alpha": 0.8},
        [np.flatnonzero(each) for each in product((0, 1), repeat=5)][1:],
    )
    strategies = [
        {
            "name": str(own),
            "model": model,
            "scenarios": HISTORY,
            "universe": list(frames["prices"].columns[own]),
        }
        for own in sets
    ]
    free = frontier(None, frames=frames, strategies=strategies).frontier.risk
    result = frontier(model, frames=frames, costs={"ticket": 4}, backtest={"capital": 1e4})
    assert result.frontier.risk.item() == pytest.approx(
        min(free + 4e-4 * np.array(list(map(len, sets)))), abs=1e-9
    )
    assert result.frontier.risk.item() < free.iloc[-1] + 4e-4 * 5 - 1e-5
