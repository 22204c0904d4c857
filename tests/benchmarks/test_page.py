import inspect
import re
from importlib import import_module

import pytest

from benchmarks.harness import ROOT
from benchmarks.harness.page import page_of, section, write_section

NAMES = sorted(file.stem for file in (ROOT / "benchmarks").glob("*.py") if "\nTITLE = " in file.read_text())


def test_a_run_replaces_only_its_own_section(tmp_path):
    page = tmp_path / "benchmarks.md"
    page.write_text("# Benchmarks\n")
    for name, seconds in (("one", 1.5), ("two", 2.5), ("one", 12345.6)):
        rows = [{"Work": "a|b", "Seconds": seconds}, {"Work": "c", "Ratio": 3}]
        write_section(page, name, section(name, name.title(), "The method.", rows))
    text = page.read_text()
    assert text.count("## One\n\nThe method.") == text.count("## Two") == text.count("# Benchmarks") == 1
    assert "| a\\|b | 12,346 |  |\n| c |  | 3 |" in text
    assert "| 2.5 |" in text
    assert "| 1.5 |" not in text


def test_a_section_without_its_last_line_does_not_swallow_the_next(tmp_path):
    page = tmp_path / "benchmarks.md"
    page.write_text("<!-- benchmark: one -->\n## One\n\n<!-- benchmark: two -->\nMeasured on a day.\n")
    with pytest.raises(ValueError, match="does not end"):
        write_section(page, "one", "## One\n")


@pytest.mark.parametrize("name", NAMES)
def test_a_benchmarks_page_states_its_method_and_survives_a_rewrite(name, tmp_path):
    module = import_module(f"benchmarks.{name}")
    text = page_of(module).read_text(encoding="utf-8")
    own = re.search(rf"(?s)<!-- benchmark: {name} -->\n(.*?\nMeasured on [^\n]*\n)", text)[1]
    assert own.startswith(f"## {module.TITLE}\n\n{inspect.cleandoc(module.__doc__)}\n\n|")
    copy = tmp_path / "page.md"
    copy.write_text(text, encoding="utf-8")
    write_section(copy, name, own)
    assert copy.read_text(encoding="utf-8") == text
