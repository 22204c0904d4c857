"""A result as one offline page, as images and as a short table.

Each job has a module with functions of the result: `opening`, its answer; `summary`, the first Table; any
`findings`, which are further sentences; and `sections`. A model's module adds its own. Failures and grave
notes follow the answer, and all the notes and the settings come last.
"""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ipo_core.errors import InputError, nearest
from ipo_core.report import costs, notes, record
from ipo_core.report.blocks import Chart, Section, Table, charts
from ipo_core.study.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MAIN_CHARTS = ("wealth", "frontier")


class Overview(NamedTuple):
    """What the terminal and Prefect show of a result."""

    alerts: list[str]
    """The strategies that failed, then the other grave notes."""
    costs: str
    """A sentence if any strategy bears none."""
    table: pd.DataFrame
    """The `headline`."""
    notes: str
    """Their kinds and counts."""
    answer: str


def render(result: StudyResult, history: Sequence[str] = (), workbook: str = "") -> str:
    """The whole report as one HTML file that needs no network.

    The `history` of other runs ends its findings, and it links to any `workbook` beside it.
    """
    from ipo_core.report.page import document

    sections = [*_sections(result), notes.section(result), record.settings(result.study)]
    return document(sections, workbook=workbook, **_header(result, history))


def workbook_contents(result: StudyResult) -> tuple[list[str], dict[str, Table]]:
    """The lines that it opens with, and its tables by name, the summary first."""
    from ipo_core.report.sheets import main_tables

    header = _header(result)
    lines = [
        *(header[key] for key in ("title", "subtitle", "synthetic", "answer")),
        *header["alerts"],
        *header["findings"],
    ]
    return list(filter(None, lines)), {"Summary": header["summary"], **main_tables(result)}


def preview(result: StudyResult) -> str:
    """The findings and the opening table as a piece of HTML, for a notebook."""
    from ipo_core.report.page import fragment

    return fragment(tables=list(result.tables), **_header(result))


def opening(result: StudyResult) -> str:
    """The answer, in a few plain sentences."""
    return " ".join(_job(result).opening(result))


def findings(result: StudyResult) -> list[str]:
    """The sentences that follow the grave notes."""
    parts = [part for part in (_job(result), *_models(result), notes) if hasattr(part, "findings")]
    return [
        *filter(None, [costs.caution(result)]),
        *(text for part in parts for text in part.findings(result)),
    ]


def headline(result: StudyResult) -> pd.DataFrame:
    """All rows of the opening table, with every cell as text."""
    return replace(_summary(result), limit=None).text()


def overview(result: StudyResult) -> Overview:
    return Overview(
        notes.alerts(result), costs.caution(result), headline(result), notes.tally(result), opening(result)
    )


def images(result: StudyResult) -> dict[str, bytes]:
    """The key charts as PNG, by a name such as `wealth`."""
    from ipo_core.report.static_charts import png

    return {name: png(_picture(result, chart)) for name, chart in _key_charts(result).items()}


def plot(result: StudyResult, name: str | None = None) -> "Figure":
    """A key chart by name, or the main one."""
    known = _key_charts(result)
    if not known:
        raise InputError("This result has nothing to draw. Its tables say why.")
    if name is not None and name not in known:
        raise InputError(f"This result has no chart '{name}'. {nearest(name, known)}")
    return _picture(
        result, known[name or next((each for each in _MAIN_CHARTS if each in known), next(iter(known)))]
    )


def _job(result: StudyResult) -> ModuleType:
    job = result.study.job
    return import_module(f"{__name__}.{'orders' if job == 'rebalance' else job}")


def _models(result: StudyResult) -> list[ModuleType]:
    if result.study.job not in ("frontier", "backtest"):
        return []
    parts = {case.model.report_part for case in result.study.cases}
    return [import_module(f"{__name__}.{part}") for part in sorted(filter(None, parts))]


def _summary(result: StudyResult) -> Table:
    return costs.marked(_job(result).summary(result), result)


def _sections(result: StudyResult) -> list[Section]:
    own = _job(result).sections(result)
    of_models = [section for model in _models(result) for section in model.sections(result)]
    return [section for section in (*own[:-1], *of_models, *own[-1:]) if section.blocks]


def _key_charts(result: StudyResult) -> dict[str, Chart]:
    known: dict[str, Chart] = {}
    for chart in charts(_sections(result)):
        if chart.image:
            known.setdefault(chart.image, chart)
    return known


def _picture(result: StudyResult, chart: Chart) -> "Figure":
    from ipo_core.report.static_charts import picture

    return picture(chart, "Synthetic data" if result.study.synthetic else "")


def _header(result: StudyResult, history: Sequence[str] = ()) -> dict[str, Any]:
    study = result.study
    return {
        "title": study.experiment.name,
        "subtitle": record.subtitle(result),
        "synthetic": "Synthetic data: no figure here describes a real market." if study.synthetic else "",
        "alerts": notes.alerts(result),
        "answer": opening(result),
        "findings": [*findings(result), *history],
        "summary": _summary(result),
    }
