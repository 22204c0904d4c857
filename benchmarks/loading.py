"""Time and peak memory of loading a daily market, against `pandas.read_csv` of its prices alone.

The market is synthetic: 2,000 assets over 20 years, with 3% of the prices missing. Each measurement runs in
a new process, after the imports. Time is CPU time, the least of three runs. Memory is the rise in the peak
resident size. `load_market` reads all four files, checks them and fills the gaps.
"""

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

from ipo_core.importer.folder import load_market
from ipo_core.market.checks import check_market
from ipo_core.market.synthetic import synthetic_tables

TITLE = "Loading a market"

# The options of pandas' writer and reader, and the decimals kept.
_FORMS: dict[str, tuple[dict[str, Any], int]] = {
    "Commas, 4 decimals": ({}, 4),
    "Commas, full precision": ({}, 20),
    "Semicolons, decimal commas": ({"sep": ";", "decimal": ","}, 4),
}


def run(quick: bool) -> list[dict]:
    rows = []
    for form in list(_FORMS)[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            assets = 200 if quick else 2000
            _in_new_process(_write, folder, form, assets)
            theirs, ours = (
                np.min(
                    [_in_new_process(_measure, folder, form, who) for _ in range(1 if quick else 3)], axis=0
                )
                for who in ("pandas", "ipo")
            )
            rows.append(
                {
                    "File": form,
                    "Assets": assets,
                    "MB": round((folder / "prices.csv").stat().st_size / 2**20),
                    "read_csv (s)": round(float(theirs[0]), 2),
                    "load_market (s)": round(float(ours[0]), 2),
                    "Time ratio": round(float(ours[0] / theirs[0]), 2),
                    "Memory ratio": round(float(ours[1] / theirs[1]), 2),
                    "check_market (s)": round(float(ours[2]), 2),
                }
            )
    return rows


def _in_new_process(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _write(folder: Path, form: str, assets: int) -> None:
    options, decimals = _FORMS[form]
    tables = synthetic_tables(periods=20 * 252, periods_per_year=252, assets=assets)
    holidays = np.random.default_rng(0).random(tables["prices"].shape) < 0.03
    tables["prices"] = tables["prices"].mask(holidays).round(decimals).clip(lower=1e-4)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=name != "assets", **options)


def _measure(folder: Path, form: str, who: str) -> tuple[float, float, float]:
    """Seconds to load, bytes at the peak, and seconds to check."""
    before, start = psutil.Process().memory_info().rss, time.process_time()
    if who == "pandas":
        pd.read_csv(folder / "prices.csv", index_col=0, parse_dates=True, **_FORMS[form][0])
        return time.process_time() - start, _peak() - before, 0.0
    market = load_market(folder, "USD")
    loaded, peak = time.process_time(), _peak()
    check_market(market)
    return loaded - start, peak - before, time.process_time() - loaded


def _peak() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    if sys.platform == "linux":
        # getrusage would include the peak of the process that started this one.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
