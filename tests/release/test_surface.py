from pathlib import Path

from tests.release.surface import surface


def test_nothing_public_has_gone():
    """The stored runs do the same for tables and their columns."""
    released = Path(__file__).with_name("surface.txt").read_text().splitlines()
    assert len(released) > 500
    assert sorted(set(released) - set(surface())) == []
