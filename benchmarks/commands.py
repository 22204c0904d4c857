"""Whole commands, timed by the wall clock from start to exit, with the cache off.

Memory is the peak of the sum of proportional set sizes over the command's processes, sampled five times a
second; that of `ipo up` is not counted. "New home" runs create both databases. The frontier is
`cvar-frontier.yaml`, and the 269-date backtest `cvar-backtest.yaml`, of the test data. The rows of each take
turns, and count their best of three. The long backtest is 36 CVaR strategies, each with 6,000 bootstrapped
scenarios on 180 monthly dates of the synthetic market, beside `ipo up`. Its two runs are minutes apart, so
the machine's drift is in their ratio. The sweeps are of an equal-weight rule's hedge ratio, on 264 monthly
dates of the 14 assets of `g8`, with `--quick`.

A flow cannot begin before Prefect's server answers. Without `ipo up`, loading that and Prefect's client takes
about five seconds of CPU, and a new home's database four more.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import yaml

from benchmarks.harness import shared_folder

TITLE = "Commands"
_IPO = (sys.executable, "-m", "ipo_flows")


class _Measured(NamedTuple):
    seconds: float
    to_table: float | None
    megabytes: float


def _measured(*command: object, env: dict[str, str]) -> _Measured:
    began, peak, printed = time.perf_counter(), 0, list[float]()

    def read(lines: Iterable[bytes]) -> None:
        printed.extend(time.perf_counter() - began for _ in lines)

    with subprocess.Popen(list(map(str, command)), env=env, stdout=subprocess.PIPE) as process:
        reader = threading.Thread(target=read, args=[process.stdout])
        reader.start()
        while process.poll() is None:
            with suppress(psutil.Error):
                root = psutil.Process(process.pid)
                sizes = [each.memory_full_info() for each in (root, *root.children(recursive=True))]
                peak = max(peak, sum(getattr(size, "pss", size.uss) for size in sizes))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
        seconds = time.perf_counter() - began
        reader.join()
    if process.returncode:
        raise RuntimeError(f"{command} ended with status {process.returncode}")
    return _Measured(seconds, printed[0] if printed else None, peak / 1e6)


def _row(name: str, measured: _Measured, ratio: str = "") -> dict[str, Any]:
    return {
        "Command": name,
        "Seconds": round(measured.seconds, 1),
        "Seconds to the table": measured.to_table and round(measured.to_table, 1),
        "Peak MB": round(measured.megabytes),
        "Ratio": ratio,
    }


def _study(file: Path, scenarios: dict[str, Any], **keys: Any) -> Path:
    strategy = {"name": "cvar", "model": {"kind": "mean_risk"}, "scenarios": scenarios}
    common = {
        "data": {"synthetic": True, "base": "USD"},
        "costs": {"asset": 0.0005},
        "strategies": [strategy],
    }
    file.write_text(yaml.safe_dump(common | keys))
    return file


@contextmanager
def _up(env: dict[str, str]) -> Iterator[None]:
    command = [*_IPO, "up", "--prefect-port", "0", "--mlflow-port", "0"]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout and any(line.startswith("Ready") for line in process.stdout)
            yield
        finally:
            process.terminate()
            process.communicate()


def _short_commands(folder: Path, env: dict[str, str], turns: int) -> list[dict[str, Any]]:
    shared, rows = shared_folder() / "experiments", []
    for title, job in (("Frontier", "frontier"), ("269-date backtest", "backtest")):
        words = (*_IPO, job, shared / f"cvar-{job}.yaml", "--out", folder / "out", "--fresh")
        own = env | {"IPO_HOME": str(folder / job)}
        new = _measured(*words, env=own)
        pairs = [(_measured(*words, "--quick", env=own), _measured(*words, env=own)) for _ in range(turns)]
        quick, alone = map(min, zip(*pairs, strict=True))
        with _up(own):
            beside = min(_measured(*words, env=own) for _ in range(turns))
        rows.append(_row(f"{title}, `--quick`", quick))
        for name, each in (("no server", alone), ("new home", new), ("beside `ipo up`", beside)):
            ratio = f"table in {(each.to_table or 0) / quick.seconds:.2f} times `--quick`"
            rows.append(_row(f"{title}, {name}", each, ratio))
    return rows


def _sweep(folder: Path, env: dict[str, str], count: int) -> _Measured:
    study = {
        "data": {"path": str(shared_folder() / "data/g8"), "base": "EUR"},
        "costs": {"asset": 0.001, "forward_spread": 0.0002},
        "backtest": {"start": "2001-06-30"},
        "sweep": {"model.hedge_ratio": [number / count for number in range(count)]},
        "strategies": [{"name": "equal", "model": "equal_weight"}],
    }
    (folder / "sweep.yaml").write_text(yaml.safe_dump(study))
    return _measured(*_IPO, "backtest", folder / "sweep.yaml", "--out", folder / "out", "--quick", env=env)


def run(quick: bool) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        env = {
            name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "MLFLOW_"))
        }
        env |= {"IPO_HOME": str(folder / "home")}
        rows = _short_commands(folder, env, 1 if quick else 3)
        alphas = [round(0.81 + 0.005 * number, 3) for number in range(2 if quick else 36)]
        drawn = {"kind": "bootstrap", "window": 60, "size": 6000}
        long = ("backtest", _study(folder / "long.yaml", drawn, sweep={"model.alpha": alphas}), "--fresh")
        with _up(env):
            one, two = (
                _measured(*_IPO, *long, "--out", folder / "out", "--workers", n, env=env) for n in (1, 2)
            )
        few, many = (2, 4) if quick else (50, 250)
        small, large = (_sweep(folder, env, count) for count in (few, many))
    growth = (large.megabytes - small.megabytes) / (many - few)
    return [
        *rows,
        _row("Long backtest, one worker", one),
        _row("Long backtest, two workers", two, f"{one.seconds / two.seconds:.2f} times as fast as one"),
        _row(f"Sweep of {few} strategies", small),
        _row(f"Sweep of {many} strategies", large, f"{growth:.2f} MB for each further strategy"),
    ]
