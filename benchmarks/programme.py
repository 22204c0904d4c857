"""Least CVaR on the last 120 months of `g8-quoted`, from EUR, with costs and `max_weight: 0.3`. Each row
adds to the one above. Times are CPU milliseconds a date for the whole of `ipo_core.run_backtest` on a
market already read, the best of three.
"""

from functools import partial
from typing import Any

import ipo_core
from benchmarks.harness import shared_folder, timed
from ipo_core.importer.folder import load_market

TITLE = "A backtest with quoted forwards, tenors and a benchmark"


def run(quick: bool) -> list[dict]:
    folder = shared_folder() / "data/g8-quoted"
    market, model = load_market(folder, "EUR"), {"kind": "mean_risk"}
    strategy = {"name": "a", "model": model, "scenarios": {"kind": "historical", "window": 120}}
    keys: dict[str, Any] = {
        "data": {"path": folder, "base": "EUR"},
        "costs": {"asset": 0.0005, "spot": 0.0001, "forward_spread": 0.0001},
        "mandate": {"max_weight": 0.3},
        "backtest": {"start": "2022-12-31" if quick else "2010-12-31"},
        "strategies": [strategy],
    }
    additions: dict[str, dict[str, Any]] = {
        "Quoted one-month forwards": {},
        "A ladder of six-month forwards": {"forwards": {"tenor": "6M", "roll": "ladder"}},
        "Risk relative to a hedged benchmark": {
            "benchmark": {"weights": {"equity": 0.6, "bond": 0.4}, "hedge_ratio": 0.5},
            "strategies": [strategy | {"model": model | {"relative_to": "benchmark"}}],
        },
    }
    rows = []
    for title, more in additions.items():
        keys |= more
        seconds, result = timed(
            partial(ipo_core.run_backtest, ipo_core.load_experiment(keys), market=market), 3
        )
        solvers = result.decisions.solver
        used = ", ".join(f"{name} ({count})" for name, count in solvers.value_counts().items())
        rows.append({"Backtest": title, "ms a date": 1000 * seconds / len(solvers), "Solvers (dates)": used})
    return rows
