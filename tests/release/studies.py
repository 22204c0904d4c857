"""The runs whose tables are pinned in golden/. Every market here is synthetic.

They state the defaults of version 0.2 as `ipo reproduce` does, so they also test that migration.

`python -m tests.release.studies NAME...` rewrites their files. Do that only to correct a wrong result,
and tell users in CHANGELOG.md.
"""

import datetime as dt
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ipo_core
from ipo_core.market.synthetic import synthetic_tables
from ipo_tasks.store.migrations.defaults import with_defaults_of_0_2

GOLDEN = Path(__file__).with_name("golden")
COSTS = {"asset": 0.001, "spot": 0.0004, "forward_spread": 0.0002}
DEAR = {"costs": {"forward_fixed": 0.00002, "margin": 0.05}, "mandate": {"max_cash": 0.1, "pairs": "all"}}
FEW = {"mandate": {"max_assets": 3, "min_holding": 0.1, "max_weight": 0.5}}
HISTORY = {"kind": "historical", "window": 48}
TREE = {"kind": "bootstrap", "window": 48, "branching": [12, 8], "arbitrage": {"test": False}}
FACTORS = {"kind": "factor_copula", "window": 48, "size": 200, "components": 1}
CHANCE = {"kind": "chance", "benchmark": "WORLD", "benchmark_currency": "USD", "fraction": 0.97}
HOLDINGS = """kind,name,amount,rate,value_date,price,lot,min_trade
asset,SYN_US_EQ,12000000,,,412.5,100,50000
asset,SYN_UK_BOND,9000000,,,,10000,
asset,SYN_EU_EQ,4000000,,,88.2,10,
cash,USD,1500000,,,,,
cash,GBP,250000,,,,1000,10000
forward,GBPUSD,-3000000,{rate:.4f},{due},,100000,
"""


def mean_risk(risk="cvar", **keys):
    return {"kind": "mean_risk", "risk": risk, **keys}


def frames(year=12, *, awkward=False):
    """Six assets in three currencies, and an index. `awkward` adds a late asset, a dead one and holidays."""
    tables = synthetic_tables(3, periods=60, periods_per_year=year, assets=6, currencies=3)
    tables["benchmark"] = tables["prices"].iloc[:, :2].mean(axis=1).to_frame("WORLD")
    if awkward:
        tables["prices"].iloc[:8, 4] = tables["prices"].iloc[55:, 5] = np.nan
        tables["prices"].iloc[[56, 58], 1] = np.nan
    return tables


def study(strategies, base, tables, **keys):
    """`strategies` maps a name to a model, its scenarios and any further keys."""
    listed = [
        {"name": name, "model": model, "scenarios": scenarios, **(more[0] if more else {})}
        for name, (model, scenarios, *more) in strategies.items()
    ]
    given = {"data": {"base": base}, "costs": COSTS, "evaluation": {"resamples": 100}, "strategies": listed}
    return ipo_core.load_experiment(with_defaults_of_0_2(given | keys)), ipo_core.build_market(
        **tables, base=base, synthetic=True
    )


def run(job, strategies, base="EUR", tables=None, **keys):
    experiment, market = study(strategies, base, tables or frames(), **keys)
    return getattr(ipo_core, f"run_{job}")(experiment, market=market)


def backtest(strategies, base="EUR", year=12, *, every=1, start=56, awkward=False, **keys):
    tables = frames(year, awkward=awkward)
    dates = {"start": tables["prices"].index[start], "every": every}
    return run("backtest", strategies, base, tables, backtest=dates, **keys)


def orders(strategy, base, every=1):
    tables = frames()
    experiment, market = study({"s": strategy}, base, tables, backtest={"every": every})
    with tempfile.TemporaryDirectory() as folder:
        book = Path(folder, "book.csv")
        due = market.date + dt.timedelta(45)
        book.write_text(HOLDINGS.format(rate=1.01 * tables["fx"]["GBP"].iloc[-1], due=due))
        return ipo_core.run_rebalance(experiment, book, market=market)


