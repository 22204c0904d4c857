"""Reads YAML as people type it, within limits, and remembers the line of every key.

Scalars follow YAML 1.2, so `1e-3` is a number while `NO`, `on`, `0700` and `12:30` stay text. Keys and
dates are always text: the settings that they fill convert them.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from ipo_core.errors import InputError
from ipo_core.files import MEGABYTE, as_utf8, file_bytes

YAML_BYTES = MEGABYTE
YAML_DEPTH = 32
YAML_VALUES = 200_000
"""Counted with every alias written out."""

Lines = dict[tuple[str | int, ...], int]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[+-]?(0|[1-9][0-9]{0,99})")
_DECIMAL = re.compile(r"[+-]?((0|[1-9][0-9]{0,99})(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")
_CURLY_QUOTES = re.compile("[\u201c\u201e\u2018](.*)[\u201d\u201c\u2019]")
_STANDARD_TAG = re.compile(r"!|tag:yaml\.org,2002:(str|int|float|bool|null|map|seq|timestamp)")
_HINTS = {
    "escape": "Write a path with forward slashes, or in single quotes.",
    "mapping values are not allowed": "Check the indentation, and put text that holds ': ' in quotes.",
    "cannot start any token": "Indent with spaces, and put text that starts with a sign in quotes.",
}


def read_yaml(path: Path) -> tuple[Any, Lines]:
    """The data (None for an empty file), and the line of each path of keys and list positions."""
    try:
        text = as_utf8(file_bytes(path, YAML_BYTES))[0].decode()
        root = _parse_with_tabs(_as_typed(text))
    except InputError as error:
        raise InputError(f"{path}{',' if str(error).startswith('line') else ':'} {error}") from None
    lines: Lines = {(): root.line}
    return _plain(root, (), lines), lines


def _as_typed(text: str) -> str:
    """Without what copying from a web page adds: odd spaces and a code fence."""
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ").replace("\u200b", "")
    return re.sub(r"(?m)^```\w* *$", "", text)


@dataclass(frozen=True)
class _Node:
    value: Any
    """A scalar, a list of nodes, or a dict from key to its line and its node."""
    line: int
    size: int = 1
    depth: int = 0


def _plain(node: _Node, path: tuple[str | int, ...], lines: Lines) -> Any:
    if isinstance(node.value, dict):
        lines.update({(*path, key): line for key, (line, _) in node.value.items()})
        return {key: _plain(child, (*path, key), lines) for key, (_, child) in node.value.items()}
    if isinstance(node.value, list):
        lines.update({(*path, at): child.line for at, child in enumerate(node.value)})
        return [_plain(child, (*path, at), lines) for at, child in enumerate(node.value)]
    return node.value


def _parse_with_tabs(text: str) -> _Node:
    """YAML forbids tabs. They are accepted when every usual tab width that parses means the same."""
    try:
        return _parse(text)
    except InputError:
        if "\t" not in text:
            raise
    readings, errors = [], []
    for width in (2, 4, 8):
        try:
            readings.append(_parse(text.expandtabs(width)))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if any(_plain(reading, (), {}) != _plain(readings[0], (), {}) for reading in readings):
        line = text.count("\n", 0, text.index("\t")) + 1
        raise InputError(f"line {line}: the meaning depends on how wide a tab is. Indent with spaces only.")
    return readings[0]


def _parse(text: str) -> _Node:
    try:
        events = yaml.parse(text, Loader=yaml.SafeLoader)
        builder = _Builder(events)
        documents = [builder.node(next(events), 0) for e in events if isinstance(e, yaml.DocumentStartEvent)]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        begun = error.context_mark.line + 1 if error.context_mark else line
        hints = (hint for sign, hint in _HINTS.items() if sign in str(error.problem))
        raise InputError(
            f"line {line}: this is not valid YAML: {error.problem}"
            f"{f', in the part that starts on line {begun}' if begun != line else ''}. "
            + next(hints, "Check the indentation, the brackets and the quotes.")
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"line {line}: there is a control character. Remove it.") from None
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"an escape with a backslash is not valid. {_HINTS['escape']}") from None
    documents = [document for document in documents if document.value is not None]
    if len(documents) > 1:
        raise InputError(f"line {documents[1].line}: a second document starts. Remove the '---' above it.")
    return documents[0] if documents else _Node(None, 1)


@dataclass
class _Builder:
    events: Iterator[Any]
    anchors: dict[str, _Node] = field(default_factory=dict)

    def node(self, event: Any, level: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(
                    f"line {line}: *{event.anchor} has no finished &{event.anchor} above it. Define it first."
                )
            return self.anchors[event.anchor]
        if event.tag and not _STANDARD_TAG.fullmatch(event.tag):
            raise InputError(
                f"line {line}: the tag {event.tag} is not allowed. Remove it, or quote the text."
            )
        if isinstance(event, yaml.ScalarEvent):
            node = _Node(_scalar(event), line)
        else:
            _check_limits(line, level, 0)
            value: Any = (self._list if isinstance(event, yaml.SequenceStartEvent) else self._dict)(level)
            children = value if isinstance(value, list) else [child for _, child in value.values()]
            depth = 1 + max((child.depth for child in children), default=0)
            node = _Node(value, line, 1 + sum(child.size for child in children), depth)
            _check_limits(line, depth, node.size)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def _list(self, level: int) -> list[_Node]:
        items, starts = [], []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.node(event, level + 1))
            starts.append(event)
        _refuse_decimal_commas(starts)
        return items

    def _dict(self, level: int) -> dict[str, tuple[int, _Node]]:
        own: dict[str, tuple[int, _Node]] = {}
        merged: dict[str, tuple[int, _Node]] = {}
        copied = 0
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(f"line {line}: a key must be a name. Check the brackets, or quote it.")
            key, child = event.value, self.node(next(self.events), level + 1)
            if key == "<<" and not event.style:
                for source in child.value if isinstance(child.value, list) else [child]:
                    if not isinstance(source.value, dict):
                        raise InputError(
                            f"line {line}: '<<' merges keys. Give it an alias of a block of keys."
                        )
                    copied += source.size
                    _check_limits(line, 0, copied)
                    merged = source.value | merged
            elif key in own:
                raise InputError(f"line {line}: '{key}' is already given on line {own[key][0]}. Keep one.")
            else:
                own[key] = (line, child)
        return merged | own


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.style or str(event.tag).endswith(":str"):
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text):
        return float(text)
    return quoted[1] if (quoted := _CURLY_QUOTES.fullmatch(text)) else text


def _refuse_decimal_commas(items: list[Any]) -> None:
    """`[0,05, 0,1]` is valid YAML for four numbers, and surely means two."""
    pairs = [
        (left, right, right.start_mark.index - left.end_mark.index == 1)
        for left, right in pairwise(items)
        if all(isinstance(event, yaml.ScalarEvent) and not event.style for event in (left, right))
    ]
    spaced = any(not touching for *_, touching in pairs)
    for left, right, touching in pairs:
        text = f"{left.value},{right.value}"
        if touching and re.fullmatch(r"-?0,\d+%?" if spaced else r"-?0,0\d+%?", text):
            raise InputError(
                f"line {left.start_mark.line + 1}: in a list, {text} is two numbers. Write "
                f"{text.replace(',', '.')}, or put a space after the comma."
            )


def _check_limits(line: int, depth: int, size: int) -> None:
    if depth > YAML_DEPTH:
        raise InputError(f"line {line}: the nesting is deeper than the limit of {YAML_DEPTH}. Flatten it.")
    if size > YAML_VALUES:
        raise InputError(
            f"line {line}: with its aliases written out, this holds more than the limit of "
            f"{YAML_VALUES:,} values. Use fewer aliases."
        )
