"""Versions before 0.3 guessed a text's encoding. This gives their runs inputs that read as they did then."""

import codecs
import gzip
import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ipo_core.orders.holdings import COLUMNS
from ipo_tasks.store.home import folder, replacing
from ipo_tasks.store.migrations.defaults import is_before_0_3
from ipo_tasks.store.result_folder import StoredResult

_GUESS = re.compile(r"(.+): the code page is guessed to be ([\w-]+);")
"""The note that recorded every guess but cp1252 and Unicode."""
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}


def readable_inputs(then: StoredResult, copies: Mapping[str, str]) -> dict[str, str]:
    """`copies`, as in a Record, with a converted twin in place of each that would read otherwise today."""
    if not is_before_0_3(then.manifest):
        return dict(copies)
    notes = then.table("notes")["message"] if "notes" in then.manifest["tables"] else ()
    guessed = {found[1]: found[2] for found in map(_GUESS.match, notes) if found}
    settings = then.manifest["settings"]
    stated, readable = dict(_stated(settings)), dict(copies)
    for path, copy in copies.items():
        # Holdings and flows shared the market's setting.
        encoding = stated.get(path, (settings["data"].get("format") or {}).get("encoding"))
        kept, twin = folder("inputs") / copy, Path("converted-" + copy)
        old = {file: file.read_bytes() for file in (kept.iterdir() if kept.is_dir() else [kept])}
        new = {file: _converted(data, encoding, guessed.get(file.name)) for file, data in old.items()}
        if new != old and kept.suffix != ".py":
            readable[path] = twin.as_posix()
            (place := folder("inputs") / twin.parts[0]).mkdir(exist_ok=True)
            for file, data in new.items():
                with replacing(place / file.name) as stream:
                    stream.write(data)
    return readable


def _stated(block: Any) -> Iterator[tuple[str, str | None]]:
    """Each `path` in the settings, and the encoding in the `format` beside it."""
    if isinstance(block, dict) and "path" in block:
        yield str(block["path"]), (block.get("format") or {}).get("encoding")
    for inner in block.values() if isinstance(block, dict) else block if isinstance(block, list) else ():
        yield from _stated(inner)


def _converted(data: bytes, stated: str | None, guessed: str | None) -> bytes:
    """The text that was read then, in the encoding that is expected today. Workbooks and Parquet stay."""
    if data.startswith(b"\x1f\x8b"):
        new = _converted(old := gzip.decompress(data), stated, guessed)
        return data if new == old else new
    if data.startswith(b"PK\x03\x04") and b"[Content_Types].xml" not in data:
        with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(out := io.BytesIO(), "w") as target:
            members = {name: source.read(name) for name in source.namelist()}
            converted = {name: _converted(member, stated, guessed) for name, member in members.items()}
            for name, member in converted.items():
                target.writestr(zipfile.ZipInfo(name), member)
        return data if converted == members else out.getvalue()
    if data.startswith((b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0")):
        return data
    marked = next((name for name, marks in _MARKS.items() if data.startswith(marks)), None)
    encoding = marked or stated or guessed or _unrecorded_guess(data)
    text = data.decode(encoding, "replace")
    expected = "utf-8" if not stated or text.startswith(",".join(COLUMNS)) else stated
    return data if encoding.removesuffix("-sig") == expected else text.encode(expected, "replace")


def _unrecorded_guess(data: bytes) -> str:
    for name, zeros in (("utf-16-le", data[1:4096:2]), ("utf-16-be", data[:4096:2])):
        if zeros.count(0) > len(zeros) / 2:
            return name
    return "utf-8" if data.decode(errors="ignore").encode() == data else "cp1252"
