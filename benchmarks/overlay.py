"""Chatsanga and Parkes's study on the four-currency market: 16 assets, 6 forward pairs with their Table 7
spreads, a fixed cost of 0.0001%, a margin of 10% and 150 months of history, at 130 targets. Ours is the
whole of `ipo_core.run_frontier` on a market already read, result tables included. The peer is the same
mixed-integer problem in cvxpy, built once with the target as a parameter, and solved by SCIP. Times are
CPU seconds, ours the best of five. The difference is the largest between the two standard deviations. The
row with eight currencies has `g8`, 28 pairs and one spread of 0.005%, is run once, and has no peer.
Other runs of it took 2.4 to 3.5 s.
"""

import numpy as np
import pandas as pd

import ipo_core
from benchmarks.harness import shared_folder, timed
from ipo_core.arrays import Floats
from ipo_core.study.case import Case
from ipo_core.study.preparation import prepare

TITLE = "Overlay frontier with fixed costs"

_SPREADS = {
    "USDEUR": "0.0036%",
    "USDGBP": "0.0051%",
    "USDJPY": "0.0050%",
    "EURGBP": "0.0042%",
    "EURJPY": "0.0068%",
    "GBPJPY": "0.0122%",
}


def _experiment(points: int, forwards: int, market: str = "g4") -> ipo_core.Experiment:
    spread = _SPREADS if market == "g4" else 5e-5
    strategy = {
        "name": "overlay",
        "scenarios": {"kind": "historical", "window": 150},
        "model": {"kind": "mean_risk", "risk": "variance"},
    }
    return ipo_core.load_experiment(
        {
            "data": {"path": shared_folder() / "data" / market, "base": "USD"},
            "costs": {"forward_spread": spread, "forward_fixed": 1e-6, "margin": 0.1},
            "mandate": {"hedging": "no_short", "pairs": "all", "max_cash": 0.1, "max_forwards": forwards},
            "frontier": {"as_of": "2012-06-30", "points": points},
            "strategies": [strategy],
        }
    )


def _by_scip(case: Case, targets: Floats) -> Floats:
    import cvxpy as cp

    context = case.context(case.last_row, case.scenarios(case.last_row))
    universe, costs, mandate = context.universe, case.costs, case.mandate.settings
    payoff, pairs = 100 * context.payoff, len(universe.pairs)
    assets, cash = cp.Variable(len(universe.assets), nonneg=True), cp.Variable(nonneg=True)
    forwards, size, is_open = cp.Variable(pairs), cp.Variable(pairs), cp.Variable(pairs, boolean=True)
    deposits = universe.pairs.legs @ forwards + cash * np.eye(len(universe.currencies))[0]
    held, target = cp.hstack([assets, deposits]), cp.Parameter()
    drag = (costs.forward_spread + costs.forgone(context.cash_return)) @ size + costs.forward_fixed @ is_open
    root = np.linalg.qr((payoff - payoff.mean(axis=0)) / np.sqrt(len(payoff)), mode="r")
    rules = [
        cp.sum(assets) + cash == 1,
        cash <= mandate.max_cash,
        cash >= costs.margin * cp.sum(size),
        size >= forwards,
        size >= -forwards,
        size <= is_open,
        cp.sum(is_open) <= mandate.max_forwards,
        universe.membership @ assets + deposits >= 0,
        payoff.mean(axis=0) @ held - 100 * drag >= 100 * target,
    ]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(root @ held)), rules)
    risks = []
    for target.value in targets:
        problem.solve(solver="SCIP")
        risks.append(np.sqrt(problem.value) / 100)
    return np.array(risks)


def _ours(currencies: int, forwards: int, seconds: float, frontier: pd.DataFrame) -> dict:
    return {
        "Currencies": currencies,
        "Forwards allowed": forwards,
        "Targets": len(frontier),
        "Proven optimal": int((frontier.status == "optimal").sum()),
        "Ours, s": round(seconds, 3),
    }


def _row(points: int, forwards: int) -> dict:
    experiment = _experiment(points, forwards)
    case = prepare(experiment, "frontier").cases[0]
    ours, frontier = timed(lambda: ipo_core.run_frontier(experiment, market=case.market).frontier, 5)
    _by_scip(case, frontier.target.to_numpy()[:1])  # imports are not timed
    peer, risks = timed(lambda: _by_scip(case, frontier.target.to_numpy()))
    return {
        **_ours(4, forwards, ours, frontier),
        "cvxpy with SCIP, s": round(peer, 1),
        "Times faster": round(peer / ours),
        "Largest difference": f"{np.abs(frontier.risk - risks).max():.0e}",
    }


def run(quick: bool) -> list[dict]:
    points = 13 if quick else 130
    rows, eight = [_row(points, forwards) for forwards in (6, 2)], _experiment(points, 4, "g8")
    return [*rows, _ours(8, 4, *timed(lambda: ipo_core.run_frontier(eight).frontier))]
