"""The page of results: a section a benchmark, each replaced on its own."""

import inspect
import math
import os
import platform
import re
from datetime import date
from pathlib import Path

_HEAD = """# Benchmarks

This page is written by `python -m benchmarks [names] [--quick]`, run in a clone. A run replaces only the
sections that it measured; `--quick` tries small sizes and writes nothing. Benchmarks on real data find it
through `IPO_TEST_DATA`, and are skipped without it.

Both sides of a ratio are timed in the same run, on the same inputs, with one BLAS thread. Other libraries run
in `.venv-peers`, which the command builds from `benchmarks/peers/requirements.txt` on first use.

The machine is a virtual one. A ratio can move by a third from one run to the next, and seconds by more.
"""
_MARK = "<!-- benchmark: {} -->"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value).replace("|", "\\|")


def section(name: str, title: str, method: str, rows: list[dict[str, object]]) -> str:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns), *([_cell(row.get(key)) for key in columns] for row in rows)]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    origin = f"Measured on {date.today()} by `python -m benchmarks {name}`: {hardware()}."
    return f"## {title}\n\n{inspect.cleandoc(method)}\n\n{table}\n\n{origin}\n"


def write_section(page: Path, name: str, text: str) -> None:
    """Replaces the section of this name, and keeps the others."""
    parts = re.split(_MARK.format(r"(\w+)"), page.read_text(encoding="utf-8") if page.exists() else "")
    sections = dict(zip(parts[1::2], parts[2::2], strict=True)) | {name: text}
    body = (f"{_MARK.format(key)}\n{sections[key].strip()}\n" for key in sorted(sections))
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text("\n".join([_HEAD, *body]), encoding="utf-8")
