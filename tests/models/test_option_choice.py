"""Choosing options: against a model written out in cvxpy, the reference solver and the ledger."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ipo_core
from benchmarks.frontiers import FULL
from benchmarks.harness.inputs import write_scenarios
from ipo_core.errors import InputError
from ipo_core.instruments.option_legs import Legs
from ipo_core.instruments.options import Greeks, Options
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.simulator import Simulator
from ipo_core.ledger.weights import Weights
from ipo_core.market.synthetic import synthetic_market
from ipo_core.models.base.holding_period import outcomes
from ipo_core.models.multistage.plan import TreePlan
from ipo_core.risk import MEASURES
from ipo_core.runs.frontier import frontier as traced
from ipo_core.runs.steps import Executor
from ipo_core.study.policy import ModelPolicy
from ipo_core.study.preparation import prepare
from tests.support import COSTS, HISTORY, experiment, legs, market_of, tables, with_futures, with_smiles

FRAMES = with_smiles(tables(periods=75, assets=6, currencies=3))
MARKET = market_of(FRAMES)
RANGES = ("put", "25D", [0, 1]), ("call", "25D", [-1, 0])
FOREIGN = {"limits": ["currency:EUR >= 0.3", "currency:GBP >= 0.3"]}
KEYS = {"costs": COSTS | {"option_spread": 0.001}, "mandate": FOREIGN, "options": legs(*RANGES)}
IMPLIED = HISTORY | {"currency_volatility": "implied"}


def frontier(model="mean_risk", scenarios=HISTORY, market=MARKET, targets=(None,), **keys):
    given = experiment(model, scenarios, frontier={"targets": list(targets)}, **KEYS | keys)
    return ipo_core.run_frontier(given, market=market)


def tree(*branching):
    return {"kind": "normal", "window": 60, "branching": list(branching), "arbitrage": {"test": False}}


@pytest.mark.parametrize("hedging", ["hedge_only", "none", "no_short", "current_value"])
def test_a_model_written_out_by_hand_agrees(hedging):
    import cvxpy as cp

    given = (*RANGES, ("put", "95%", [-1, 0.5]), ("call", "ATM", [-0.2, 0.5]))
    mandate = {"hedging": hedging, "max_cash": 0.2, "limits": [*FOREIGN["limits"], "exposure(EUR) >= 0.1"]}
    keys = {"costs": KEYS["costs"] | {"margin": 0.04}, "mandate": mandate}
    result = frontier(options=legs(*given), **keys)
    # The prices of sizes of 1 come from a rule that holds every leg.
    rule = frontier("equal_weight", options=legs(*((*leg[:2], 1) for leg in given))).options
    price, delta, vega = (rule[column] / rule["size"] for column in ("weight", "delta", "vega"))
    r, x = (levels[-60:] / levels[-61:-1] for levels in (MARKET.prices, MARKET.fx))
    atm = FRAMES["volatilities"].iloc[-1][["EURUSD 1M ATM", "GBPUSD 1M ATM"]].to_numpy() / 100
    x[:, 1:] = x.mean(0)[1:] + (x - x.mean(0))[:, 1:] / x.std(0)[1:] * atm / np.sqrt(12)
    at, sign = rule.currency.map({"EUR": 1, "GBP": 2}).to_numpy(), np.where(rule.kind == "call", 1, -1)
    payoff = (sign * (x[:, at] - rule.strike.to_numpy() / MARKET.fx[-1, at])).clip(0)
    interest, home, own = (
        1 + MARKET.rates[-1] / 1200,
        np.eye(3)[MARKET.universe.currency_of].T,
        np.eye(3)[at].T,
    )

    w, cash, f, size, t = cp.Variable(6), cp.Variable(), cp.Variable(2), cp.Variable(8), cp.Variable()
    held, gross = home @ w, cp.norm1(f) + cp.sum(cp.neg(size))
    costs = 0.001 * cp.sum(w) + 0.0004 * cp.sum(held[1:]) + 0.0002 * cp.norm1(f)
    costs += 0.1 * vega.to_numpy() @ cp.abs(size) + 0.04 * gross * (interest[0] - 1)
    growth = r * (x @ home) @ w + cash * interest[0] + (interest * x - interest[0])[:, 1:] @ f + payoff @ size
    least, most = np.repeat([leg[2] for leg in given], 2, axis=0).T
    rules = [w >= 0, cp.sum(w) + cash + price.to_numpy() @ size == 1, cash >= 0.04 * gross, cash <= 0.2]
    rules += [held[1:] >= 0.3, size >= cp.multiply(least, held[at]), size <= cp.multiply(most, held[at])]
    deltas = (own * delta.to_numpy() @ size)[1:]
    rules += [held[1] + f[0] + deltas[0] >= 0.1]
    if hedging == "hedge_only":
        puts, calls = own[1:] * (sign < 0), own[1:] * (sign > 0)
        rules += [f <= 0, puts @ cp.pos(size) - f <= held[1:], calls @ cp.neg(size) - f <= held[1:]]
        rules += [puts @ size >= 0, calls @ size <= 0]
    else:
        rules += [f == 0] if hedging == "none" else [held[1:] + f + deltas >= 0]
    rules += [cp.sum(held[1:] + f + deltas) <= 1] * (hedging == "no_short")
    best = cp.Problem(cp.Minimize(t + cp.mean(cp.pos(1 + costs - growth - t)) / 0.05), rules).solve("HIGHS")
    assert result.frontier.risk.item() == pytest.approx(best, abs=1e-8) and len(result.options)
    assert result.positions.query("kind != 'forward'").weight.sum() == pytest.approx(1)
    assert result.risk_contributions.contribution.sum() == pytest.approx(best, abs=1e-8)
    assert set(result.risk_contributions.query("kind == 'option'").name) == set(result.options.name)


@pytest.mark.parametrize("risk", MEASURES)
def test_under_any_measure_options_never_do_worse_and_stay_on_the_same_solver(risk):
    model = {"kind": "mean_risk", "risk": risk}
    without, chosen = (
        frontier(model, IMPLIED, options=each).frontier.iloc[0] for each in ({}, legs(*RANGES))
    )
    reference = frontier(model | {"solver": "reference"}).frontier.risk.item()
    assert chosen.risk <= without.risk + 1e-8 and chosen.solver == without.solver
    assert chosen.risk == pytest.approx(reference, abs=1e-6)
    assert np.isfinite(chosen.forecast_risk)


def test_a_frontier_on_which_highs_stalls_from_its_last_basis_stays_fast(tmp_path):
    shape = {"assets": 16, "currencies": 8}
    write_scenarios(tmp_path / "scenarios.csv", 15_000, **shape)
    given = experiment(
        "mean_risk",
        {"kind": "file", "path": tmp_path / "scenarios.csv"},
        costs=FULL["costs"] | {"option_spread": 0.0015},
        mandate={"max_weight": 0.3, "limits": ["equity >= 0.3"], "max_forward": 0.02},
        options=legs(("put", "25D", [0, 1]), ("call", "25D", [-1, 0])),
    )
    assert set(ipo_core.run_frontier(given, market=synthetic_market(**shape)).frontier.solver) == {"simplex"}


def test_the_genetic_search_takes_them():
    keys = {"mandate": FOREIGN | {"max_assets": 3, "min_holding": 0.05, "hedging": "none"}}
    exact, genetic = (
        frontier({"kind": "mean_risk", "solver": each}, **keys) for each in ("exact", "genetic")
    )
    assert genetic.frontier.risk.item() == pytest.approx(exact.frontier.risk.item(), rel=1e-6)
    assert len(genetic.options) and "genetic" in genetic.frontier.solver.item()


def test_fixed_assets_and_two_steps_pay_the_premiums_in_proportion():
    keys = {"mandate": FOREIGN | {"hedging": "none"}}
    weights = {"SYN_EU_EQ": 0.6, "SYN_UK_BOND": 0.4}
    first = frontier(scenarios=IMPLIED, options={}, **keys).positions.set_index("name").weight
    for model, wanted in (({"weights": weights}, pd.Series(weights)), ({"approach": "two_step"}, first)):
        result = frontier(
            {"kind": "mean_risk", **model},
            **keys
            | {"mandate": {"hedging": "none", "limits": []} if "weights" in model else keys["mandate"]},
        )
        assets = result.positions.query("kind == 'asset'").set_index("name").weight
        assert len(result.options)
        assert (assets / (1 - result.options.weight.sum())).to_dict() == pytest.approx(wanted.to_dict())


def test_a_range_scales_the_scenarios_of_every_strategy():
    strategies = [
        {"name": "chooses", "model": "mean_risk", "scenarios": HISTORY, "options": legs(*RANGES)},
        {"name": "other", "model": "mean_risk", "scenarios": tree(30, 4)},
        {"name": "history", "model": "mean_risk", "scenarios": HISTORY | {"currency_volatility": "history"}},
    ]
    study = ipo_core.load_experiment(
        {"data": {"base": "USD"}, "strategies": strategies, "frontier": {"horizon": 3}}
    )
    scenarios = ipo_core.run_scenarios(study, market=MARKET).scenarios
    deviations = scenarios.groupby(["strategy", "parent"]).EUR.std(ddof=0)
    assert deviations.drop("history").to_numpy() == pytest.approx(
        FRAMES["volatilities"]["EURUSD 3M ATM"].iloc[-1] / 200
    )
    past = FRAMES["fx"].EUR.iloc[-61:].pct_change(3)
    assert deviations["history", 0] == pytest.approx(past.std(ddof=0))
    assert scenarios.query("strategy == 'chooses'").EUR.mean() == pytest.approx(past.mean())
    with pytest.raises(InputError, match=r"`implied` needs volatilities\.csv"):
        frontier(scenarios=IMPLIED, market=market_of(tables()), options={})


def test_in_june_2014_puts_are_no_free_money(shared):
    def gain(**keys):
        study = experiment(
            {"kind": "mean_risk", "weights": {"equity": 0.6, "bond": 0.4}, "risk_aversion": 0},
            {"kind": "historical", "window": 180, "means": {"currencies": "forward"}, **keys},
            data={"path": shared / "data/g8-full", "base": "USD"},
            frontier={"as_of": "2014-06-30"},
            mandate={"hedging": "none"},
            sweep={"options.legs": [[], legs(("put", "ATM", [0, 1]))["legs"]]},
        )
        found = ipo_core.run_frontier(study).frontier
        return 12 * found[["expected_return", "forecast_return"]].diff().iloc[1]

    assert gain(currency_volatility="history").expected_return > 0.04
    assert abs(gain(currency_volatility="history").forecast_return) < 0.005
    assert gain().expected_return == pytest.approx(0, abs=1e-12)


MEETINGS = [
    {"options": legs(*RANGES, tenor="3M")},
    {"options": legs(*RANGES, tenor="1M"), "backtest": {"every": 3}},
    {"options": legs(*RANGES, tenor="3M"), "backtest": {"every": 2, "lag": 1}, "forwards": {"tenor": "2M"}},
    {"options": legs(("put", "25D", 0.5), RANGES[1], tenor="4M"), "bands": {"assets": 0.1, "hedges": 0.1}},
    {"costs": KEYS["costs"] | {"margin": 0.1}, "mandate": FOREIGN | {"max_cash": 0.3, "pairs": "all"}},
    {"backtest": {"capital": 100, "recurring_flows": [{"amount": -4, "every": "quarter"}], "every": 2}},
    {"mandate": FOREIGN | {"max_turnover": 0.02, "max_weight": 0.3}, "options": legs(*RANGES, tenor="6M")},
    {
        "mandate": FOREIGN | {"max_tracking_error": 0.04},
        "benchmark": {"weights": {"equity": 0.5, "bond": 0.5}},
    },
]


@pytest.mark.parametrize("keys", MEETINGS)
def test_a_backtest_with_other_features_keeps_its_hedges_covered(keys):
    mandate = keys.get("mandate", FOREIGN) | {"max_forward": 0.1}
    given = experiment("mean_risk", HISTORY, **KEYS | keys | {"mandate": mandate})
    result = ipo_core.run_backtest(given, market=MARKET)
    assert len(result.options) and np.isfinite(result.decisions.forecast_risk).all()
    assert "Options on" in result.to_html()
    sums = result.drifted_positions.query("kind != 'forward'").groupby("date").weight.sum()
    assert sums.to_numpy() == pytest.approx(1)
    options = result.options[result.options.date.isin(result.decisions.query("status == 'optimal'").date)]
    held = result.exposures.set_index(["date", "currency"]).assets
    hedges = (
        options.groupby(["date", "currency", "kind"])["size"].sum().abs().groupby(["date", "currency"]).max()
    )
    assert (hedges <= held[hedges.index] + 1e-3).all()


def test_open_options_are_worth_at_the_horizon_what_the_ledger_makes_of_them():
    keys = {"options": legs(("put", "25D", 1), ("call", "ATM", -0.5), tenor="3M"), "costs": {}}
    start = {"backtest": {"start": str(MARKET.date_at(70))}}
    frames = {
        name: table if name in ("assets", "prices", "fx") else table * 0 + table.iloc[-1]
        for name, table in FRAMES.items()
    }
    market = market_of(frames)
    case = prepare(experiment("equal_weight", HISTORY, **keys, **start), "backtest", market).cases[0]
    record = ModelPolicy(case).run()
    book = record.book_on(market, 71)
    # The scenarios of the next date end with what happened.
    context = case.context(71, case.scenarios(72), book)
    assert context.new_options is None
    assert outcomes(context, book.weights)[-1] == pytest.approx(
        record.wealth[2] / record.wealth[1] - 1, abs=1e-14
    )


@pytest.mark.parametrize(
    "model",
    [
        "risk_parity",
        "hrp",
        "max_diversification",
        {"kind": "equal_weight", "within_mandate": True, "hedge_ratio": 1},
    ],
)
def test_other_models_deal_fixed_ratios_within_the_mandate(model):
    result = frontier(model, options=legs(("put", "25D", 0.6), ("call", "10D", -0.6)))
    held = result.exposures.set_index("currency").assets
    assert (
        result.options["size"].abs() / held[result.options.currency].to_numpy()
    ).to_numpy() == pytest.approx(0.6)
    assert held[1:].min() >= 0.3 - 1e-6
    assert result.positions.query("kind == 'forward'").weight.abs().sum() <= 0.4 * held[1:].sum() + 1e-6


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ({"kind": "chance", "benchmark": -0.02}, {}, "cannot value options"),
        ({"kind": "mean_risk", "robust": {"means": "box"}}, {}, "cannot value options"),
        ("mean_risk", {"costs": {"margin": 0.1}, "mandate": {"hedging": "none"}}, "ban every sold option"),
    ],
)
def test_what_cannot_take_them_says_so(model, keys, message):
    with pytest.raises(InputError, match=message):
        frontier(model, **keys)


@pytest.mark.parametrize("tenor", [None, "3M"])
def test_one_stage_of_a_tree_is_mean_risk(tenor):
    keys = {"costs": {}, "options": legs(*RANGES, tenor=tenor), "mandate": FOREIGN | {"hedging": "none"}}
    one, other = (frontier(model, **keys).frontier.risk.item() for model in ("multistage", "mean_risk"))
    assert one == pytest.approx(other, abs=1e-7)


@pytest.mark.parametrize(("tenor", "forwards"), [("1M", None), ("2M", "3M"), ("6M", None)])
def test_the_ledger_along_a_branch_ends_with_the_leafs_wealth(tenor, forwards, monkeypatch):
    """With futures too. The plan's weights go through the ledger on a market that follows the branch."""
    frames, plans = with_futures(FRAMES, "SYN_EU_EQ"), []
    keys = {"costs": KEYS["costs"] | {"margin": 0.05, "roll": 0.003}, "forwards": {"tenor": forwards}}
    keys |= {"options": legs(("put", "25D", [0.2, 1]), RANGES[1], tenor=tenor)}
    mandate = {
        "limits": [*FOREIGN["limits"], "future <= -0.1"],
        "max_cash": 0.2,
        "min_weight": {"future": -0.5},
    }
    read = TreePlan.from_solution.__func__
    monkeypatch.setattr(
        TreePlan, "from_solution", classmethod(lambda *given: plans.append(given[3:]) or read(*given))
    )
    result = frontier("multistage", tree(4, 3, 3), market_of(frames), mandate=mandate, **keys)
    without = frontier(
        "multistage",
        tree(4, 3, 3) | {"currency_volatility": "implied"},
        market_of(frames),
        mandate=mandate,
        **keys | {"options": legs(("put", "25D", 0.2), tenor=tenor)},
    )
    assert result.frontier.risk.item() <= without.frontier.risk.item() + 1e-6
    assert result.frontier.solver.item() == without.frontier.solver.item() != "reference"
    assert set(result.plan.query("node > 0").kind) >= {"asset", "option"}
    (decided, x), case, nodes = plans[0], result.study.cases[0], result.plan_nodes.set_index("node")
    universe, today = case.market.universe, case.last_row
    returns = case.scenarios(today).frame(universe).set_index("node")[list(universe.variables)]
    dates = pd.date_range(frames["fx"].index[-1], periods=4, freq="ME", name="date")[1:]
    for leaf in nodes.query("stage == 3").index[::7]:
        branch = [leaf]
        while branch[0]:
            branch.insert(0, nodes.parent[branch[0]])
        growth = (1 + returns.loc[branch[1:]]).cumprod().set_axis(dates)
        longer = {
            name: pd.concat([table, growth.reindex(columns=table.columns, fill_value=1.0) * table.iloc[-1]])
            for name, table in frames.items()
            if name in ("prices", "fx", "volatilities")
        }
        market = market_of(frames | longer | {"rates": frames["rates"].reindex(longer["fx"].index).ffill()})
        given = experiment(
            "mean_risk", HISTORY, backtest={"start": market.date_at(today)}, mandate=mandate, **keys
        )
        own = prepare(given, "backtest", market).cases[0]
        ledger = Simulator(market, own.costs, own.schedule, own.mandate.allowed, options=own.options)
        for depth, node in enumerate(branch[:-1]):
            at, stage = (
                node - nodes.query(f"stage == {depth}").index[0],
                decided[depth].shares(x, slice(None)),
            )

            def decide(before, at=at, stage=stage, own=own):
                offer = own.options.offer(before.book)
                options = offer and replace(offer, sizes=stage.new_options.sizes[at])
                parts = stage.assets[at], stage.cash[at], stage.forwards[at]
                return Decision("feasible", Weights(*parts, funded=stage.funded, new_options=options))

            ledger.decide(today + depth, decide)
        assert ledger.finish().wealth[-1] == pytest.approx(nodes.wealth[leaf], abs=1e-8)


