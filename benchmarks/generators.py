"""CPU seconds on synthetic markets, after a warm-up that loads the libraries.

Each generator is fitted to 240 monthly returns of 19 series and draws 5,000 scenarios, arbitrage test
included. The tree has 150 x 100 nodes. The study is the largest of Ahsant and Hakim (2018): 676 weekly
least-MAD decisions on 17 series, with `copula_garch` refitted yearly on 156 weeks, 1,000 scenarios a
decision. A baseline, where one is named, does the same work in the same run.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.harness import timed
from ipo_core import Experiment, Market, run_backtest
from ipo_core.market.synthetic import synthetic_market
from ipo_core.plugins.registry import GENERATORS
from ipo_core.scenarios.checks.arbitrage import Instruments, exploit, has_arbitrage
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.source import ScenarioSource
from ipo_core.scenarios.tree import Scenarios

TITLE = "Scenario generators"


def _row(
    case: str, work: Callable[[], object], baseline: tuple[str, Callable[[], object]] | None = None
) -> dict:
    seconds = timed(work, 1)[0]
    row = {"Case": case, "Seconds": round(seconds, 3), "Baseline": "", "Times faster": ""}
    if baseline:
        row |= {"Baseline": baseline[0], "Times faster": round(timed(baseline[1], 1)[0] / seconds, 1)}
    return row


def _draw(market: Market, kind: str, **settings: Any) -> Scenarios:
    row, everything = len(market.dates) - 1, np.ones(len(market.universe.assets), dtype=bool)
    return ScenarioSource(GENERATORS[kind](kind=kind, **settings), market, everything, 1, 0, row).at(row)


def _study(decisions: int) -> dict:
    market = synthetic_market(periods=156 + decisions, periods_per_year=52, assets=12, currencies=6)
    scenarios = {
        "kind": "copula_garch",
        "garch_mean": "fitted",
        "window": 156,
        "size": 1000,
        "refit_every": 52,
    }
    strategy = {"name": "thesis", "scenarios": scenarios, "model": {"kind": "mean_risk", "risk": "mad"}}
    experiment = Experiment.model_validate(
        {"data": {"base": "USD"}, "costs": {"asset": 0.0006}, "strategies": [strategy]}
    )
    return _row(f"Backtest, {decisions} weekly decisions", lambda: run_backtest(experiment, market=market))


def run(quick: bool) -> list[dict]:
    market, size = synthetic_market(assets=16), 500 if quick else 5000
    kinds = [kind for kind, cls in GENERATORS.items() if issubclass(cls, Drawn) and kind != "factor_copula"]
    rows = []
    for kind in kinds:
        _draw(synthetic_market(assets=2, currencies=1), kind, size=50)
        rows.append(_row(f"`{kind}`, {size:,} scenarios", lambda kind=kind: _draw(market, kind, size=size)))
    nodes = 25 if quick else 150
    tree = {"branching": [nodes, 100]}
    rows.append(_row(f"`moment_matching`, {nodes} x 100", lambda: _draw(market, "moment_matching", **tree)))

    leaves = _draw(market, "normal", **tree).stages[1]
    children = leaves.returns.reshape(nodes, 100, -1), leaves.probability.reshape(nodes, 100)
    payoffs = Instruments.of(market, 1).payoffs(*children, "expected")
    exploit(payoffs[0])
    by_lp = ("an LP a node", lambda: [exploit(node) for node in payoffs])
    rows.append(_row(f"Arbitrage test, {nodes} nodes", lambda: has_arbitrage(payoffs), by_lp))

    return [*rows, _study(26 if quick else 676)]
