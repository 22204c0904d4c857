"""Seeded synthetic markets with gaps, suspensions, late and dead series and huge moves."""

import os
from itertools import product

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.market.checks import STOPS
from tests.support import COSTS, tables

WINDOW, DAMAGED, END = 24, range(26, 36), 46
STALE_AFTER = 2
TURNS = int(os.environ.get("IPO_TEST_TURNS", "1"))
GENERATORS = [
    {"kind": "historical"},
    {"kind": "historical", "shrinkage": "ledoit_wolf", "expected_returns": {"SYN_EU_EQ": 0.1, "GBP": 0}},
    {"kind": "historical", "carry_adjusted": True},
    *({"kind": kind, "size": 40} for kind in ("bootstrap", "normal", "moment_matching", "sigma_points")),
    *(
        {"kind": kind, "size": 40, "refit_every": 12}
        for kind in ("copula", "vine", "dcc_garch", "copula_garch")
    ),
]
FACTORS = {"kind": "factor_copula", "size": 60, "components": 1, "refit_every": 6}
BELIEFS = {
    "means": {"assets": "equilibrium", "weights": {"equity": 0.6, "bond": 0.4}, "views": ["mean(GBP) == 1%"]},
    "views": ["mean(SYN_EU_EQ) >= mean(bond)"],
}
MODELS = [
    {"kind": "mean_risk"},
    {"kind": "mean_risk", "risk": "variance", "approach": "two_step"},
    {"kind": "risk_parity", "hedge_ratio": 1},
    {"kind": "equal_weight", "hedge_ratio": 1, "within_mandate": True},
    {"kind": "mean_risk", "risk": "mad", "best_ratio": True},
]
STRATEGIES = [
    *((MODELS[at % len(MODELS)], generator) for at, generator in enumerate([*GENERATORS, FACTORS])),
    ({"kind": "chance", "benchmark": -0.05, "check_size": 1000}, FACTORS),
    ({"kind": "multistage", "compare_holding": False}, {"kind": "bootstrap", "branching": [8, 5]}),
    (MODELS[3], None),
    ({"kind": "hrp", "hedge_ratio": 1}, {"kind": "filtered_historical", "size": 40, "volatility": "ewma"}),
    ({"kind": "max_diversification", "hedge_ratio": 1}, {"kind": "normal", "size": 80, "reduce_to": 30}),
    (
        {"kind": "mean_risk", "risk": "worst_loss", "robust": {"means": "box"}},
        {"kind": "historical", **BELIEFS},
    ),
    ({"kind": "chance", "benchmark": -0.05}, {"kind": "historical", "means": "shrunk"}),
    ({"kind": "risk_parity", "hedge_ratio": 1, "budget_risk": "cvar"}, {"kind": "historical"}),
]


def damaged(seed):
    """Two dollar assets are spared, so that the mandate can always be met again."""
    rng = np.random.default_rng(seed)
    frames = tables(
        seed=seed,
        periods=END,
        periods_per_year=[12, 252, 52][seed % 3],
        assets=9,
        currencies=3,
        quoted=seed % 4 == 1,
    )
    for _ in range(6):
        table = frames[rng.choice(["prices", "prices", "fx"])]
        name = rng.choice([name for name in table if name not in ("SYN_US_EQ", "SYN_US_BOND")])
        row, column = rng.choice(DAMAGED), table.columns.get_loc(name)
        match rng.choice(["gap", "suspended", "late", "dead", "move", "bust"]):
            case "gap":
                table.iloc[row : row + rng.integers(1, 3), column] = np.nan
            case "suspended":
                table.iloc[row - 8 : row + 1, column] = np.nan
            case "late":
                table.iloc[: row - 20, column] = np.nan
                if name in frames["rates"]:
                    frames["rates"].loc[: table.index[row - 18], name] = np.nan
            case "bust" if name.startswith("SYN") and table[name].iloc[:row].min() > 0:
                table.iloc[row:, column] = 0.0
            case "move":
                table.iloc[row:, column] *= rng.choice([0.3, 2.5])
            case _:
                table.iloc[row:, column] = np.nan
    return frames


def with_outsiders(frames):
    """A wild asset in a late currency comes first. Another comes last, with one that is never listed."""
    rng, dates = np.random.default_rng(0), frames["prices"].index
    wild = np.where(np.arange(len(dates)) < 30, 100.0, 1e5) * rng.uniform(0.5, 2, len(dates))
    late = pd.Series(wild, dates).iloc[28:40]
    more = [("OUT", "CHF", "other"), ("OUT2", "GBP", "other"), ("NEVER", "USD", "equity")]
    return frames | {
        "prices": pd.concat(
            [pd.DataFrame({"OUT": late}, dates), frames["prices"].assign(OUT2=late, NEVER=np.nan)], axis=1
        ),
        "assets": pd.concat([frames["assets"], pd.DataFrame(more, columns=["asset", "currency", "class"])]),
        "fx": frames["fx"].assign(CHF=late),
        "rates": frames["rates"].assign(CHF=late * 0 + 9),
    }


def as_a_fund(keys, model, seed):
    """Flows, references and holding costs, with shorts and a cap on risk where the model takes them."""
    keys["backtest"] |= {
        "capital": 1e6,
        "every": 1 + seed % 2,
        "recurring_flows": [{"amount": [-9e3, 9e3][seed % 4 == 0], "currency": "EUR"}, {"share": -0.01}],
    }
    keys["costs"] |= {"holding": 0.003, "borrow": 0.01, "funding_spread": 0.01, "asset_buy": 0.002}
    keys["benchmark"] = {"weights": {"SYN_US_EQ": 0.3, "SYN_EU_EQ": 0.2, "bond": 0.5}, "hedge_ratio": 0.5}
    keys["liabilities"] = {"weights": {"bond": 1}, "flows": "both"}
    if model["kind"] != "chance":
        keys["mandate"] |= {"min_weight": -0.15, "max_borrowing": 0.1 * (seed % 3 == 0)}
    if model["kind"] in ("mean_risk", "multistage"):
        keys["strategies"][0]["model"] = model | {"relative_to": ["benchmark", "liabilities"][seed % 2]}
    if model == MODELS[0]:
        keys["mandate"]["max_tracking_error"] = 0.06


