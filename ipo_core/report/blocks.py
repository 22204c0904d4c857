"""What a report is made of. Every string here is plain text, and each renderer escapes it."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Style = Literal["line", "points", "line+points", "area", "bars", "guide", "band"]
MISSING = "\N{EN DASH}"


@dataclass(frozen=True)
class Axis:
    title: str = ""
    format: str = ""
    """For a point's value, such as `.2%` or `.2f`. With a `%`, the ticks are percentages too."""
    log: bool = False
    range: tuple[float, float] | None = None
    """Values to cover at least, so that neighbouring charts have one scale."""


@dataclass(frozen=True, eq=False)
class Series:
    """`x` holds numbers or dates. `y` holds numbers, or names: then each name is a row of the chart."""

    name: str
    """Its entry in the legend. Series of one name share an entry; an empty name has none."""
    x: ArrayLike
    y: ArrayLike
    style: Style = "line"
    """Areas and bars stack, gains and losses apart. A guide is a dashed dark line. A band
    shades from `low` to `high`."""
    colour: int | None = None
    """A place in the palette. By default, that of its name among the chart's series."""
    low: ArrayLike | None = None
    """With `high`, an interval around each value."""
    high: ArrayLike | None = None
    labels: ArrayLike | None = None
    """For `points`, a name beside each."""

    @property
    def in_rows(self) -> bool:
        return np.asarray(self.y).dtype.kind in "OUT"


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    series: Sequence[Series]
    x: Axis = Axis()
    y: Axis = Axis()
    caption: str = ""
    image: str = ""
    """A key chart's name, in lower case: it also becomes `<image>.png`, and `result.plot(image)` draws it."""
    half: bool = False
    """Shares a row with its neighbour on a wide page."""

    @property
    def rows(self) -> list[str]:
        """The names down the side, if the series have any."""
        return list(dict.fromkeys(str(y) for each in self.series if each.in_rows for y in np.asarray(each.y)))


@dataclass(frozen=True, eq=False)
class Table:
    """The frame's column names are the headings. Its index is not shown."""

    frame: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    """By column, such as `.2%` or `,.0f`. Other numbers get four significant digits."""
    title: str = ""
    caption: str = ""
    shaded: bool = False
    """Colours each number by its sign and size, as for correlations."""
    limit: int | None = 200
    """The most rows shown. The page says how many are left out."""

    def text(self) -> pd.DataFrame:
        """The rows that are shown, every cell as text."""
        shown = self.frame.iloc[: self.limit]
        columns = {
            at: [cell(value, self.formats.get(name, "")) for value in shown.iloc[:, at]]
            for at, name in enumerate(shown.columns)
        }
        return pd.DataFrame(columns, dtype=str).set_axis([str(name) for name in shown.columns], axis=1)


@dataclass(frozen=True, eq=False)
class Section:
    """A string among the blocks is a paragraph. A section inside another folds away, as for one strategy."""

    title: str
    blocks: Sequence["Block"]
    collapsed: bool = False
    """An inner section starts closed. Printing opens it."""


Block = str | Table | Chart | Section


def charts(blocks: Iterable[Block]) -> Iterator[Chart]:
    for block in blocks:
        if isinstance(block, Chart):
            yield block
        elif isinstance(block, Section):
            yield from charts(block.blocks)


def cell(value: Any, spec: str = "") -> str:
    """A value as text. What rounds to zero has no minus sign."""
    if isinstance(value, str):
        return value
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, dt.date | np.datetime64):
        return pd.Timestamp(value).strftime("%Y-%m-%d")
    if isinstance(value, int | np.integer | float | np.floating) and spec.endswith("d"):
        return format(round(value), spec)
    if isinstance(value, float | np.floating) or (spec and isinstance(value, int | np.integer)):
        sign = "+" if spec.startswith("+") else ""
        return format(float(value), f"{sign}z{spec.removeprefix('+') or '.4g'}")
    return str(value)


def listed(names: Iterable[str], most: int = 4) -> str:
    """Names for a sentence: `a`, `a and b`, `a, b, c and 7 others`."""
    every = list(names)
    if len(every) > most:
        every = [*every[: most - 1], f"{len(every) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(every[:-1]), *every[-1:]]))


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
