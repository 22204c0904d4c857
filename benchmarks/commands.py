"""Whole commands, timed by the wall clock from start to exit, with the cache off.

Memory is the peak of the sum of proportional set sizes over the command's processes, sampled five times a
second; that of `ipo up` and its standby is not counted. "New home" runs create both databases. The
frontier is `cvar-frontier.yaml`, and the 269-date backtest `cvar-backtest.yaml`, of the test data. The
script calls the library and writes the report. The frontier's rows take turns, each counts its best of
three, and a command beside `ipo up` starts once the standby is ready. The long backtest is 36 CVaR
strategies, each with 6,000 bootstrapped scenarios on 180 monthly dates of the synthetic market, beside
`ipo up`.

**Without a server, the table comes in time, but the whole command misses its aim.** Prefect's server, its
client and MLflow load on the same two cores, which is about half of the command's CPU time. Giving MLflow
a lower priority, or loading the report's modules sooner, gained less than the noise.

The long backtest's two runs are minutes apart, so the machine's drift is in their ratio. After the table,
the statistics, the report, the files and MLflow take about as long on two workers as on one. A shorter
backtest therefore gains less.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import yaml

from benchmarks.harness import shared_folder

TITLE = "Commands"
_IPO = (sys.executable, "-m", "ipo_flows")
_SCRIPT = """
import pathlib, sys, ipo_core
result = ipo_core.run_frontier(ipo_core.load_experiment(sys.argv[1]))
pathlib.Path(sys.argv[2]).write_text(result.to_html(), encoding="utf-8")
"""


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


def _row(name: str, measured: _Measured, ratio: str = "", aim: str = "") -> dict[str, Any]:
    return {
        "Command": name,
        "Seconds": round(measured.seconds, 1),
        "Seconds to the table": measured.to_table and round(measured.to_table, 1),
        "Peak MB": round(measured.megabytes),
        "Ratio": ratio,
        "Aim": aim,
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
def _up(env: dict[str, str]) -> Iterator[Callable[..., _Measured]]:
    """Gives a call that measures a command beside it."""

    def beside(*arguments: object) -> _Measured:
        standby = Path(json.loads(Path(env["IPO_HOME"], "live/up.json").read_bytes())["standby"])
        while not standby.exists():
            time.sleep(0.2)
        return _measured(*_IPO, *arguments, env=env)

    command = [*_IPO, "up", "--prefect-port", "0", "--mlflow-port", "0"]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout and any(line.startswith("Ready") for line in process.stdout)
            yield beside
        finally:
            process.terminate()
            process.communicate()


def run(quick: bool) -> list[dict[str, Any]]:
    shared, turns = shared_folder() / "experiments", range(1 if quick else 3)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        kept = {
            name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "MLFLOW_"))
        }
        env, new = (
            kept | {"IPO_HOME": str(folder / name), "PREFECT_API_URL": ""} for name in ("home", "new")
        )
        out, file = ("--out", folder / "out"), shared / "cvar-frontier.yaml"
        demo = _measured(*_IPO, "demo", *out, env=env)
        real = _measured(*_IPO, "backtest", shared / "cvar-backtest.yaml", *out, env=new)
        frontier = ("frontier", file, *out, "--fresh")
        alphas = [round(0.81 + 0.005 * number, 3) for number in range(2 if quick else 36)]
        drawn = {"kind": "bootstrap", "window": 60, "size": 6000}
        long = _study(folder / "long.yaml", drawn, sweep={"model.alpha": alphas})
        with _up(env) as beside:
            measured = [
                (
                    beside(*frontier),
                    beside(*frontier, "--quick"),
                    beside("--version"),  # the next standby has loaded, and the machine is idle again
                    _measured(sys.executable, "-c", _SCRIPT, file, folder / "report.html", env=env),
                    _measured(*_IPO, *frontier, env=new),
                    _measured(*_IPO, *frontier, "--quick", env=new),
                )
                for _ in turns
            ]
            one, two = (beside("backtest", long, *out, "--fresh", "--workers", count) for count in (1, 2))
    handed, handed_quick, _, script, alone, alone_quick = map(min, zip(*measured, strict=True))
    frontiers = [
        ("beside `ipo up`", handed, "1.5"),
        ("beside `ipo up`, `--quick`", handed_quick, ""),
        ("no server", alone, "4; the table in 1.5"),
        ("no server, `--quick`", alone_quick, ""),
    ]
    return [
        _row("`ipo demo`, new home", demo),
        _row("269-date backtest, new home", real),
        _row("Frontier by a script", script),
        *(
            _row(f"Frontier, {name}", each, f"{each.seconds / script.seconds:.1f} times the script", aim)
            for name, each, aim in frontiers
        ),
        _row("Long backtest, one worker", one),
        _row(
            "Long backtest, two workers", two, f"{one.seconds / two.seconds:.2f} times as fast as one", "1.7"
        ),
    ]
