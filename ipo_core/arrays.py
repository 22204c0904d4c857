"""Array types."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """The same array, locked against writes, as is every view later taken from it."""
    array.flags.writeable = False
    return array


def interpolated(points: Floats | float, knots: Floats) -> Floats:
    """(knots, ...): each knot's weight in a linear interpolation at these points, flat beyond the ends."""
    return np.array([np.interp(points, knots, knot) for knot in np.eye(len(knots))])
