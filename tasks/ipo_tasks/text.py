"""Keeps users' text as text in a terminal and in Markdown."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def printable(text: str) -> str:
    """With control characters spelt out, so that a terminal does not obey them."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def one_line(text: str, longest: int) -> str:
    line = printable(text).replace("\n", " ")
    return line if len(line) <= longest else f"{line[: longest - 3]}..."


def markdown(text: object) -> str:
    """Punctuation that Markdown or HTML would act on becomes a character reference."""
    return re.sub(r"[\\`*_{}\[\]<>#|!~&$:@]", lambda found: f"&#{ord(found[0])};", one_line(str(text), 2000))


def markdown_table(table: "pd.DataFrame") -> str:
    def line(cells: Iterable[object]) -> str:
        return f"| {' | '.join(map(markdown, cells))} |"

    rows = table.itertuples(index=False)
    return "\n".join([line(table.columns), line(["---"] * table.shape[1]), *map(line, rows)])
