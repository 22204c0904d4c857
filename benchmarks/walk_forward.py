"""The `unhedged` strategy of `cvar-backtest.yaml`: least CVaR on the last 120 monthly returns, on 269 dates.
Ours is the whole of `ipo_core.run_backtest`, with reading the market, costs from each drifted book, the
ledger and the metrics. skfolio's `cross_val_predict` walks over the same windows with the same limits, from
returns in memory. It has neither drift nor a cost on spot trades, so it runs without costs, and the optima
are compared on the row without them. Times are CPU seconds without imports; ours is the best of three.

**The aim is missed.** The profile is flat. On a like synthetic market, solving takes 25%, scenarios 18%,
the forecast 15% and the ledger 7%. The rest builds the Program, reads its answer, prices the limits, splits
the risk and writes the tables. Each is many small NumPy calls, so no single change gives much.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import yaml

import ipo_core
from benchmarks.harness import shared_folder, timed
from benchmarks.harness.inputs import experiment
from benchmarks.harness.peers import run_peer
from ipo_core.importer.folder import load_market
from ipo_core.risk import risk_measure

TITLE = "A backtest against skfolio's walk-forward"


def run(quick: bool) -> list[dict]:
    shared = shared_folder()
    keys = yaml.safe_load((shared / "experiments/cvar-backtest.yaml").read_text())
    keys["data"]["path"], keys["strategies"] = str(shared / "data/g4"), keys["strategies"][:1]
    if quick:
        keys["backtest"]["end"] = "2003-01-31"
    with tempfile.TemporaryDirectory() as folder:
        written, free = experiment(Path(folder), **keys), experiment(Path(folder), **keys | {"costs": {}})
    seconds, _ = timed(partial(ipo_core.run_backtest, written), repeats=3)
    costless, result = timed(partial(ipo_core.run_backtest, free), repeats=3)

    market, window = load_market(shared / "data/g4", "USD"), keys["strategies"][0]["scenarios"]["window"]
    first = int(np.searchsorted(market.dates, np.datetime64(keys["backtest"]["start"])))
    rows = range(first - window, first + len(result.decisions) + 1)
    values = np.array([market.prices[row] * market.spot(row)[market.universe.currency_of] for row in rows])
    returns = values[1:] / values[:-1] - 1
    answer = run_peer(
        "walk_forward",
        returns=returns,
        window=window,
        max_weight=keys["mandate"]["max_weight"],
        equity=market.universe.group("equity"),
        least_equity=0.4,
    )
    chance, theirs = np.full(window, 1 / window), float(answer["seconds"])
    risks = [
        risk_measure("cvar").of(returns[at : at + window] @ w, chance)
        for at, w in enumerate(answer["weights"])
    ]
    difference = float(np.abs(risks - result.decisions.risk).max())
    return [
        {
            "Ours": name,
            "Dates": len(risks),
            "skfolio (s)": theirs,
            "Ours (s)": ours,
            "Times faster": theirs / ours,
            "Aim": 20,
            "Risks differ by": differs,
        }
        for name, ours, differs in (("As written", seconds, None), ("Without costs", costless, difference))
    ]
