"""What commands print. Users' text is never taken for markup."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ipo_tasks.text import one_line, printable

if TYPE_CHECKING:
    import pandas as pd


def say(message: str = "", *, error: bool = False) -> None:
    print(printable(message), file=sys.stderr if error else sys.stdout, flush=True)


def show(frame: "pd.DataFrame", *, most_rows: int | None = None, whole: Sequence[str] = ()) -> None:
    """A table of text. Figures are set to the right, and the columns in `whole` are never folded."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for at, name in enumerate(frame.columns):
        figures = at > 0 and frame.iloc[:, at].astype(str).str.fullmatch(r"[-+\d.,%e s]*|n/a").all()
        table.add_column(
            Text(one_line(str(name), 200)),
            justify="right" if figures else "left",
            overflow="fold",
            no_wrap=name in whole,
        )
    for row in frame.iloc[:most_rows].itertuples(index=False):
        table.add_row(*(Text(one_line(str(cell), 200)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 1000).print(table)
    if most_rows and len(frame) > most_rows:
        say(f"... and {len(frame) - most_rows:,} more rows.")
