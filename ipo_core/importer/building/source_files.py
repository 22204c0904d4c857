"""Takes series from files, with the record of where each came from."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.errors import InputError, within
from ipo_core.files import file_bytes
from ipo_core.importer.building.column_lookup import column_for, preferred_to, stated_units
from ipo_core.importer.building.income import require_income
from ipo_core.importer.building.source_series import SourceSeries, compound, move_to_period_end
from ipo_core.importer.description import Column, Levels, Source
from ipo_core.importer.reader import Span, passed_over, read_table, require
from ipo_core.importer.tables.price_fields import total_return_beside
from ipo_core.importer.tables.series import Table
from ipo_core.importer.tables.synonyms import fold


@dataclass
class SourceFiles:
    """Reads each file once."""

    span: Span
    """`start` and `end`. What cannot be read outside them, or in other columns, is only recorded."""
    _tables: dict[tuple[Any, ...], tuple[Table, str]] = field(default_factory=dict)

    def table(self, source: Source, *, percent: bool = False) -> tuple[Table, str]:
        """The table and the file's SHA-256."""
        reading, key = (source.file, source.format, percent), "format.encoding, beside `file`,"
        if reading not in self._tables:
            with within("file"):
                table = read_table(source.file, dialect=source.format, percent=percent, encoding_key=key)
            self._tables[reading] = table, hashlib.sha256(file_bytes(source.file)).hexdigest()
        return self._tables[reading]

    def column(
        self, source: Column, name: str, *, percent: bool = False, returns: bool = False
    ) -> SourceSeries:
        table = self.table(source, percent=percent)[0]
        column = self._chosen(source, name, source.column, percent, returns)
        item = self.take(source, column, percent=percent)
        if source.column is None and not returns and (other := preferred_to(table, column)):
            item.log(f"preferred to '{other}'")
        return item

    def _chosen(
        self, source: Source, name: str, asked: str | None, percent: bool, returns: bool = False
    ) -> str:
        table = self.table(source, percent=percent)[0]
        try:
            return column_for(table, name, asked, returns=returns)
        except InputError as error:
            with within("column"):
                raise InputError(f"{source.file}: {error}") from None

    def take(self, source: Source, column: str, *, percent: bool = False) -> SourceSeries:
        table, sha256 = self.table(source, percent=percent)
        require(source.file, table, [column], self.span)
        series = table.frame[column].dropna()
        if series.empty:
            raise InputError(f"{source.file}: the column '{column}' is empty. Choose another.")
        record = {
            "file": str(source.file),
            "sha256": sha256,
            "column": column,
            "sign": table.units.get(column, ""),
            "values": len(series),
            "first_date": f"{series.index[0]:%Y-%m-%d}",
            "last_date": f"{series.index[-1]:%Y-%m-%d}",
            "read_as": [note.message for note in (*table.notes, *passed_over(table, table.faults))],
            "treatment": [],
        }
        item = SourceSeries(series, record)
        if fold(column.rpartition(" ")[2]) in ("prc", "dlyprc", "mthprc") and (series < 0).any():
            item.series = series.abs()
            item.log("CRSP's minus sign for a mean of bid and ask removed")
        move_to_period_end(item, source)
        return item

    def companion(
        self, source: Source, item: SourceSeries, name: str, *, percent: bool = False
    ) -> SourceSeries:
        """Another column of the same instrument."""
        owner = self.table(source, percent=percent)[0].owner_of(item.record["column"])[0]
        return self.take(source, self._chosen(source, owner, name, percent), percent=percent)

    def units(self, source: Source, item: SourceSeries) -> int:
        return stated_units(self.table(source)[0], item.record["column"])

    def levels(self, source: Levels) -> SourceSeries:
        source, price = self._by_total_return(source)
        percent = source.values == "percent_returns"
        item = self.column(source, source.name, percent=percent, returns=source.values != "levels")
        if price:
            item.log(f"preferred to the unadjusted '{price}'")
        if source.values == "levels" and not source.total_return:
            require_income(self.table(source)[0], item)
        if source.plus:
            with within("plus"):
                other = self.companion(source, item, source.plus, percent=percent)
            item.series = (item.series + other.series).dropna()
            item.log(f"'{other.record['column']}' added")
        if source.values != "levels":
            with within("values"):
                compound(item, source, self.span)
        positive = np.flatnonzero(item.series > 0)
        # Zeros after the last positive level are a total loss.
        lost = (
            (item.series == 0)
            & (np.arange(len(item.series)) > positive.max(initial=-1))
            & bool(len(positive))
        )
        self.require_positive(item, "If these are returns, set `values` to returns or percent_returns.", lost)
        return item

    def _by_total_return(self, source: Levels) -> tuple[Levels, str | None]:
        """If the description leaves it open, returns with dividends serve in place of a price without."""
        if source.column or "values" in source.model_fields_set:
            return source, None
        table = self.table(source)[0]
        main = self._chosen(source, source.name, None, False)
        headers = table.owner_of(main)[1]
        price = next(header for header, column in headers.items() if column == main)
        better = total_return_beside(table.by_header(headers), price)
        if better is None or main not in table.main.values() or len(table.main) > len(table.fields):
            return source, None
        values = "percent_returns" if better[1] or table.units.get(headers[better[0]]) else "returns"
        return source.model_copy(update={"column": headers[better[0]], "values": values}), price

    def require_positive(self, item: SourceSeries, remedy: str, exempt: "pd.Series | bool" = False) -> None:
        """Values that are not positive are left out if they lie outside the span."""
        first, last = (pd.Timestamp(day) if day else None for day in self.span)
        bad = (item.series <= 0) & ~np.asarray(exempt)
        for date, value in item.series[bad][first:last].items():
            raise InputError(
                f"{item.record['file']}, {date:%Y-%m-%d}, column '{item.record['column']}': {value:g} is "
                f"not positive. {remedy}"
            )
        if bad.any():
            item.series = item.series[~bad]
            item.log(f"{bad.sum()} values outside `start` to `end` that are not positive left out")
