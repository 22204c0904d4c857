"""Which of one instrument's columns a market uses: a total return, else a NAV, else the close."""

import re
from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd

from ipo_core.importer.tables.synonyms import NAV, TOTAL_RETURN, Field, field_of, fold, is_among

_DISTRIBUTED = 1e-3
"""A fund's return series that parts from its NAV by more has had distributions."""


def main_column(quotes: pd.DataFrame, *, one_instrument: bool) -> str | None:
    """By its header, or in an unknown language by its numbers. None if each column is a series."""
    if len(quotes.columns) > 40:
        return None
    filled = quotes.columns[~np.isnan(quotes.to_numpy()).all(axis=0)].tolist()
    fields = _fields(filled)
    prices = [name for name, field in fields.items() if field < Field.OTHER]
    # In a wide table, LAST, NAV or VALUE is one name among others.
    if not one_instrument and len(fields) < min(len(filled), 2 + len(filled) // 8):
        prices = [name for name in prices if fields[name] <= Field.CLOSE]
    close = min(prices, key=fields.__getitem__) if prices else _close_by_numbers(quotes[filled])
    if close is None or fields.get(close) == Field.ADJUSTED:
        return close
    close = next((name for name in prices if is_among(name, NAV)), close)
    for name in (name for name in filled if fold(name) == "fundreturnseries"):
        if (ratio := quotes[name] / quotes[close]).max() > (1 + _DISTRIBUTED) * ratio.min():
            return str(name)
    unknown = (name for name in filled if name not in fields and name != close)
    return next((name for name in unknown if _adjusts(quotes[name], quotes[close])), close)


def _fields(names: list[str]) -> dict[str, Field]:
    """The headers that name a field. Where three do and one is a close, they may hold further words."""
    whole = {name: field for name in names if (field := field_of(name)) is not None}
    parts = {name: re.split(r"[\s._]+", name[:200]) for name in names if name not in whole}
    counts = Counter(word for own in parts.values() for word in set(own))
    found = dict(whole)
    for name, own in parts.items():
        # SPY.Close stands beside SPY.Open, and Yahoo's pages put a sentence after "Adj Close".
        trimmed = [[word for word in own if counts[word] < max(3, len(parts) - 1)]]
        trimmed += [own[:2], own[:1]] if len(own) > 5 else []
        fields = (field_of(" ".join(words)) for words in trimmed)
        if (field := next((each for each in fields if each is not None), None)) is not None:
            found[name] = field
    closes = [field for field in found.values() if field <= Field.CLOSE]
    return found if len(found) >= 3 and 0 < len(closes) == len(set(closes)) else whole


def _close_by_numbers(quotes: pd.DataFrame) -> str | None:
    """Open and close lie between high and low, and an open is nearer to the close before it than after it."""
    if not 4 <= len(quotes.columns) <= 10:
        return None
    recent = quotes.tail(500)
    values = recent.loc[:, recent.notna().mean() > 0.5].dropna()
    table, count = values.to_numpy(), len(values.columns)
    if len(table) < 10:
        return None
    above = (table[:, :, None] >= table[:, None, :]).mean(axis=0) > 0.97
    best, close = 0.7, None
    for a, b in combinations(range(count), 2):
        others = [c for c in range(count) if c not in (a, b)]
        near = [
            c for c in others if np.median(np.abs(table[:, c] - table[:, a])) < 0.25 * np.median(table[:, a])
        ]
        if any(above[c, a] and above[c, b] for c in near) and any(above[a, c] and above[b, c] for c in near):
            gaps = {x: np.abs(table[1:, y] - table[:-1, x]).mean() for x, y in ((a, b), (b, a))}
            first, second = sorted(gaps, key=gaps.__getitem__)
            if gaps[first] < best * gaps[second]:
                best, close = gaps[first] / gaps[second], str(values.columns[first])
    return close


def _adjusts(column: pd.Series, close: pd.Series) -> bool:
    """An adjusted close is the close times a factor that steps up, on few dates, towards 1."""
    factor = (column / close).replace([np.inf, -np.inf], np.nan).dropna().to_numpy()
    if len(factor) < 10 or factor.min() <= 0 or not factor[0] * 1.001 < factor[-1] < 1.001:
        return False
    steps = np.diff(np.log(factor))
    return bool(np.median(np.abs(steps)) < 2e-4 and steps.min() > -2e-3)


def total_return_beside(quotes: pd.DataFrame, price: str) -> tuple[str, bool] | None:
    """A column of total returns beside this unadjusted `price`, as in CRSP, and whether it is in percent."""
    if field_of(price) not in (Field.CLOSE, Field.LAST):
        return None
    moves = quotes[price].dropna().abs().pct_change()
    for name in (name for name in quotes.columns if is_among(name, TOTAL_RETURN)):
        return name, bool(quotes[name].abs().median() > 10 * moves.abs().median())
    return None
