"""A result as one offline page, as images and as a short table.

Each job has a module with three functions of the result: `findings`, some plain sentences; `summary`, the
opening Table; and `sections`. A model's module adds its own. The notes and the settings come last.
"""

from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pandas as pd

from ipo_core.errors import InputError, nearest
from ipo_core.report import record
from ipo_core.report.blocks import Chart, Section, charts
from ipo_core.study.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MODULES = {"frontier": "frontier", "backtest": "backtest", "scenarios": "scenarios", "rebalance": "orders"}


def render(result: StudyResult) -> str:
    """The whole report as one HTML file that needs no network."""
    from ipo_core.report.page import document

    return document([*_sections(result), *record.sections(result)], **_opening(result))


def preview(result: StudyResult) -> str:
    """The findings and the opening table as a piece of HTML, for a notebook."""
    from ipo_core.report.page import fragment

    return fragment(tables=list(result.tables), **_opening(result))


def findings(result: StudyResult) -> list[str]:
    """The sentences that open the report."""
    return [
        sentence
        for part in (_job(result), *_models(result), record)
        if hasattr(part, "findings")
        for sentence in part.findings(result)
    ]


def headline(result: StudyResult) -> pd.DataFrame:
    """All rows of the opening table, with every cell as text."""
    return replace(_job(result).summary(result), limit=None).text()


def images(result: StudyResult) -> dict[str, bytes]:
    """The key charts as PNG, by a name such as `wealth`."""
    from ipo_core.report.static_charts import png

    return {name: png(_picture(result, chart)) for name, chart in _key_charts(result).items()}


def plot(result: StudyResult, name: str | None = None) -> "Figure":
    """A key chart by name, or the first."""
    known = _key_charts(result)
    if not known:
        raise InputError("This result has nothing to draw. Its tables say why.")
    if name is not None and name not in known:
        raise InputError(f"This result has no chart '{name}'. {nearest(name, known)}")
    return _picture(result, known[name or ("wealth" if "wealth" in known else next(iter(known)))])


def _job(result: StudyResult) -> ModuleType:
    return import_module(f"{__name__}.{_MODULES[result.study.job]}")


def _models(result: StudyResult) -> list[ModuleType]:
    if result.study.job not in ("frontier", "backtest"):
        return []
    parts = {case.model.report_part for case in result.study.cases}
    return [import_module(f"{__name__}.{part}") for part in sorted(filter(None, parts))]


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


def _opening(result: StudyResult) -> dict[str, Any]:
    study = result.study
    return {
        "title": study.experiment.name,
        "subtitle": record.subtitle(study),
        "synthetic": "Synthetic data: no figure here describes a real market." if study.synthetic else "",
        "findings": findings(result),
        "summary": _job(result).summary(result),
    }
