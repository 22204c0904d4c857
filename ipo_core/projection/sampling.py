"""Estimates from a sample of paths, each with its standard error."""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats


class Sampled(NamedTuple):
    value: Floats
    standard_error: Floats


def mean(values: Floats, independent: float) -> Sampled:
    """Over the first axis, whose paths amount to so many `independent` ones."""
    return Sampled(values.mean(axis=0), values.std(axis=0) / np.sqrt(independent - 1 or np.nan))


def probability(events: Bools, independent: float) -> Sampled:
    """The error is that at Laplace's (k + 1) / (n + 2), so that it is never 0."""
    share = events.mean(axis=0)
    smoothed = (share * independent + 1) / (independent + 2)
    return Sampled(share, np.sqrt(smoothed * (1 - smoothed) / independent))


def quantiles(values: Floats, levels: Floats, independent: float) -> Sampled:
    """(levels, ...). NaN ranks highest, and so does a quantile that falls among them.

    The error is half the distance between the quantiles at level +- sqrt(level (1 - level) / n).
    """
    spread = np.sqrt(levels * (1 - levels) / independent)
    around = np.array([levels, levels - spread, levels + spread]).clip(0, 1)
    places, ordered = around * (len(values) - 1), np.sort(values, axis=0)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    value, low, high = below + (above - below) * (places % 1).reshape(*places.shape, *[1] * (values.ndim - 1))
    return Sampled(value, (high - low) / 2 * (1 if independent > 1 else np.nan))
