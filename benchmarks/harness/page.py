"""The manual's pages of results: a section a benchmark, each replaced on its own."""

import inspect
import math
import os
import platform
import re
from datetime import date
from pathlib import Path
from types import ModuleType

from benchmarks.harness import ROOT


def page_of(benchmark: ModuleType) -> Path:
    return ROOT / "docs" / getattr(benchmark, "PAGE", "benchmarks.md")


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
    """Replaces the section from this name's mark to its line "Measured on", or adds it at the page's end."""
    mark = f"<!-- benchmark: {name} -->\n"
    before, _, rest = (page.read_text(encoding="utf-8") if page.exists() else "").partition(mark)
    old = re.match(r"(?:(?!<!--).*\n)*?Measured on .*\n?", rest)
    if rest and not old:
        raise ValueError(f"{page}: the section {name} does not end with a line 'Measured on'.")
    after = rest[old.end() :] if old else ""
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(f"{before.rstrip()}\n\n{mark}{text}{after}".lstrip(), encoding="utf-8")
