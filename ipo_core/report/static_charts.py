"""A chart as a matplotlib figure, made without pyplot."""

import io
import textwrap
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import AutoLocator, FuncFormatter, LogLocator, NullLocator

from ipo_core.arrays import Floats
from ipo_core.report.blocks import Axis, Chart
from ipo_core.report.marks import BAND_OPACITY, INK, MOST_LABELS, Mark, marks, shortened, signed_parts

_DASHES = {"solid": "-", "dash": "--", "dot": ":", "dashdot": "-."}


class Picture(Figure):
    """A figure that shows itself in a notebook whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()


def picture(chart: Chart, label: str = "") -> Figure:
    """`label` stands above the chart's right corner."""
    drawn, rows = marks(chart), chart.rows
    names = [name for name in dict.fromkeys(mark.series.name for mark in drawn) if name]
    columns = max(1, min(5, 110 // (8 + min(max(map(len, names), default=0), 46))))
    height = (1.4 + 0.3 * len(rows) if rows else 4.4) + 0.2 * -(-len(names) // columns)
    figure = Picture(figsize=(9, height), layout="constrained")
    axes = figure.add_subplot()
    stacks: dict[tuple[int, bytes], Floats] = {}
    handles: dict[str, Any] = {}
    for mark in drawn:
        handles.setdefault(mark.series.name, _draw(axes, mark, stacks, len(rows)))
    if chart.y.range:
        axes.update_datalim([(drawn[0].along[0], end) for end in chart.y.range])
    axes.set_title(_text(chart.title, 50 if rows else 80), loc="left", fontweight="bold", color=INK)
    if label:
        figure.suptitle(label, x=0.99, ha="right", fontsize=9, fontweight="bold", color="#b3261e")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e4e7eb", linewidth=0.7)
    axes.set_axisbelow(True)
    _label(axes, "x", chart.x)
    _label(axes, "y", chart.y)
    if rows:
        wrapped = [textwrap.fill(_text(row, 70), 40) for row in rows]
        axes.set_yticks(range(len(rows)), wrapped, fontsize=8)
        axes.set_ylim(len(rows) - 0.5, -0.5)
        axes.axvline(0, color=INK, linewidth=0.8)
    elif any(mark.along.dtype.kind == "M" for mark in drawn):
        locator = AutoDateLocator(minticks=3)
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    if names:
        # The space keeps a name that starts with an underscore from being hidden.
        texts = [f" {_text(name, 46)}" for name in names]
        keys = [handles[name] for name in names]
        figure.legend(keys, texts, loc="outside lower center", ncols=columns, frameon=False, fontsize=8)
    _thin_labels(figure, axes)
    return figure


def _thin_labels(figure: Figure, axes: Axes) -> None:
    """Of the labels that overlap, the first stays."""
    shown: list[Any] = []
    if axes.texts:
        figure.draw_without_rendering()
    for label in axes.texts:
        box = label.get_window_extent()
        label.set_visible(not box.count_overlaps(shown))
        shown += [box] * label.get_visible()


def _text(words: str, most: int) -> str:
    """On one line, and never read as mathematics."""
    return shortened("".join(map(_drawable, " ".join(words.split()))), most).replace("$", r"\$")


def _drawable(letter: str) -> str:
    """The letter, or its code if matplotlib's fonts lack it. Empty boxes would make names look alike."""

    def has(family: str, weight: str) -> bool:
        font = get_font(findfont(FontProperties(family=[family], weight=weight)))
        return bool(font.get_char_index(ord(letter)))

    known = " " <= letter <= "~" or any(has(f, "normal") and has(f, "bold") for f in rcParams["font.family"])
    return letter if known else f"<{ord(letter):X}>"


def _label(axes: Axes, side: str, axis: Axis) -> None:
    ticks = axes.xaxis if side == "x" else axes.yaxis
    ticks.set_label_text(_text(axis.title, 80))
    if axis.log:
        axes.set(**{f"{side}scale": "log"})
        least, most = ticks.get_view_interval()
        decades = LogLocator(subs=(1.0, 2.0, 5.0) if most < 1e3 * least else (1.0,))
        ticks.set(major_locator=AutoLocator() if most < 8 * least else decades, minor_locator=NullLocator())
        ticks.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if axis.format.endswith("%"):
        ticks.set_major_formatter(FuncFormatter(lambda value, _: f"{round(100 * value, 8):zg}%"))


def _draw(axes: Axes, mark: Mark, stacks: dict[tuple[int, bytes], Floats], rows: int) -> Any:
    style, along = mark.series.style, mark.along
    if along.dtype.kind in "OUT":
        along = np.array([_text(str(name), 20) for name in along])
    if mark.stacks:
        for sign, part in signed_parts(mark.values):
            key = (sign, along.tobytes())
            floor = stacks.get(key, np.zeros(len(part)))
            stacks[key] = floor + part
            if style == "area":
                handle: Any = axes.fill_between(along, floor, floor + part, color=mark.colour, linewidth=0)
            elif rows:
                handle = axes.barh(along, part, 0.6, floor, color=mark.colour)
            else:
                spaced = along.dtype.kind != "U" and len(np.unique(along)) > 1
                width = 0.8 * np.diff(np.unique(along)).min() if spaced else 0.8
                handle = axes.bar(along, part, width, floor, color=mark.colour)
        axes.use_sticky_edges = style == "area"
        return handle
    if mark.low is not None and mark.high is not None:
        if style == "band":
            return axes.fill_between(
                along, mark.low, mark.high, color=mark.colour, alpha=BAND_OPACITY, linewidth=0
            )
        (axes.hlines if rows else axes.vlines)(along, mark.low, mark.high, color=mark.colour, linewidth=1.3)
    for at, label in enumerate(mark.labels if len(mark.labels) <= MOST_LABELS else ()):
        place = (along[at], mark.values[at])
        axes.annotate(_text(label, 24), place, (0, 4), textcoords="offset points", ha="center", fontsize=7)
    return axes.plot(
        *((mark.values, along) if rows else (along, mark.values)),
        color=mark.colour,
        linestyle="none" if style == "points" else _DASHES[mark.dash],
        linewidth=1.4,
        marker="o" if "points" in style or len(along) == 1 else "",
        markersize=1.5 if len(along) > 200 else 5 if style == "points" else 3,
    )[0]
