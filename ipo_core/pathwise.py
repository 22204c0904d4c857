"""Arithmetic that is the same on one path and on many.

On many paths an array is (paths, items), and a number is a (paths, 1) column, so that the two broadcast as
an array and a number do. What is the same on every path needs no such axis. One path has none at all,
which keeps a backtest as quick as plain numbers make it.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipo_core.arrays import Bools, Floats

PerPath = Any
"""A number or a truth value, or a (paths, 1) column of them."""


def total(values: Floats) -> PerPath:
    # A product with ones is several times faster than a sum along so short an axis.
    return float(np.add.reduce(values)) if values.ndim == 1 else values @ _ones(values.shape[-1])


@cache
def _ones(count: int) -> Floats:
    return np.ones((count, 1))


def any_item(mask: Bools) -> PerPath:
    if mask.ndim == 1:
        return np.bool_(np.count_nonzero(mask))
    return total(mask.astype(float)) > 0 if mask.any() else np.zeros((len(mask), 1), dtype=bool)


def any_path(mask: PerPath) -> bool:
    return bool(mask.any() if isinstance(mask, np.ndarray) else mask)


def on_some_path(mask: Bools) -> Bools:
    """(items,)"""
    return mask if mask.ndim == 1 else np.asarray(mask.any(axis=0))


def where(mask: PerPath, one: Any, other: Any) -> Any:
    return np.where(mask, one, other) if isinstance(mask, np.ndarray) else one if mask else other


def at_least(value: PerPath, floor: float) -> PerPath:
    return np.maximum(value, floor) if isinstance(value, np.ndarray) else max(floor, value)


def base_of(by_currency: Floats) -> PerPath:
    return by_currency.item(0) if by_currency.ndim == 1 else by_currency[:, :1]


def with_base(by_currency: Floats, amount: PerPath) -> Floats:
    """A copy that has this `amount` of the base."""
    if isinstance(amount, np.ndarray) and by_currency.ndim == 1:
        by_currency = np.broadcast_to(by_currency, (len(amount), len(by_currency)))
    changed = by_currency.copy()
    changed[..., :1] = amount
    return changed


def per_date(values: NDArray[Any], like: Floats) -> NDArray[Any]:
    """(dates, items) values, shaped to broadcast with an array that may be (dates, paths, items)."""
    return values if like.ndim == 2 else values[:, None]
