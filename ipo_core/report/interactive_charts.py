"""A chart as the data that plotly.js draws. Plotly's Python package is never imported."""

from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipo_core.report.blocks import Axis, Chart
from ipo_core.report.marks import BAND_OPACITY, MOST_LABELS, Mark, marks, shortened, signed_parts

_ROW_HEIGHT = 38


def plotly_script() -> str:
    spec = find_spec("plotly")
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def figure(chart: Chart) -> dict[str, Any]:
    """`data` and `layout` for plotly.js, and the `legend` that the page sets as text of its own."""
    drawn, rows = marks(chart), chart.rows
    legend = {mark.series.name: mark for mark in reversed(drawn) if mark.series.name}
    names = list(dict.fromkeys(mark.series.name for mark in drawn if mark.series.name))
    entries = {name: at for at, name in enumerate(names)}
    data = [
        trace | {"meta": entries.get(mark.series.name, -1)}
        for mark in drawn
        for trace in _traces(chart, mark, rows)
    ]
    layout: dict[str, Any] = {
        "xaxis": _axis(chart.x),
        "yaxis": _axis(chart.y),
        "height": 280 if chart.half else 340,
    }
    if any(mark.along.dtype.kind in "OUT" for mark in drawn):
        layout["xaxis"]["type"] = "category"
    for side, values in (
        ("xaxis", [mark.along for mark in drawn]),
        ("yaxis", [mark.values for mark in drawn]),
    ):
        layout[side] |= (
            {} if rows or any(mark.stacks for mark in drawn) else _around_one_value(layout[side], values)
        )
    if rows:
        layout["height"] = 70 + _ROW_HEIGHT * len(rows)
        layout["yaxis"] |= {"range": [len(rows) - 0.6, -0.8], "visible": False, "fixedrange": True}
    keys = [
        {
            "name": name,
            "colour": mark.colour,
            "shape": "box"
            if mark.stacks or mark.series.style == "band"
            else "point"
            if mark.series.style == "points"
            else mark.dash,
        }
        for name, mark in ((name, legend[name]) for name in names)
    ]
    return {"data": data, "layout": layout, "legend": keys, "rows": rows}


def _text(words: str) -> str:
    """Plotly reads tags and entities in its labels, and `%{` in its templates."""
    return escape(words, quote=False).replace("%", "&#37;").replace("$", "&#36;")


def _axis(axis: Axis) -> dict[str, Any]:
    settings: dict[str, Any] = {"title": {"text": _text(axis.title)}}
    if axis.format:
        settings["hoverformat"] = axis.format
    if axis.format.endswith("%"):
        settings["tickformat"] = "~%"
    if axis.range:
        settings["autorangeoptions"] = {"include": _plain(np.array(axis.range))}
    return settings | ({"type": "log", "minorloglabels": "complete"} if axis.log else {})


def _around_one_value(axis: dict[str, Any], parts: list[NDArray[Any]]) -> dict[str, Any]:
    """Left to itself, plotly spans one unit each way, which for a percentage hides the value."""
    if "type" in axis or not parts or any(part.dtype.kind != "f" for part in parts):
        return {}
    values = np.concatenate(parts)
    values = values[np.isfinite(values)]
    if not len(values) or np.ptp(values) > 1e-4 * np.abs(values).max():
        return {}
    reach = abs(values[0]) / 2 or 0.01
    return {"range": [values[0] - reach, values[0] + reach]}


def _plain(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind == "M":
        return list(np.datetime_as_string(values, unit="D").tolist())
    if values.dtype.kind == "f":
        return [float(f"{value:.5g}") or 0 if abs(value) < np.inf else None for value in values.tolist()]
    return [_text(value) if isinstance(value, str) else value for value in values.tolist()]


def _traces(chart: Chart, mark: Mark, rows: list[str]) -> list[dict[str, Any]]:
    style = mark.series.style
    along, value = ("y", "x") if rows else ("x", "y")
    label = _text(shortened(mark.series.name, 60))
    trace: dict[str, Any] = {
        along: _plain(mark.along),
        value: _plain(mark.values),
        "hovertemplate": f"{label}{'<br>' if label else ''}{'%{x}' if rows else '%{x}: %{y}'}<extra></extra>",
        "marker": {"color": mark.colour},
    }
    if mark.low is not None and mark.high is not None:
        if style == "band":
            edge = trace | {"mode": "lines", "line": {"width": 0, "color": mark.colour}}
            shade = {"fill": "tonexty", "fillcolor": f"{mark.colour}{round(255 * BAND_OPACITY):02x}"}
            return [edge | {value: _plain(mark.low)}, edge | shade | {value: _plain(mark.high)}]
        above, below = _plain(mark.high - mark.values), _plain(mark.values - mark.low)
        trace[f"error_{value}"] = {
            "array": above,
            "arrayminus": below,
            "color": mark.colour,
            "width": 3,
            "thickness": 1.4,
        }
    if style == "bars":
        return [trace | {"type": "bar"} | ({"orientation": "h", "width": 0.4} if rows else {})]
    if style == "area":
        fill = {"mode": "lines", "line": {"width": 0, "color": mark.colour}, "fillcolor": mark.colour}
        return [
            trace | fill | {value: _plain(part), "stackgroup": str(sign)}
            for sign, part in signed_parts(mark.values)
        ]
    mode = {"points": "markers", "line+points": "lines+markers"}.get(style, "lines")
    trace["marker"]["size"] = 3 if len(mark.values) > 200 else 8 if style == "points" else 5
    line = {"color": mark.colour, "dash": mark.dash, "width": 1.3 if len(chart.series) > 8 else 1.8}
    if mark.labels:
        trace |= {"text": [_text(shortened(each, 24)) for each in mark.labels], "textposition": "top center"}
        trace |= {"hovertemplate": "%{text}<br>%{x}: %{y}<extra></extra>", "textfont": {"size": 9}}
        return [
            trace
            | {"mode": "markers+text" if len(mark.labels) <= MOST_LABELS else "markers", "cliponaxis": False}
        ]
    return [trace | {"mode": mode if len(mark.values) > 1 else "markers", "line": line}]
