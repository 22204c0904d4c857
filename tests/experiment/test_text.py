import pytest

from ipo_core.errors import InputError
from ipo_core.experiment.text import YAML_BYTES, read_yaml

TEXT = "name: Zürich\ndata:\n  base: CHF\nstrategies:\n  - name: a\n    model: {kind: equal_weight}\n"
DATA = {
    "name": "Zürich",
    "data": {"base": "CHF"},
    "strategies": [{"name": "a", "model": {"kind": "equal_weight"}}],
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
        return read_yaml(tmp_path / "study.yaml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, end):
    data, lines = read(TEXT.replace("\n", end), encoding)
    assert data == DATA
    assert (lines["data", "base"], lines["strategies", 0], lines["strategies", 0, "model", "kind"]) == (
        3,
        5,
        6,
    )


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_another_encoding_is_refused(read, encoding):
    with pytest.raises(
        InputError, match=r"study.yaml, line 1 is not text in UTF-8. Save the file as UTF-8.$"
    ):
        read(TEXT, encoding)


def test_tabs_between_words_and_a_closing_rule_are_valid(read):
    assert read(TEXT.replace(": ", ":\t").replace("\n", "\t# remark\n") + "---\n")[0] == DATA


def test_names_stay_names_and_numbers_are_numbers(read):
    data, _ = read("{NO: no, 7203: 0700, on: 12:30, null: 1e-3, d: 2024-02-30, t: True, n: ~, i: -4, q: '1'}")
    expected = {"NO": "no", "7203": "0700", "on": "12:30", "null": 0.001, "d": "2024-02-30"}
    assert data == expected | {"t": True, "n": None, "i": -4, "q": "1"}


def test_anchors_give_copies_and_own_keys_win_over_merged_ones(read):
    data, lines = read("a: &a {x: 1, y: [2]}\nb: &b {x: 5, z: 6}\nc:\n  z: 3\n  <<: [*a, *b]\n")
    assert data["c"] == {"x": 1, "y": [2], "z": 3}
    assert data["c"]["y"] is not data["a"]["y"]
    assert (lines["c", "x"], lines["c", "z"]) == (1, 4)


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12))
REFUSED = {
    "a: 1\nb: 2\na: 3": "line 3: 'a' is already given on line 1",
    "a: [0,005, 0,01]": "0,005 is two numbers",
    "a: [1\nb: 2": "line 2: this is not valid YAML",
    'path: "C:\\Users\\me"': "forward slashes",
    "a: !!python/name:os.getcwd": "tag",
    "a: &a [*a]": "deeper than the limit",
    "a: &a {<<: *a}": "deeper than the limit",
    "a: *b": "line 1.*Define its anchor",
    "a:\n  b:\n\tc: 1\n": "line 3: .*Indent with spaces",
    "a: 1\nb: \u201cx\u201d": "line 2: .*curly",
    "é: 1\nb: \x07": "line 2: there is a control character",
    "a: 1\n---\na: 2": "second document",
    "[" * 100_000: "nesting",
    BOMB: "aliases written out",
    "#" * (YAML_BYTES + 1): "limit of 1 MB",
}


@pytest.mark.parametrize("text", REFUSED, ids=REFUSED.values())
def test_refusals(read, text, monkeypatch):
    monkeypatch.setattr("ipo_core.experiment.text.YAML_VALUES", 5000)
    with pytest.raises(InputError, match=f"study.yaml.*{REFUSED[text]}"):
        read(text)
