"""Array types, and a few operations on arrays."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

_Array = TypeVar("_Array", bound=NDArray[Any])
_MANY_COLUMNS = 100


def read_only(array: _Array) -> _Array:
    """The same array, locked against writes, as is every view later taken from it."""
    array.flags.writeable = False
    return array


def interpolated(points: Floats | float, knots: Floats) -> Floats:
    """(knots, ...): each knot's weight in a linear interpolation at these points, flat beyond the ends."""
    return np.array([np.interp(points, knots, knot) for knot in np.eye(len(knots))])


def product(matrix: Floats, weights: Floats) -> Floats:
    """matrix @ weights. Of many assets few are held, and the other columns are not read."""
    if matrix.shape[1] < _MANY_COLUMNS or 4 * len(held := weights.nonzero()[0]) > len(weights):
        return matrix @ weights
    return weights[held] @ matrix.T[held]