FIXED = {
    "equal": ({"kind": "equal_weight", "hedge_ratio": 0.5}, HISTORY),
    "fixed": (
        {"kind": "fixed_weights", "weights": {"SYN_US_EQ": 0.6, "SYN_UK_BOND": 0.4}, "hedge_ratio": 1},
        HISTORY,
        {"costs": DEAR["costs"]},
    ),
}
OPTIMISERS = {
    "cvar": (mean_risk(), HISTORY, {"mandate": {"limits": ["equity >= 0.3"], "max_turnover": 0.05}}),
    "mad": (mean_risk("mad"), HISTORY, {"mandate": {"hedging": "expected_value"}}),
    "variance": (mean_risk("variance"), HISTORY, DEAR),
    "parity": ({"kind": "risk_parity", "hedge_ratio": 0.5}, HISTORY, {"mandate": {"max_weight": 0.22}}),
}
WAYS = {
    "cap": (mean_risk(max_risk=0.02), HISTORY),
    "annual cap": (mean_risk("mad", max_annual_risk=0.04), HISTORY),
    "aversion": (mean_risk("variance", risk_aversion=4), HISTORY),
    "ratio": (mean_risk(best_ratio=True), HISTORY),
    "sharpe": (mean_risk("variance", best_ratio=True), HISTORY),
    "two steps": (mean_risk("variance", approach="two_step"), HISTORY),
    "overlay": (mean_risk(weights={"SYN_US_EQ": 0.5, "SYN_UK_EQ": 0.5}), HISTORY),
    "budgets": ({"kind": "risk_parity", "budgets": {"equity": 2, "bond": 1}}, HISTORY),
    "inverse": ({"kind": "risk_parity", "inverse_volatility": True}, HISTORY),
}
SOLVERS = {
    f"{risk} {solver}": (mean_risk(risk, solver=solver), HISTORY, FEW)
    for risk in ("cvar", "mad", "variance")
    for solver in ("exact", "genetic", "reference")
}
PLANNERS = {
    "tree": ({"kind": "multistage", "keep": "summary", "cash_flows": [{"amount": -0.02, "stage": 1}]}, TREE),
    "tree by parity": ({"kind": "multistage", "keep": "summary", "later_forwards": "parity"}, TREE),
    "chance": (CHANCE, FACTORS, {"mandate": {"max_cash": 0.2}}),
    "alternating": ({"kind": "chance", "benchmark": -0.1, "method": "alternating"}, FACTORS),
}
GENERATORS = {
    kind: (mean_risk(), {"kind": kind, "window": 48, "size": 40})
    for kind in (
        *("bootstrap", "normal", "moment_matching", "sigma_points", "copula", "vine"),
        *("dcc_garch", "copula_garch", "factor_copula"),
    )
} | {
    "carry": (mean_risk(), HISTORY | {"carry_adjusted": True}),
    "estimated": (mean_risk(), HISTORY | {"half_life": 12, "shrinkage": "ledoit_wolf"}),
    "stated": (mean_risk(), HISTORY | {"expected_returns": {"SYN_US_EQ": 0.06}}),
    "file": (mean_risk(), {"kind": "file", "path": str(GOLDEN.with_name("scenarios.csv"))}),
}
STABILITY = {"sizes": [20], "draws": 2, "reference_size": 100}
SMALL = {"drawn": (mean_risk(), {"kind": "normal", "window": 48, "size": 12}), "file": GENERATORS["file"]}

STUDIES = {
    "frontier-models": partial(run, "frontier", FIXED | OPTIMISERS, frontier={"points": 3, "horizon": 2}),
    "frontier-ways": partial(run, "frontier", WAYS, "GBP", frontier={"targets": [0.002, 0.5]}),
    "frontier-solvers": partial(run, "frontier", SOLVERS, "USD", frontier={"targets": [0.001]}),
    "frontier-planners": partial(run, "frontier", PLANNERS, frontier={"targets": [None]}),
    "frontier-generators": partial(run, "frontier", GENERATORS, frontier={"targets": [None]}),
    "backtest-monthly": partial(backtest, FIXED | OPTIMISERS),
    "backtest-planners": partial(backtest, PLANNERS, "USD", start=58, evaluation={"benchmark": "WORLD"}),
    "backtest-quarterly": partial(backtest, FIXED | {"two steps": WAYS["two steps"]}, every=3, start=50),
    "backtest-weekly": partial(backtest, {"cvar": OPTIMISERS["cvar"]}, "GBP", 52, start=54, awkward=True),
    "backtest-daily": partial(backtest, FIXED | {"cap": WAYS["annual cap"]}, "USD", 252, awkward=True),
    "backtest-hard-dates": partial(
        backtest,
        {"kept": (mean_risk(target_return=0.5), HISTORY)},
        mandate={"hedging": "full", "limits": ["equity == 0.5"], "max_turnover": 0.001},
    ),
    "scenarios": partial(run, "scenarios", SMALL, stability=STABILITY),
    "orders-fixed": partial(orders, (FIXED["equal"][0], None), "USD"),
    "orders-optimised": partial(orders, OPTIMISERS["variance"], "EUR", every=3),
}


def pinned(table):
    """A table's columns as JSON values. Messages are left out, since their wording may improve."""

    def cell(value):
        if pd.isna(value):
            return None
        if isinstance(value, float | np.floating):
            return float(f"{value:.10g}")
        return value if isinstance(value, bool | int) else str(value).removesuffix(" 00:00:00")

    return {name: list(map(cell, table[name].tolist())) for name in table if name != "message"}


def write(name):
    """A line for each column, so that a diff shows which ones moved."""
    lines = [
        f"{json.dumps(f'{title}.{column}')}:{json.dumps(cells, separators=(',', ':'))}"
        for title, table in STUDIES[name]().tables.items()
        for column, cells in pinned(table).items()
    ]
    (GOLDEN / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    for chosen in sys.argv[1:]:
        write(chosen)
