"""The settings that decide a file which can be read in two ways."""

import codecs
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from ipo_core.files import USUAL_ENCODINGS
from ipo_core.settings import Settings

MARKS = {"point": ".", "comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
MARKET_ENCODING = "data.format.encoding (or --encoding)"
"""Where the encoding of a market's files and of its flows is stated."""
MARK_NAMES = {mark: name for name, mark in MARKS.items()}


def _named_mark(value: Any) -> Any:
    """The mark itself may stand for its name."""
    return (
        (MARK_NAMES | {"\\t": "tab", "dot": "point"}).get(value, value) if isinstance(value, str) else value
    )


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is not an encoding. The usual ones are {USUAL_ENCODINGS}") from None
    return codecs.lookup(name).name


Encoding = Annotated[str, AfterValidator(_known_encoding)]


class Dialect(Settings):
    """How files are written. Each setting but `encoding` is found from the file unless it is given."""

    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates such as 01/02/2024."""
    decimal: Annotated[Literal["point", "comma"] | None, BeforeValidator(_named_mark)] = None
    """The decimal mark, `point` or `comma`, for numbers such as 1,234."""
    separator: Annotated[
        Literal["comma", "semicolon", "tab", "pipe", "space"] | None, BeforeValidator(_named_mark)
    ] = None
    """What stands between cells: `comma`, `semicolon`, `tab`, `pipe` or `space`."""
    encoding: Encoding | None = None
    """The encoding of text that is not UTF-8, such as cp1252, cp1250, cp932 or utf-16."""
    sheet: str | None = None
    """The sheet of a workbook, or the file in a zip archive, that holds the table."""


def setting(key: str, *values: str) -> str:
    """How a message names the setting that decides."""
    return f"Set {key} to {' or '.join(values)} (in data.format, or as --{key.replace('_', '-')})."
