"""Each size runs in a new process, on a synthetic market, with forwards, costs and limits. Frontiers have 20
points on 16 assets, and read their scenarios from a CSV file; the backtest decides weekly by least CVaR on
2,000 normal scenarios. Time is the CPU time of the whole library call after a small run has loaded the
imports. Memory is the peak resident size of the process, interpreter included.
"""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import ipo_core
from benchmarks.frontiers import FULL
from benchmarks.harness import peak_megabytes, timed
from benchmarks.harness.inputs import experiment, write_market, write_scenarios

TITLE = "Scaling and memory"

_WINDOW = 104


def _measure(job: str, small: Path, large: Path) -> tuple[float, float]:
    work = getattr(ipo_core, job)
    work(ipo_core.load_experiment(small))
    return timed(partial(work, ipo_core.load_experiment(large)))[0], peak_megabytes()


def _write(folder: Path, risk: str | None, size: int) -> Path:
    """A frontier on so many scenarios, or without a `risk` a backtest of so many dates."""
    folder.mkdir()
    if risk:
        write_market(folder / "market", assets=16)
        write_scenarios(folder / "scenarios.csv", size, assets=16)
        scenarios = {"kind": "file", "path": "scenarios.csv"}
    else:
        write_market(folder / "market", assets=16, periods=_WINDOW + size, periods_per_year=52)
        scenarios = {"kind": "normal", "window": _WINDOW, "size": 2000}
    strategy = {
        "name": "ours",
        "scenarios": scenarios,
        "model": {"kind": "mean_risk", "risk": risk or "cvar"},
    }
    experiment(folder, data={"path": "market", "base": "USD"}, strategies=[strategy], **FULL)
    return folder / "experiment.yaml"


def run(quick: bool) -> list[dict]:
    scenarios, dates = (500, 5) if quick else (15_000, 100)
    works = [
        ("CVaR frontier", "cvar", scenarios),
        ("MAD frontier", "mad", scenarios),
        ("Variance frontier", "variance", scenarios),
        ("Backtest", None, dates),
    ]
    rows, fresh = [], multiprocessing.get_context("spawn")
    for title, risk, size in works:
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool,
        ):
            small, *files = (_write(Path(folder, str(n)), risk, n) for n in (size // 10 + 2, size, 10 * size))
            job = "run_frontier" if risk else "run_backtest"
            (seconds, memory), (longer, more) = pool.map(partial(_measure, job, small), files)
        rows.append(
            {
                "Work": f"{title}, {size:,} and {10 * size:,} {'scenarios' if risk else 'dates'}",
                "Smaller (s)": seconds,
                "Larger (s)": longer,
                "Time ratio": longer / seconds,
                "Smaller (MB)": memory,
                "Larger (MB)": more,
                "Memory ratio": more / memory,
            }
        )
    return rows
