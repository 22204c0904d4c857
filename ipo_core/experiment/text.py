"""Reads a YAML file into plain data, within limits, and remembers the line of every key.

Scalars follow YAML 1.2, so `1e-3` is a number while `NO`, `on`, `0700` and `12:30` stay text. Keys and
dates are always text: the settings that they fill convert them.
"""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from ipo_core.errors import InputError
from ipo_core.experiment.origin import Keys
from ipo_core.files import MEGABYTE, decoded, file_bytes

YAML_BYTES = MEGABYTE
YAML_DEPTH = 32
YAML_VALUES = 200_000
"""Counted with every alias written out."""

Lines = dict[Keys, int]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[+-]?(0|[1-9][0-9]{0,99})")
_DECIMAL = re.compile(r"[+-]?((0|[1-9][0-9]{0,99})(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")
_CURLY_QUOTES = re.compile("[\u201c\u201e\u2018].*[\u201d\u201c\u2019]")
_STANDARD_TAG = re.compile(r"\?|tag:yaml\.org,2002:(str|int|float|bool|null|map|seq|timestamp)")
_HINTS = {
    "quoted scalar.*(escape|hexdecimal)": "Write a path with forward slashes, or in single quotes.",
    "mapping values are not allowed": "Check the indentation, and put text that holds ': ' in quotes.",
    "cannot start any token|a tab": (
        "Indent with spaces, not tabs. Remove a ``` line, and quote text that starts with a sign."
    ),
    "undefined alias": "Define its anchor above it.",
}


class _Loader(yaml.composer.Composer, yaml.CBaseLoader):
    """libyaml's parser, which allows a tab between words, under the composer that survives deep nesting."""

    DEFAULT_SCALAR_TAG = "?"  # type: ignore[misc]  # tells an untagged 1.10 from `!!str 1.10`

    def __init__(self, text: str) -> None:
        yaml.CBaseLoader.__init__(self, text)
        yaml.composer.Composer.__init__(self)


def read_yaml(path: Path) -> tuple[Any, Lines]:
    """The data (None for an empty file), and the line of each path of keys and list positions."""
    with _in(path):
        text = decoded(file_bytes(path, YAML_BYTES))
    return parse_yaml(text, path)


def parse_yaml(text: str, source: Path | str) -> tuple[Any, Lines]:
    """The same from text. Errors name its `source`."""
    with _in(source):
        # Names are compared in this form, and text from a web page has spaces that only look like spaces.
        root = _composed(
            unicodedata.normalize("NFC", text).translate({0xA0: " ", 0x200B: None, 0xFEFF: None})
        )
        builder = _Builder({(): _line(root) if root else 1})
        return root and builder.data(root, ()), builder.lines


@contextmanager
def _in(source: Path | str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}{',' if str(error).startswith('line') else ':'} {error}") from None


def _composed(text: str) -> yaml.Node | None:
    try:
        documents = [node for node in yaml.compose_all(text, _Loader) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        begun = error.context_mark.line + 1 if error.context_mark else line
        hints = (hint for sign, hint in _HINTS.items() if re.search(sign, f"{error.context} {error.problem}"))
        raise InputError(
            f"line {line}: this is not valid YAML: {error.problem}"
            f"{f', in the part that starts on line {begun}' if begun != line else ''}. "
            + next(hints, "Check the indentation, the brackets and the quotes.")
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.encode().count(b"\n", 0, error.position) + 1
        raise InputError(f"line {line}: there is a control character. Remove it.") from None
    except RecursionError:
        raise InputError(f"the nesting is deeper than the limit of {YAML_DEPTH}. Flatten it.") from None
    if len(documents) > 1:
        raise InputError(f"line {_line(documents[1])}: a second document starts. Remove the '---' above it.")
    return documents[0] if documents else None


@dataclass
class _Builder:
    """Writes out every alias, so that no two keys share a value."""

    lines: Lines
    values: int = 0

    def data(self, node: yaml.Node, keys: Keys, depth: int = 0) -> Any:
        self._check(node, depth)
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node)
        if isinstance(node, yaml.SequenceNode):
            _refuse_decimal_commas(node.value)
            self.lines |= {(*keys, at): _line(item) for at, item in enumerate(node.value)}
            return [self.data(item, (*keys, at), depth + 1) for at, item in enumerate(node.value)]
        entries = self._entries(node, depth)
        self.lines |= {(*keys, name): line for name, (line, _) in entries.items()}
        return {name: self.data(value, (*keys, name), depth + 1) for name, (_, value) in entries.items()}

    def _entries(self, node: yaml.Node, depth: int) -> dict[str, tuple[int, yaml.Node]]:
        """Each key's line and value. A block's own keys win over those that `<<` merges into it."""
        if not isinstance(node, yaml.MappingNode):
            raise InputError(f"line {_line(node)}: '<<' merges keys. Give it an alias of a block of keys.")
        own: dict[str, tuple[int, yaml.Node]] = {}
        merged: dict[str, tuple[int, yaml.Node]] = {}
        for key, value in node.value:
            self._check(key, depth)
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {_line(key)}: a key must be a name. Check the brackets, or quote it.")
            if key.value == "<<" and not key.style:
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    self._check(source, depth)
                    merged = self._entries(source, depth + 1) | merged
            elif key.value in own:
                first = own[key.value][0]
                raise InputError(
                    f"line {_line(key)}: '{key.value}' is already given on line {first}. Keep one."
                )
            else:
                own[key.value] = (_line(key), value)
        return merged | own

    def _check(self, node: yaml.Node, depth: int) -> None:
        self.values += 1
        if not _STANDARD_TAG.fullmatch(node.tag):
            problem = f"the tag {node.tag} is not allowed. Remove it, or quote the text"
        elif depth > YAML_DEPTH:
            problem = f"the nesting is deeper than the limit of {YAML_DEPTH}. Flatten it"
        elif self.values > YAML_VALUES:
            problem = (
                f"with its aliases written out, this is over the limit of {YAML_VALUES:,} values. Use fewer"
            )
        else:
            return
        raise InputError(f"line {_line(node)}: {problem}.")


def _line(node: yaml.Node) -> int:
    return node.start_mark.line + 1


def _scalar(node: yaml.ScalarNode) -> Any:
    text = node.value
    if node.style or node.tag.endswith(":str"):
        return text
    if _CURLY_QUOTES.fullmatch(text):
        raise InputError(f"line {_line(node)}: {text} has curly quotation marks. Use straight ones, or none.")
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else text


def _refuse_decimal_commas(items: list[yaml.Node]) -> None:
    """`[0,05, 0,1]` is valid YAML for four numbers, and surely means two."""
    pairs = [
        (left, right, right.start_mark.index - left.end_mark.index == 1)
        for left, right in pairwise(items)
        if all(isinstance(item, yaml.ScalarNode) and not item.style for item in (left, right))
    ]
    spaced = any(not touching for *_, touching in pairs)
    for left, right, touching in pairs:
        text = f"{left.value},{right.value}"
        if touching and re.fullmatch(r"-?0,\d+%?" if spaced else r"-?0,0\d+%?", text):
            raise InputError(
                f"line {_line(left)}: in a list, {text} is two numbers. Write {text.replace(',', '.')}, or "
                "put a space after the comma."
            )
