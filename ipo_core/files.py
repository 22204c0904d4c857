"""From bytes to text, for data files and experiment files alike."""

import codecs
import re
from pathlib import Path

from ipo_core.errors import InputError, nearest

MEGABYTE = 2**20
FILE_BYTES = 1024 * MEGABYTE

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp932", "gb18030", "cp949", "cp950", "cp1251", "cp1253", "cp1255", "cp1256", "euc_jp"]
# Windows' first: it wins a tie.
_LATIN = ("cp1252", "mac_roman", "cp850", "cp1250")
_USUAL_IN_LATIN = set("äöüßÄÖÜéèêëàâçîïôùûÉáíóúñãõåøæÅØ€£¥°§©®\u00a0\u2013\u2014\u2019\u201c\u201d\u2026")


def file_bytes(path: Path, limit: int = FILE_BYTES) -> bytes:
    """A file's contents. The message of an error leaves out the path, which the caller adds."""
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


def as_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, str]:
    """The text in UTF-8 with LF line ends and no byte-order mark, and the name of the encoding it had."""
    name = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _guess(data)
    if not (name == "utf-8" and data.isascii()):
        try:
            data = data.decode(name).replace("\ufeff", "").encode()
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"line {line} is not valid {name}. Save the file as UTF-8, or set encoding."
            ) from None
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # DOS ends a file with Ctrl-Z, and some programs pad one with zeros.
    data = data.rstrip(b"\x1a\0")
    if b"\0" in data:
        raise InputError("this is neither text nor a known kind of table. Save it as CSV in UTF-8.")
    return data, name


def _guess(data: bytes) -> str:
    head = data[:4096]
    for zeros, others, name in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return name
    try:
        if not data.isascii():
            data.decode()
        return "utf-8"
    except UnicodeDecodeError as error:
        start = data.rfind(b"\n", 0, error.start) + 1
    # A stray byte in UTF-8 is reported where it stands.
    mended = data.decode(errors="replace")
    if len(re.findall("[\u00a0-\u017f\u20ac]", mended)) > mended.count("\ufffd") / 2:
        return "utf-8"
    # Digits say nothing about a code page, so only the words with other bytes are weighed.
    words = [
        word for word in re.split(rb"[\x00-\x1f,;\"0-9]+", data[start : start + 2**16]) if not word.isascii()
    ]
    sample = b" ".join(dict.fromkeys(words))
    # Short Cyrillic names mislead the library, but their pattern of capitals gives them away.
    letters = [word for word in re.findall(rb"[A-Za-z\x80-\xff]+", sample) if not word.isascii()]
    if (
        all(re.fullmatch(rb"[\xc0-\xff][\xe0-\xff]*", word) for word in letters)
        and max(map(len, letters), default=0) > 3
    ):
        return "cp1251"
    high = len(re.findall(rb"[\x80-\xff]", sample))
    if sum(map(len, re.findall(rb"(?:[\x80-\xff][\x40-\x7e]?){3,}", sample))) > 0.6 * high:
        from charset_normalizer import from_bytes

        if not _is_usual(sample.decode("cp1252", "replace")) and (
            best := from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()
        ):
            return best.encoding
    texts = {name: sample.decode(name, "replace") for name in _LATIN}
    fitting = [name for name, text in texts.items() if "\ufffd" not in text]
    return max(fitting, key=lambda name: _latin_score(texts[name]))


def _is_usual(text: str) -> bool:
    return all(letter.isascii() or letter in _USUAL_IN_LATIN for letter in text)


def _latin_score(text: str) -> int:
    """Usual letters count for a code page, and a capital or a quotation mark inside a word against it."""
    return sum(letter in _USUAL_IN_LATIN for letter in text) - len(
        re.findall(r"[a-z][À-Þ]|\w[\u201c\u201d]\w", text)
    )