class SquaredPuts(Options):
    """A toy that pays 20 max(1 - spot / strike, 0)^2 strikes, and is worth 0.4% more for each month left."""

    def unit_greeks(self, state):
        share = state.curve.spot[..., self.currencies] / self.strikes
        fall = np.maximum(1 - share, 0)
        value = 20 * fall**2 + 0.004 * max(self.due - state.curve.time, 0)
        return Greeks(value * self.strikes, -40 * fall * share * self.strikes, 0 * fall, 0.1 + 0 * fall)


class SquaredLegs(Legs):
    def contracts(self, *terms):
        return SquaredPuts(**vars(super().contracts(*terms)))


def test_another_payoff_needs_only_its_greeks():
    keys = KEYS | {"options": legs(("put", "100%", [0, 1])), "mandate": FOREIGN | {"hedging": "none"}}
    study = prepare(experiment("mean_risk", frontier={"targets": [None]}, **keys), "frontier", MARKET)
    (case,) = study.cases
    case = replace(case, options=replace(case.options, legs=SquaredLegs(**vars(case.options.legs))))
    result = traced(replace(study, cases=(case,)), Executor())
    held = result.options.set_index("currency")
    moneyness = held.strike / FRAMES["fx"].iloc[-1][held.index]
    fall = (1 - 1 / moneyness).clip(0)
    assert held.weight.to_numpy() == pytest.approx((20 * fall**2 + 0.004) * moneyness * held["size"]) and len(
        held
    )
    assert (
        result.frontier.risk.item()
        < frontier(scenarios=IMPLIED, **keys | {"options": {}}).frontier.risk.item()
    )
