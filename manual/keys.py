"""Writes docs/keys.md from the schemas: `python -m manual.keys`. A field's docstring describes its key."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ipo_core.experiment.experiment import Experiment
from ipo_core.importer.description import Description
from ipo_flows.servers.schedules import ScheduledRun
from ipo_tasks.downloads.request import Request

PAGE = Path(__file__).parents[1] / "docs/keys.md"
_OPENING = """\
# All keys

<!-- `python -m manual.keys` writes this page from the docstrings of the settings. Edit those. -->

These are the keys of the four YAML files that ipo reads. [The experiment file](experiment.md) explains how
values are written. A kind of model or scenarios also takes the shared keys that are listed above the kinds.
"""
_FILES = {
    "Experiment": (Experiment, "The file that `ipo frontier`, `backtest`, `scenarios` and `rebalance` run."),
    "Import": (Description, "The description that [`ipo data import`](data.md#importing) reads."),
    "Fetch": (Request, "The `fetch.yaml` of a [fetched market](data.md#fetching)."),
    "Schedule": (
        ScheduledRun,
        "An entry under `schedules` in the [schedules file](operations.md#schedules).",
    ),
}
_TYPES = {"string": "text", "object": "table"}
_FORMATS = {"date": "date", "path": "path"}
_LEAST_SHARING = 3
_LONG_CHOICES = {"worst_loss": "Measures", "unit_change": "Findings"}
"""Lists of choices that several keys take, each known by one member. They are printed once, at the end."""
_Node = dict[str, Any]
_Row = tuple[str, ...]


class _Reference:
    """The sections of one file. Each block is named by the first path of keys that leads to it."""

    def __init__(self, title: str, schema: _Node, lists: dict[str, list[str]]) -> None:
        self._lists = lists
        self._prefix = "" if title == "Experiment" else f"{title.lower()}."
        self._blocks: dict[str, _Node] = schema.get("$defs", {})
        self._titles: dict[str, str] = {}
        self._waiting: list[tuple[str, list[str]]] = []

    def _link(self, key: str, blocks: list[str]) -> str:
        if blocks[0] not in self._titles:
            self._titles[blocks[0]] = key
            self._waiting.append((key, blocks))
        title = self._titles[blocks[0]]
        return f"[{'a kind' if len(blocks) > 1 else 'block'}](#{(self._prefix + title).replace('.', '')})"

    def _choices(self, title: str, choices: list[str]) -> str:
        if self._lists.setdefault(title, choices) != choices:
            return ", ".join(f"`{choice}`" for choice in choices)
        return f"[{title.lower()}](#{title.lower()})"

    def _values(self, node: _Node, key: str) -> list[str]:
        if "discriminator" in node or "$ref" in node:
            return [self._link(key, [each["$ref"].rpartition("/")[2] for each in node.get("oneOf", [node])])]
        if "anyOf" in node:
            return list(dict.fromkeys(word for part in node["anyOf"] for word in self._values(part, key)))
        if choices := node.get("enum") or ("const" in node and [node["const"]]):
            if named := next((name for member, name in _LONG_CHOICES.items() if member in choices), None):
                return [self._choices(named, choices)]
            return [f"`{choice}`" for choice in choices]
        if node.get("type") == "array":
            return [f"list of: {', '.join(self._values(node['items'], key))}" if "items" in node else "list"]
        if isinstance(inner := node.get("additionalProperties"), dict) and "$ref" in inner:
            return [f"table of: {self._values(inner, key)[0]}"]
        kind = node.get("type", "null")
        return [] if kind == "null" else [_FORMATS.get(node.get("format", "")) or _TYPES.get(kind, kind)]

    def _rows(self, block: _Node, path: str) -> Iterator[_Row]:
        for key, node in block["properties"].items():
            if "const" in node and key == "kind":
                continue
            default = node.get("default")
            shown = "" if default in (None, [], {}) or isinstance(default, dict) else json.dumps(default)
            shown = "required" if key in block.get("required", ()) else shown.replace('"', "")
            meaning = " ".join(node["description"].split())
            # A default that is no plain value is stated in the description's last sentence.
            if stated := re.fullmatch(r"(.*\.) Default: ((?:[^.]|\.\w)*)\.", meaning):
                meaning, shown = stated.groups()
            yield (
                f"`{key}`",
                ", ".join(self._values(node, f"{path}.{key}".lstrip("."))),
                shown,
                meaning,
            )

    def _kinds(self, key: str, names: list[str]) -> Iterator[str]:
        """Keys that several kinds share are listed once."""
        kinds = {self._blocks[name]["properties"]["kind"]["const"]: self._blocks[name] for name in names}
        owners = defaultdict(list)
        for kind, block in kinds.items():
            for row in self._rows(block, key):
                owners[row].append(kind)
        shared = defaultdict(list)
        for row, own in owners.items():
            if len(own) >= _LEAST_SHARING:
                shared[tuple(own)].append(row)
        yield f"Choose one with `kind`, or write just its name in place of the block: {_named(list(kinds))}."
        for group in sorted(shared, key=len, reverse=True):
            others = [kind for kind in kinds if kind not in group]
            most = f"every kind but {_named(others)}" if others else "every kind"
            yield f"These keys are for {most if len(others) < len(group) else _named(list(group))}."
            yield _table(shared[group])
        for kind, block in kinds.items():
            yield from (f"#### `{kind}`", _summary(block))
            yield _table([row for row, own in owners.items() if kind in own and len(own) < _LEAST_SHARING])

    def parts(self, schema: _Node) -> Iterator[str]:
        yield _table(list(self._rows(schema, "")))
        blocks: dict[str, list[_Row]] = {}
        for key, names in self._waiting:
            yield f"### `{self._prefix}{key}`"
            if len(names) > 1:
                yield from self._kinds(key, names)
            else:
                # A strategy's keys are named without it, as they are in a sweep.
                rows = list(self._rows(self._blocks[names[0]], key.removeprefix("strategies")))
                yield from _without_repeats(rows, blocks)
                blocks[self._prefix + key] = rows


def _without_repeats(rows: list[_Row], earlier: dict[str, list[_Row]]) -> Iterator[str]:
    """Points to the earlier block that has most of these rows, and lists the others."""
    common = {title: [row for row in rows if row in own] for title, own in earlier.items()}
    title = max(common, key=lambda title: len(common[title]), default="")
    if len(common.get(title, ())) >= _LEAST_SHARING:
        keys = _named([row[0].strip("`") for row in common[title]])
        yield f"{keys} are as in [`{title}`](#{title.replace('.', '')})."
        rows = [row for row in rows if row not in common[title]]
    yield _table(rows)


def _named(kinds: list[str]) -> str:
    *first, last = (f"`{kind}`" for kind in kinds)
    return f"{', '.join(first)} and {last}" if first else last


def _summary(block: _Node) -> str:
    return " ".join(block.get("description", "").partition("\n\n")[0].split())


def _table(rows: list[_Row]) -> str:
    lines = [("Key", "Takes", "Default", "Meaning"), ("---",) * 4, *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""


def page() -> str:
    parts = [_OPENING.strip()]
    lists: dict[str, list[str]] = {}
    for title, (settings, sentence) in _FILES.items():
        schema = settings.model_json_schema()
        parts += [f"## {title}", sentence, *_Reference(title, schema, lists).parts(schema)]
    parts.append("## Lists of choices")
    for title, choices in lists.items():
        parts += [f"### {title}", f"{_named(choices)}."]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
