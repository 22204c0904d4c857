"""Refuses an adjusted close that lacks its dividends."""

import numpy as np
import pandas as pd

from ipo_core.errors import InputError
from ipo_core.importer.building.source_series import SourceSeries
from ipo_core.importer.tables.series import Table
from ipo_core.importer.tables.synonyms import Field, field_of

LONGEST_WITHOUT_INCOME = pd.Timedelta(days=460)
"""Whatever distributes its income does so at least once a year, give or take a quarter."""
LEAST_YIELD = 0.0015
"""A yield a year below this is likelier to be in pounds against a price in pence than to be true."""


def require_income(table: Table, item: SourceSeries) -> None:
    """Yahoo's adjusted close is the bare price for an index, and often for a security listed in London."""
    column = item.record["column"]
    fields = {field_of(header): name for header, name in table.owner_of(column)[1].items()}
    if fields.get(Field.ADJUSTED) != column or Field.CLOSE not in fields:
        return
    factor = (table.frame[column] / table.frame[fields[Field.CLOSE]]).replace([0, np.inf], np.nan).dropna()
    if len(factor) < 2 or (span := factor.index[-1] - factor.index[0]) <= LONGEST_WITHOUT_INCOME:
        return
    income = abs(factor.iloc[-1] / factor.iloc[0] - 1) / (span.days / 365.25)
    if income < LEAST_YIELD:
        raise InputError(
            f"{item.record['file']}: '{column}' gains {income:.2%} a year on '{fields[Field.CLOSE]}', so it "
            "seems to lack its dividends. Give a total-return series. If nothing more was paid out, as by an "
            "accumulating fund or a total-return index, write `total_return: true` beside `file`."
        )
