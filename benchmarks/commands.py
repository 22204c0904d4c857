"""Whole commands, timed by the wall clock from start to exit, with the cache off.

Memory is the peak of the sum of proportional set sizes over the command's processes, sampled five times a
second. "New home" runs start their own Prefect server and create both databases. The others use a running
`ipo up`, whose memory is not counted. The trivial flow is a script with one Prefect task. The small frontier
is ten points of one CVaR strategy; it and the trivial flow take turns, and each counts its best of three.
The long backtest is 12 CVaR strategies, each with 1,000 bootstrapped scenarios on 180 monthly dates of the
synthetic market. The 269-date backtest is `experiments/cvar-backtest.yaml` of the test data.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
import yaml

from benchmarks.harness import Unavailable, shared_folder

TITLE = "Commands"
_IPO = (sys.executable, "-m", "ipo_flows")
_TRIVIAL = """
from prefect import flow, task

@task
def one():
    return 1

@flow
def trivial():
    return one()

trivial()
"""


def _measured(*command: object, env: dict[str, str]) -> tuple[float, float]:
    """Seconds and megabytes."""
    began, peak = time.perf_counter(), 0
    with subprocess.Popen(list(map(str, command)), env=env, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                root = psutil.Process(process.pid)
                sizes = [each.memory_full_info() for each in (root, *root.children(recursive=True))]
                peak = max(peak, sum(getattr(size, "pss", size.uss) for size in sizes))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
    if process.returncode:
        raise RuntimeError(f"{command} ended with status {process.returncode}")
    return time.perf_counter() - began, peak / 1e6


def _row(name: str, measured: tuple[float, float], ratio: str = "") -> dict[str, Any]:
    return {"Command": name, "Seconds": round(measured[0], 1), "Peak MB": round(measured[1]), "Ratio": ratio}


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
def _up(env: dict[str, str]) -> Iterator[str]:
    """Gives the address of Prefect's API."""
    command = [*_IPO, "up", "--prefect-port", "0", "--mlflow-port", "0"]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            told = ""
            for line in process.stdout:
                told += line
                if line.startswith("Ready"):
                    break
            yield re.findall(r"Prefect +(\S+)", told)[0] + "/api"
        finally:
            process.terminate()
            process.communicate()


def run(quick: bool) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        base = {
            name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "MLFLOW_"))
        }
        env, out = (
            base | {"IPO_HOME": str(folder / "home"), "DO_NOT_TRACK": "true"},
            ("--out", folder / "out"),
        )
        rows = [_row("`ipo demo`, new home", _measured(*_IPO, "demo", *out, env=env))]
        with suppress(Unavailable):
            real, new = shared_folder() / "experiments/cvar-backtest.yaml", {"IPO_HOME": str(folder / "new")}
            rows.append(
                _row("269-date backtest, new home", _measured(*_IPO, "backtest", real, *out, env=env | new))
            )
        (folder / "trivial.py").write_text(_TRIVIAL)
        small = _study(folder / "small.yaml", {"kind": "historical", "window": 120}, frontier={"points": 10})
        drawn = {"kind": "bootstrap", "window": 60, "size": 1000}
        alphas = [round(0.86 + 0.01 * number, 2) for number in range(2 if quick else 12)]
        long = _study(folder / "long.yaml", drawn, sweep={"model.alpha": alphas})
        with _up(env) as api:
            plain = {"PREFECT_API_URL": api, "PREFECT_HOME": str(folder / "plain"), "no_proxy": "127.0.0.1"}
            plain["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "ERROR"
            turns = [
                (
                    _measured(sys.executable, folder / "trivial.py", env=env | plain),
                    _measured(*_IPO, "frontier", small, *out, "--fresh", env=env),
                )
                for _ in range(1 if quick else 3)
            ]
            trivial, frontier = map(min, zip(*turns, strict=True))
            one, two = (
                _measured(*_IPO, "backtest", long, *out, "--fresh", "--workers", n, env=env) for n in (1, 2)
            )
    return [
        *rows,
        _row("Trivial Prefect flow", trivial),
        _row("Small frontier", frontier, f"{frontier[0] / trivial[0]:.1f} times the trivial flow"),
        _row("Long backtest, one worker", one),
        _row("Long backtest, two workers", two, f"{one[0] / two[0]:.2f} times as fast as one"),
    ]
