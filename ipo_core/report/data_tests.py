"""Tests of the history behind the scenarios, and of a factor model's drivers."""

import pandas as pd

from ipo_core.report.blocks import Axis, Block, Chart, Section, Series, Table, listed
from ipo_core.report.labels import by_strategy, charted
from ipo_core.study.result import StudyResult

_HEADINGS = {
    "series": "Series",
    "jarque_bera": "Jarque-Bera",
    "jarque_bera_p": "p (normal)",
    "dickey_fuller_returns": "Dickey-Fuller, returns",
    "dickey_fuller_returns_p": "p (unit root in returns)",
    "dickey_fuller_levels": "Dickey-Fuller, levels",
    "dickey_fuller_levels_p": "p (unit root in levels)",
}
_MOMENTS = {"Mean": ".3%", "Deviation": ".3%", "Skewness": ".2f", "Kurtosis": ".2f", "Observations": ",d"}
_DENSITIES = {"observed": "Observed", "normal": "Normal", "student_t": "Student t"}


def blocks(result: StudyResult) -> list[Block]:
    windows, found = _distinct(result, "data_tests"), list[Block]()
    for names, tests in windows:
        found.append(Section(f"The window of {listed(names)}", _tests(tests), collapsed=len(windows) > 1))
    densities = by_strategy(result.factor_densities) if "factor_densities" in result.tables else {}
    for at, (names, tests) in enumerate(_distinct(result, "factor_tests")):
        moments = tests.rename(columns=str.capitalize)[["Series", *_MOMENTS]]
        own = [
            *_tests(tests),
            Table(moments, _MOMENTS, caption="Of one period's returns. A normal's kurtosis is 3."),
        ]
        own += _densities(densities[names[0]]) if names[0] in densities else []
        found.append(Section(f"The factors and currencies of {listed(names)}", own, collapsed=at > 0))
    return found


def _distinct(result: StudyResult, name: str) -> list[tuple[list[str], pd.DataFrame]]:
    """Each distinct part of a table, with the strategies that have it."""
    found: dict[str, tuple[list[str], pd.DataFrame]] = {}
    for strategy, own in by_strategy(result.tables[name]).items() if name in result.tables else ():
        found.setdefault(own.drop(columns="strategy").to_csv(index=False), ([], own))[0].append(strategy)
    return list(found.values())


def _tests(tests: pd.DataFrame) -> list[Block]:
    normal, unit_root = tests["jarque_bera_p"], tests["dickey_fuller_returns_p"]
    sentence = (
        f"At the 5% level, normality is rejected for {(normal < 0.05).sum()} of {normal.count()} series, "
        f"and a unit root in returns for {(unit_root < 0.05).sum()}."
    )
    formats = {heading: ".3f" if key.endswith("_p") else ".2f" for key, heading in _HEADINGS.items()}
    return [sentence, Table(tests[list(_HEADINGS)].rename(columns=_HEADINGS), formats)]


def _densities(table: pd.DataFrame) -> list[Block]:
    charts: list[Block] = []
    for name, own in charted(list(table.groupby("series", sort=False))):
        series = [
            Series(title, own["value"], own[key], "points" if key == "observed" else "line")
            for key, title in _DENSITIES.items()
        ]
        charts.append(
            Chart(f"Density of {name}", series, Axis("Return", ".2%"), Axis("Density", ".1f"), half=True)
        )
    return charts
