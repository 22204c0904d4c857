"""A hedged policy on many synthetic futures at once, against a backtest on each.

The policy holds the 14 assets of an eight-currency synthetic market in equal weights, and hedges 80% on a
ladder of three-month forwards, with costs on assets, spot and forwards. A future is 120 months of lognormal
returns and drifting rates. The backtests are the ledger's alone, without any table, and their time is that of
40 scaled up. Memory is the peak of a fresh process, the futures themselves included.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import ipo_core
from benchmarks.harness import peak_megabytes, timed
from ipo_core.market.paths import one_path, with_paths
from ipo_core.market.synthetic import synthetic_tables
from ipo_core.study.paths import run_on_paths
from ipo_core.study.policy import ModelPolicy, run_together
from ipo_core.study.preparation import prepare

TITLE = "Many paths at once"
_MONTHS, _BACKTESTS = 120, 40


def _measured(count: int) -> dict:
    tables = synthetic_tables(periods=_MONTHS, assets=14, currencies=8)
    market, rng = ipo_core.build_market(**tables, base="USD", synthetic=True), np.random.default_rng(0)
    study = {
        "data": {"base": "USD"},
        "costs": {"asset": 0.001, "spot": 0.0002, "forward_spread": 0.0002},
        "forwards": {"tenor": "3M", "roll": "ladder"},
        "strategies": [{"name": "a", "model": {"kind": "equal_weight", "hedge_ratio": 0.8}}],
    }
    policy = ModelPolicy(prepare(ipo_core.load_experiment(study), "backtest", market).cases[0])

    def walk(items: int, deviation: float | np.ndarray) -> np.ndarray:
        return (deviation * rng.standard_normal((_MONTHS + 1, count, items))).cumsum(axis=0)

    fx = np.exp(walk(8, 0.025 * (np.arange(8) > 0)))
    futures = with_paths(market, np.exp(walk(14, 0.04)), fx, market.rates[0] + walk(8, 0.1))
    at_once, outcomes = timed(lambda: run_on_paths(policy, futures))
    policies = [policy.on(one_path(futures, path)) for path in range(_BACKTESTS)]
    alone, records = timed(lambda: [run_together([each])[0] for each in policies])
    gap = max(
        np.abs(each.wealth / own - 1).max() for each, own in zip(records, outcomes.wealth, strict=False)
    )
    alone *= count / _BACKTESTS
    return {
        "Paths": count,
        "Seconds at once": round(at_once, 2),
        "Seconds as backtests": round(alone),
        "Ratio": round(alone / at_once),
        "Peak MB": round(peak_megabytes()),
        "Largest gap in wealth": f"{gap:.0e}",
    }


def run(quick: bool) -> list[dict]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return [pool.submit(_measured, 1000 if quick else 10_000).result()]
