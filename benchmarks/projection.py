"""A projection from the library, with its tables and its report, on one thread.

The fund holds the 14 assets of an eight-currency synthetic market in equal weights, rebalances monthly with
costs, and hedges 80% on a ladder of three-month forwards. It owes a benefit in each of 60 years. The futures
are ten years of the default generator, with the eight short rates and yield curves. Each row is a fresh
process, and its memory is that process's peak.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import ipo_core
from benchmarks.harness import peak_megabytes, timed
from ipo_core.market.synthetic import synthetic_market

TITLE = "A projection with liabilities"


def _measured(paths: int) -> dict:
    market = synthetic_market(assets=14, currencies=8)
    with tempfile.TemporaryDirectory() as folder:
        benefits = Path(folder, "benefits.csv")
        benefits.write_text("date,amount\n" + "".join(f"{2024 + at}-06-30,{60 - at}\n" for at in range(60)))
        study = {
            "data": {"base": "USD"},
            "costs": {"asset": 0.001, "spot": 0.0002, "forward_spread": 0.0002},
            "forwards": {"tenor": "3M", "roll": "ladder"},
            "liabilities": {"cash_flows": str(benefits)},
            "backtest": {"capital": 900},
            "projection": {"years": 10, "paths": paths},
            "strategies": [{"name": "a", "model": {"kind": "equal_weight", "hedge_ratio": 0.8}}],
        }
        experiment = ipo_core.load_experiment(study)
        seconds, result = timed(lambda: ipo_core.run_projection(experiment, market=market))
    reporting, _ = timed(result.to_html)
    return {
        "Paths": paths,
        "Seconds": round(seconds + reporting, 1),
        "Of those, the report": round(reporting, 1),
        "Peak MB": round(peak_megabytes()),
        "MB of tables": round(
            sum(table.memory_usage(deep=True).sum() for table in result.tables.values()) / 1e6
        ),
    }


def run(quick: bool) -> list[dict]:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return list(pool.map(_measured, [1000] if quick else [10_000, 100_000]))
