"""Turns a provider's yield curves into continuously compounded zero rates in percent."""

from collections.abc import Sequence

import numpy as np

from ipo_core.errors import InputError, within
from ipo_core.importer.building.source_files import SourceFiles
from ipo_core.importer.building.source_series import SourceSeries, to_percent
from ipo_core.importer.description import Yields
from ipo_core.market.yields import tenor_named

_TIMES_A_YEAR = {"annual": 1, "semiannual": 2}


def zero_rates(sources: Sequence[Yields], files: SourceFiles) -> dict[str, SourceSeries]:
    """By a name such as `GBP 10Y`."""
    found: dict[str, SourceSeries] = {}
    for at, source in enumerate(sources):
        with within("yields", at):
            for name, item in _columns(source, files):
                if name in found:
                    raise InputError(f"{name} is already given. Keep one.")
                to_percent(item, source.unit)
                if times := _TIMES_A_YEAR.get(source.compounding):
                    item.series = 100 * times * (item.series / (100 * times)).map(np.log1p)
                    item.log(f"from {source.compounding} to continuous compounding")
                found[name] = item
    return found


def _columns(source: Yields, files: SourceFiles) -> list[tuple[str, SourceSeries]]:
    if source.tenor:
        return [(name := _name(source, source.tenor), files.column(source, name, percent=True))]
    table = files.table(source, percent=True)[0].frame.dropna(axis=1, how="all")
    # A column that is a bare number gives its years.
    tenors = {column: text for column in table for text in (f"{column}Y", str(column)) if tenor_named(text)}
    if not tenors:
        raise InputError(f"{source.file} has no column named like 10Y or GBP 10Y. Give `column` and `tenor`.")
    return [
        (_name(source, text), files.take(source, str(column), percent=True))
        for column, text in tenors.items()
    ]


def _name(source: Yields, tenor: str) -> str:
    if not (named := tenor_named(tenor)):
        raise InputError(f"'{tenor}' is not a tenor. Write it as 6M or 10Y.")
    if not (currency := named[0] or source.currency):
        raise InputError(f"{source.file}: '{tenor}' names no currency. Give `currency`.")
    return f"{currency} {named[1]:.10g}Y"
