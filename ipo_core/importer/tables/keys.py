"""Finds the columns that name the series of a long table."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from ipo_core.importer.tables import synonyms
from ipo_core.importer.tables.columns import Columns
from ipo_core.market.calendar import Dates


def key_columns(columns: Columns, dates: Dates) -> list[int] | None:
    """The fewest columns of text that tell apart the rows of one date; None if the table is wide."""
    ranks = {at: synonyms.key_rank(columns.header.names[at]) for at in columns.texts}
    usable = [at for at in sorted(ranks, key=ranks.__getitem__) if all(columns.texts[at][0])]
    varying = [at for at in usable if len(columns.texts[at][0]) > 1][:10]
    named = [at for at in usable if ranks[at] < len(synonyms.KEYS)]
    day = pd.factorize(dates.view(np.int64))[0]
    frequency = [at for at in varying if synonyms.is_among(columns.header.names[at], synonyms.FREQUENCY)]
    if day.max() + 1 == len(day) and not frequency:
        fields = [synonyms.field_of(column.name) for column in columns.numbers.values()]
        # A currency beside several prices is their unit, not their name.
        named = [at for at in named if len(fields) == 1 or ranks[at] < len(synonyms.KEYS) - 1]
        return named[:1] if named and any(field is not None for field in fields) else None
    # A column with another word in nearly every row is a comment, and would hide repeated dates.
    known, most = named + frequency, len(day) / 2
    varying = [at for at in varying if at in known or len(columns.texts[at][0]) <= most or not day.max()]
    if not known and day.max() + 1 > 0.75 * len(day):
        return None
    for keys in [*combinations(varying, 1), *combinations(varying, 2), *combinations(varying[:5], 3)]:
        codes = [day, *(columns.texts[at][1] for at in keys)]
        if set(frequency) <= set(keys) and pd.MultiIndex.from_arrays(codes).is_unique:
            return list(keys)
    return (named or varying)[:1] or None


def by_identifier(
    columns: Columns, dates: Dates, keys: list[int]
) -> tuple[Columns, list[int], dict[str, tuple[str, ...]]]:
    """Tickers are reused and changed. Where they and a permanent identifier disagree, that names the series.

    Gives the columns with such names in place, the keys, and the identifiers that each such ticker had.
    """
    names, day = columns.header.names, dates.view(np.int64)
    tickers = [at for at in columns.texts if synonyms.key_rank(names[at]) == 0]
    lasting = [
        at
        for at, (labels, _) in columns.texts.items()
        if synonyms.is_among(names[at], synonyms.IDENTIFIERS) and all(labels)
    ]
    lasting = [at for at in lasting if pd.MultiIndex.from_arrays([day, columns.texts[at][1]]).is_unique]
    if not tickers or not lasting or tickers[0] not in keys:
        return columns, keys, {}
    # An ISIN or a CUSIP can change with a split, so the identifier with the fewest values is the best.
    identifiers, identifier_of = columns.texts[min(lasting, key=lambda at: len(columns.texts[at][0]))]
    labels, ticker_of = columns.texts[tickers[0]]
    had, named = defaultdict(list), defaultdict(list)
    for ticker, identifier in np.unique(np.column_stack([ticker_of, identifier_of]), axis=0).tolist():
        had[labels[ticker]].append(identifiers[identifier])
        named[identifiers[identifier]].append(labels[ticker])
    unsure = {ticker: tuple(own) for ticker, own in had.items() if len(own) > 1 or len(named[own[0]]) > 1}
    if not unsure:
        return columns, keys, {}
    shown = [each if named[each][0] in unsure else named[each][0] for each in identifiers]
    return replace(columns, texts=columns.texts | {tickers[0]: (shown, identifier_of)}), tickers[:1], unsure
