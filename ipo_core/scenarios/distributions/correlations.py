"""Correlation matrices: estimated with a remedy for short histories, and factored for drawing."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.scenarios.estimates import shrinkage_intensity, shrinkage_note

# Two observations give Ledoit and Wolf's intensity as zero, which would leave the matrix singular.
_LEAST_FORCED_SHRINKAGE = 0.01


def unit_diagonal(scatter: Floats) -> Floats:
    """(..., n, n) covariances as correlations."""
    deviation = np.sqrt(np.einsum("...ii->...i", scatter))
    return scatter / (deviation[..., :, None] * deviation[..., None, :])


def toward_identity(correlation: Floats, intensity: float) -> Floats:
    return (1 - intensity) * correlation + intensity * np.eye(len(correlation))


def correlation_of(standard: Floats, weights: Floats) -> Floats:
    """Of standardised (rows, variables). A constant column is uncorrelated with the rest."""
    correlation = standard.T @ (weights[:, None] * standard)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def needed_shrinkage(standard: Floats, weights: Floats, asked: bool) -> tuple[float, tuple[Note, ...]]:
    """The intensity to shrink by: when asked, or when too few rows would make some portfolios riskless."""
    # Unequal weights leave fewer observations in effect (Kish's effective sample size).
    rows, varying = round(1 / float(weights @ weights)), int(standard.any(axis=0).sum())
    if rows > varying and not asked:
        return 0.0, ()
    intensity = shrinkage_intensity(standard, weights)
    if rows > varying:
        return intensity, (shrinkage_note(intensity),)
    intensity = max(intensity, _LEAST_FORCED_SHRINKAGE)
    reason = f"{rows} observations cannot give the correlations of {varying} series. "
    return intensity, (shrinkage_note(intensity, reason),)


def riskless_notes(
    returns: Floats, remedy: str = "Lengthen the window, or add shrinkage: ledoit_wolf."
) -> tuple[Note, ...]:
    """Warns of observations that serve as they are, though too few to show every portfolio's risk."""
    rows, series = returns.shape
    message = f"{rows} observations of {series} series make some portfolios look riskless. {remedy}"
    return (Note("short_history", message),) if rows <= series else ()


def symmetric_root(covariance: Floats) -> Floats:
    """The symmetric square root. It exists for singular matrices, and is the same on every machine."""
    values, vectors = np.linalg.eigh(covariance)
    values[values < 1e-13 * values.max(initial=0)] = 0.0
    return (vectors * np.sqrt(values)) @ vectors.T


def distinct_series(standard: Floats) -> tuple[list[int], Floats]:
    """The columns that are neither constant nor a copy of an earlier one, and how to get all from them.

    The second is (variables, distinct): 1 where a column repeats a distinct one, as currencies pegged
    to each other do, -1 where it mirrors it, and a row of zeros for a constant.
    """
    products = standard.T @ standard
    sizes = np.sqrt(np.diag(products))
    same = np.abs(products) > (1 - 1e-10) * np.outer(sizes, sizes)
    distinct = [column for column in range(len(same)) if sizes[column] and not same[column, :column].any()]
    return distinct, np.where(same, np.sign(products), 0.0)[:, distinct]
