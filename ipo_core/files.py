"""A user's file as bytes, and its bytes as text. Errors leave out the path, which the caller adds."""

import codecs
from pathlib import Path

from ipo_core.errors import InputError, nearest

MEGABYTE = 2**20
FILE_BYTES = 1024 * MEGABYTE
USUAL_ENCODINGS = (
    "cp1252 (Western Europe and the Americas), cp1250 (Central Europe), cp1251 (Cyrillic), "
    "cp932 (Japan), gb18030 (China) or utf-16 (Excel's Unicode text)"
)


def file_bytes(path: Path, limit: int = FILE_BYTES) -> bytes:
    """A file's contents, up to `limit` bytes."""
    try:
        if path.is_dir():
            raise InputError("this is a folder. Name a file.")
        if not path.exists():
            beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"there is no such file. {nearest(path.name, beside) if beside else ''}".strip())
        if path.stat().st_size <= limit:
            if path.is_file():
                return path.read_bytes()
            # A pipe has no size.
            with path.open("rb") as stream:
                if len(data := stream.read(limit + 1)) <= limit:
                    return data
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror}). Check its permissions.") from None
    raise InputError(f"the file is above the limit of {limit // MEGABYTE:,} MB. Split it or trim it.")


def decoded(data: bytes, encoding: str | None = None, key: str | None = None) -> str:
    """The text, without byte-order marks. It is UTF-8 unless `encoding` says otherwise.

    `key` is the setting that states this file's encoding, if it has one.
    """
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    else:
        text = text.rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z, and some programs pad one with zeros
        # A wrong encoding may raise nothing, but garble UTF-8's mark, leave zeros or lose the line ends.
        garbled = data.startswith(codecs.BOM_UTF8) and encoding not in (None, "utf-8", "utf-8-sig")
        if not ("\0" in text or garbled or (b"\n" in data and "\n" not in text)):
            return text.replace("\ufeff", "")
        line = text.count("\n", 0, max(text.find("\0"), 0)) + 1
    other = f", or set {key} to the file's encoding, usually {USUAL_ENCODINGS}" if key else ""
    raise InputError(f"line {line} is not text in {encoding or 'UTF-8'}. Save the file as UTF-8{other}.")
