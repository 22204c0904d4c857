"""A chart's series as marks to draw: coloured, stacked and thinned alike for pages and images."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipo_core.arrays import Floats, Ints
from ipo_core.report.blocks import Chart, Series

INK = "#1f2933"
PALETTE = (
    *("#2166ac", "#e08214", "#1b9e77", "#c9303c", "#7b52ab", "#8c5a3c", "#d65fa8", "#6b7785", "#a3a51c"),
    *("#1cb0c8", "#92bde0", "#f5c381", "#93d3b5", "#eb9a9a", "#c3aede", "#c9a992", "#f0b8dc", "#bcc3cb"),
)
_LINE_COLOURS = 10
DASHES = ("solid", "dash", "dot", "dashdot")
BAND_OPACITY = 0.2
MOST_POINTS = 800
MOST_LABELS = 40
"""Written beside the points of one series. A page still shows more on hovering."""


@dataclass(frozen=True, eq=False)
class Mark:
    series: Series
    colour: str
    dash: str
    along: NDArray[Any]
    """Dates, numbers, or for a chart in rows each row's number."""
    values: Floats
    low: Floats | None
    high: Floats | None

    @property
    def stacks(self) -> bool:
        return self.series.style in ("area", "bars")

    @property
    def labels(self) -> list[str]:
        """One for each point, or none."""
        return [] if self.series.labels is None else [str(each) for each in np.asarray(self.series.labels)]


def marks(chart: Chart) -> list[Mark]:
    places = {name: at for at, name in enumerate(dict.fromkeys(each.name for each in chart.series))}
    rows = {name: at for at, name in enumerate(chart.rows)}
    found = []
    for each in chart.series:
        place = places[each.name] if each.colour is None else each.colour
        if each.style == "guide":
            colour, dash = INK, "dash"
        elif each.style in ("area", "bars"):
            colour, dash = PALETTE[place % len(PALETTE)], "solid"
        else:
            colour, dash = PALETTE[place % _LINE_COLOURS], DASHES[place // _LINE_COLOURS % len(DASHES)]
        along, values = np.asarray(each.x), each.y
        if each.in_rows:
            along, values = np.array([rows[str(name)] for name in np.asarray(each.y)]), each.x
        values = np.asarray(values, dtype=float)
        kept = _kept(each, values)
        low, high = (None if end is None else np.asarray(end, float)[kept] for end in (each.low, each.high))
        found.append(Mark(each, colour, dash, along[kept], values[kept], low, high))
    return found


def _kept(series: Series, values: Floats) -> Ints:
    """A long line keeps its ends and each stretch's extremes; areas keep the same points as each other."""
    count = len(values)
    if count <= MOST_POINTS or series.style not in ("line", "guide", "area"):
        return np.arange(count)
    step = -(-2 * count // MOST_POINTS)
    starts = np.arange(0, count, step)
    if series.style == "area":
        return np.union1d(starts, [count - 1])
    stretches = np.pad(values, (0, -count % step), constant_values=np.nan).reshape(-1, step)
    lowest = np.where(np.isnan(stretches), np.inf, stretches).argmin(axis=1)
    highest = np.where(np.isnan(stretches), -np.inf, stretches).argmax(axis=1)
    return np.unique(np.r_[0, starts + lowest, starts + highest, count - 1])


def signed_parts(values: Floats) -> list[tuple[int, Floats]]:
    """(sign, values) of the gains and of the losses, which stack apart. An empty side is left out."""
    known = np.nan_to_num(values)
    parts = [(1, np.maximum(known, 0)), (-1, np.minimum(known, 0))]
    return [(sign, part) for sign, part in parts if part.any()] or parts[:1]


def shortened(name: str, most: int) -> str:
    """Keeps both ends, since a sweep's names differ at the end."""
    return (
        name
        if len(name) <= most
        else f"{name[: most // 3]}\N{HORIZONTAL ELLIPSIS}{name[-(most - most // 3 - 1) :]}"
    )
