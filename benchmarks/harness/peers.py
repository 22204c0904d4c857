"""Runs other libraries in an environment of their own, so that the product never imports them."""

import os
import subprocess
import sys
import tempfile
import venv
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, Unavailable

_SCRIPTS = ROOT / "benchmarks/peers"
_HOME = ROOT / ".venv-peers"


@cache
def _python() -> Path:
    """The peers' interpreter. Its environment is rebuilt whenever the requirements change."""
    python = _HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted, installed = _SCRIPTS / "requirements.txt", _HOME / "requirements.txt"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        print(f"Installing the peers in {_HOME.name}", file=sys.stderr)
        venv.create(_HOME, with_pip=True, symlinks=os.name != "nt")
        if subprocess.run([python, "-m", "pip", "install", "-q", "-r", wanted], check=False).returncode:
            raise Unavailable(f"pip could not install {wanted.relative_to(ROOT)}.")
        installed.write_text(wanted.read_text())
    return python


def run_peer(script: str, **inputs: Any) -> dict[str, Any]:
    """Runs benchmarks/peers/<script>.py, which reads one .npz file of arrays and writes another."""
    with tempfile.TemporaryDirectory() as folder:
        asked, answered = Path(folder, "in.npz"), Path(folder, "out.npz")
        np.savez(asked, **inputs)
        subprocess.run([_python(), _SCRIPTS / f"{script}.py", asked, answered], check=True)
        with np.load(answered) as arrays:
            return {name: arrays[name][()] for name in arrays}
