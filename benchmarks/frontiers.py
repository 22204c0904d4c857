"""Ours is the whole of `ipo_core.run_frontier` on a synthetic market in memory and a file of Student t
scenarios: checking both, building, solving, proving, forecasting and laying out the tables. *With parsing*
adds the first reading of the scenarios' CSV file. A peer is handed the same returns and targets as arrays,
and only its fit is timed. Times are CPU seconds without imports; ours and cvxcla's are the best of three. The
last column is the most by which the risks of the two sides' weights differ, computed by one formula.
"""

import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ipo_core
from benchmarks.harness import timed
from benchmarks.harness.inputs import experiment, write_market, write_scenarios
from benchmarks.harness.peers import run_peer
from ipo_core.importer.folder import load_market
from ipo_core.risk import RiskKind, risk_measure

TITLE = "Frontiers against other libraries"

BARE = {"mandate": {"hedging": "none"}}
FULL = {
    "costs": {"asset": 0.0005, "spot": 0.0001, "forward_spread": 0.0001},
    "mandate": {
        "hedging": "no_short",
        "max_weight": 0.3,
        "limits": ["equity >= 0.3", "exposure(foreign) <= 0.4"],
    },
}


class Work(NamedTuple):
    title: str
    risk: RiskKind
    scenarios: int
    assets: int
    targets: int
    keys: dict[str, Any]
    peers: list[str]


WORKS = [
    Work("CVaR", "cvar", 15_000, 16, 20, BARE, ["skfolio", "fortitudo.tech"]),
    Work("CVaR with forwards, costs and limits", "cvar", 15_000, 16, 20, FULL, ["our reference"]),
    Work("MAD", "mad", 15_000, 16, 20, BARE, ["skfolio"]),
    Work("Variance", "variance", 1_000, 225, 50, BARE, ["skfolio", "cvxcla"]),
    Work("Variance", "variance", 2_000, 500, 50, BARE, ["cvxcla"]),
    Work("Variance", "variance", 2_000, 1_000, 50, BARE, ["cvxcla"]),
]


def _compare(work: Work, folder: Path) -> list[dict]:
    data, market = {"base": "USD"}, load_market(write_market(folder / "market", assets=work.assets), "USD")
    traced = partial(ipo_core.run_frontier, market=market)
    returns = write_scenarios(folder / "0.csv", work.scenarios, assets=work.assets)

    def study(file: str, frontier: dict[str, Any], **model: str) -> ipo_core.Experiment:
        strategy = {
            "name": "ours",
            "scenarios": {"kind": "file", "path": file},
            "model": {"kind": "mean_risk", "risk": work.risk, **model},
        }
        return experiment(folder, data=data, frontier=frontier, strategies=[strategy], **work.keys)

    # Peers fail at the very top, where one portfolio is left.
    targets = traced(study("0.csv", {"points": work.targets + 1})).frontier.target[:-1]
    given = {"targets": targets.tolist()}
    seconds, result = timed(partial(traced, study("0.csv", given)), repeats=3)
    assert (result.frontier.status == "optimal").all()
    unread = [study(shutil.copy(folder / "0.csv", folder / f"{n}.csv").name, given) for n in (1, 2, 3)]
    parsing, _ = timed(lambda: traced(unread.pop()), repeats=3)
    rows = []
    for peer in work.peers:
        if peer == "our reference":
            traced(study("0.csv", {"targets": [1.0, None]}, solver="reference"))  # imports
            theirs, slow = timed(partial(traced, study("0.csv", given, solver="reference")))
            risks = slow.frontier.risk.to_numpy()
        else:
            answer = run_peer("frontier", peer=peer, returns=returns, risk=work.risk, targets=targets)
            theirs, chance = float(answer["seconds"]), np.full(len(returns), 1 / len(returns))
            risks = np.array(
                [risk_measure(work.risk).of(returns @ weights, chance) for weights in answer["weights"]]
            )
        rows.append(
            {
                "Frontier": f"{work.title}, {work.scenarios:,} x {work.assets}, {work.targets} targets",
                "Against": peer,
                "Theirs (s)": theirs,
                "Ours (s)": seconds,
                "Times faster": theirs / seconds,
                "With parsing (s)": parsing,
                "Times faster with parsing": theirs / parsing,
                "Risks differ by": float(np.abs(risks - result.frontier.risk).max()),
            }
        )
    return rows


def run(quick: bool) -> list[dict]:
    rows = []
    for work in WORKS:
        with tempfile.TemporaryDirectory() as folder:
            rows += _compare(work._replace(scenarios=600, targets=4) if quick else work, Path(folder))
    return rows
