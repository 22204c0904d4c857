"""A figure by each parameter of a sweep or a grid, and by each pair of them."""

from itertools import combinations

import pandas as pd

from ipo_core.report.blocks import Block, Table
from ipo_core.report.labels import Label

_MOST_COLUMNS, _MOST_PAIRS = 12, 15


def tables(values: pd.DataFrame, figure: pd.Series, label: Label, *, shaded: bool) -> list[Block]:
    """`values` has a column of text for each key, and a row for each of the figures."""
    keys = [key for key in values if values[key].nunique() > 1]
    if not keys:
        return []
    parts = {key: figure.groupby(values[key], sort=False).agg(["size", "mean", "min", "max"]) for key in keys}
    each = (
        pd.concat(parts).reset_index().set_axis(["Key", "Value", "Runs", "Mean", "Lowest", "Highest"], axis=1)
    )
    formats = dict.fromkeys(each.columns[3:], label.format)
    caption = "Each row is over all values of the other keys. Trust a value whose neighbours did well too."
    blocks: list[Block] = [Table(each, formats, f"{label.title}, by each parameter", caption)]
    for pair in list(combinations(keys, 2))[:_MOST_PAIRS]:
        down, across = sorted(pair, key=lambda key: -values[key].nunique())
        cells = figure.groupby([values[down], values[across]]).mean().unstack()
        cells = cells.reindex(index=values[down].unique(), columns=values[across].unique()[:_MOST_COLUMNS])
        formats = dict.fromkeys(cells.columns, label.format)
        cells.insert(0, down, cells.index, allow_duplicates=True)
        left_out = values[across].nunique() - _MOST_COLUMNS
        caption = f"Columns are values of {across}." + f" {left_out:,} more are left out." * (left_out > 0)
        caption += " A cell is a mean over the other keys." * (len(keys) > 2)
        blocks.append(Table(cells, formats, f"{label.title}, by {down} and {across}", caption, shaded))
    return blocks
