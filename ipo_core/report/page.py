"""Sets blocks as HTML."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ipo_core.report.blocks import Block, Chart, Section, Table, charts
from ipo_core.report.interactive_charts import figure, plotly_script


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("ipo_core.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.globals |= {"kind": _kind, "figure": figure, "laid_out": _laid_out}
    return templates


def _kind(block: Block) -> str:
    kinds = ((Table, "table"), (Chart, "chart"), (Section, "section"))
    return next((name for kind, name in kinds if isinstance(block, kind)), "text")


def _laid_out(table: Table) -> dict[str, Any]:
    shown, text = table.frame.iloc[: table.limit], table.text()
    numeric = [dtype.kind in "iuf" for dtype in shown.dtypes]
    # A figure that comes with its interval is text, but lines up like a number.
    right = [
        is_number or name in table.formats for is_number, name in zip(numeric, shown.columns, strict=True)
    ]
    shades = np.full(shown.shape, "", dtype=object)
    if table.shaded and any(numeric) and len(shown):
        values = np.nan_to_num(shown.loc[:, numeric].to_numpy(dtype=float), posinf=0, neginf=0)
        depth = 0.45 * np.abs(values) / (np.abs(values).max() or 1)
        shades[:, numeric] = np.vectorize("rgba({},{:.2f})".format)(
            np.where(values < 0, "201,48,60", "33,102,172"), depth
        )
    return {
        "headings": list(zip(text.columns, right, strict=True)),
        "rows": [
            list(zip(row, right, shade, strict=True))
            for row, shade in zip(text.to_numpy(), shades, strict=True)
        ],
        "left_out": len(table.frame) - len(shown),
    }


def document(sections: Sequence[Section], **opening: Any) -> str:
    """A whole page. `opening` has `title`, `subtitle`, `synthetic`, `alerts`, `findings` and `summary`."""
    script = Markup(plotly_script()) if any(charts(sections)) else ""
    return _templates().get_template("page.html").render(sections=sections, plotly=script, **opening)


def fragment(**opening: Any) -> str:
    """The opening alone, for a notebook: no script and no style."""
    return _templates().get_template("fragment.html").render(**opening)