def backtest(frames, model, generator, seed, fund):
    hedging = "no_short" if model["kind"] == "chance" or seed % 2 else "full"
    mandate = {
        "max_weight": 0.5,
        "max_cash": 0.1,
        "hedging": hedging,
        "pairs": ["base", "all"][seed % 5 == 0],
    }
    drawn = generator and generator | {"window": WINDOW} | (
        {"arbitrage": {"test": False}} if generator["kind"] != "historical" else {}
    )
    keys = {
        "data": {"base": "USD", "accept": STOPS, "stale_after": STALE_AFTER},
        "costs": COSTS | {"margin": 0.02},
        "mandate": mandate | ({"max_turnover": 0.12} if seed % 3 != 1 else {}),
        "forwards": {"tenor": "3M" if seed % 4 < 2 and model["kind"] != "multistage" else None},
        "backtest": {"start": frames["prices"].index[WINDOW]},
        "strategies": [{"name": "s", "universe": ["equity", "bond"], "model": model, "scenarios": drawn}],
    }
    if fund:
        as_a_fund(keys, model, seed)
    market = ipo_core.build_market(**frames, base="USD", synthetic=True)
    return ipo_core.run_backtest(ipo_core.load_experiment(keys), market=market)


@pytest.mark.parametrize(("at", "turn"), list(product(range(len(STRATEGIES)), range(TURNS))))
def test_a_damaged_market(at, turn):
    fund = (at + turn) % 2 == 0
    seed = at + len(STRATEGIES) * turn + turn
    frames = damaged(seed)
    result = backtest(frames, *STRATEGIES[at], seed, fund)
    prices, fx = frames["prices"], frames["fx"].assign(USD=1.0)
    home = frames["assets"].set_index("asset").currency
    wealth = result.wealth.set_index("date").wealth
    assert wealth.index[-1] == prices.index[-1] and (wealth > 0).all()

    def recent(table):
        return table.notna().rolling(STALE_AFTER + 1, min_periods=1).sum().loc[wealth.index] > 0

    usable = fx.notna() & frames["rates"].notna()
    by_asset = usable[home].set_axis(home.index, axis=1)
    quoted = ((prices > 0) & by_asset).loc[wealth.index]
    live = (
        recent(prices)
        & recent(fx)[home].set_axis(home.index, axis=1)
        & (prices.ffill() > 0).loc[wealth.index]
    )
    paid = result.trades.set_index("date").filter(like="cost").sum(axis=1).reindex(wealth.index, fill_value=0)
    weights = result.drifted_positions.query("kind == 'asset'").pivot(
        index="date", columns="name", values="weight"
    )
    whole = result.wealth.set_index("date").value
    flowed = whole.add(result.flows.set_index("date").amount if fund else 0, fill_value=0)
    whole = (flowed - paid * np.maximum(whole, flowed)) / whole.iloc[0]
    values = weights.reindex(wealth.index, columns=home.index).fillna(0).mul(whole, axis=0)
    levels = prices.replace(0, np.nan).ffill() * fx.ffill()[home].set_axis(home.index, axis=1)
    traded = (values / levels.loc[wealth.index]).diff().fillna(values) * levels.loc[wealth.index]
    assert traded[live & ~quoted].abs().fillna(0).to_numpy().max() < 1e-9
    assert (values.abs() - (values - traded).abs())[~live].fillna(0).to_numpy().max() < 1e-9
    assert values[~live].abs().loc[result.trades.date].fillna(
        0
    ).to_numpy().max() < 1e-9 or "trade_postponed" in set(result.notes.kind)

    amounts = (
        result.contracts.pivot_table("amount", "date", ["pair", "maturity"])
        .reindex(result.trades.date)
        .fillna(0)
    )
    for pair, maturity in amounts:
        own, legs = amounts[pair, maturity], [pair[:3], pair[3:]]
        ended, closed = ~recent(fx)[legs].all(axis=1)[own.index], ~usable[legs].all(axis=1)[own.index]
        assert not own[ended].any() and (own.diff().fillna(own)[closed & ~ended].abs() < 1e-6).all()

    exposures = result.exposures.pivot(index="date", columns="currency", values="exposure")
    closed = (recent(fx) & ~usable).any(axis=1)[exposures.index]
    assert exposures[~closed].drop(columns="USD").to_numpy().min() > -1e-3

    last = result.positions[result.positions.date == result.decisions.date.iloc[-1]]
    if result.decisions.status.iloc[-1] == "kept":
        # A huge move can put a cap on risk out of reach, or a levered book many trades from its mandate.
        missed = result.notes.query("kind == 'mandate_loosened'")
        missed = missed[missed.dates.str.endswith(f"{last.date.max():%Y-%m-%d}")]
        assert fund and len(missed) == 1
        assert "max_tracking_error" in missed.message.item() or result.decisions.turnover.iloc[-1] > 0.119
    else:
        assert last.query("kind == 'asset'").weight.between(-0.1501, 0.5001).all()
        assert last.query("kind == 'cash'").weight.sum() < 0.1001

    again = backtest(with_outsiders(frames), *STRATEGIES[at], seed, fund)
    assert again.wealth.wealth.to_numpy() == pytest.approx(wealth.to_numpy(), rel=1e-4 if fund else 1e-5)
