from benchmarks.harness.page import section, write_section


def test_a_run_replaces_only_its_own_section(tmp_path):
    page = tmp_path / "docs/benchmarks.md"
    for name, seconds in (("one", 1.5), ("two", 2.5), ("one", 12345.6)):
        rows = [{"Work": "a|b", "Seconds": seconds}, {"Work": "c", "Aim": 3}]
        write_section(page, name, section(name, name.title(), "The method.", rows))
    text = page.read_text()
    assert text.count("## One\n\nThe method.") == text.count("## Two") == text.count("# Benchmarks") == 1
    assert "| a\\|b | 12,346 |  |\n| c |  | 3 |" in text
    assert "| 2.5 |" in text
    assert "| 1.5 |" not in text
