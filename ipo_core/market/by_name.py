"""Tables of numbers by asset, class, tag or currency, as for costs and hedge ratios."""

from collections.abc import Callable, Mapping

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError


def by_name(
    given: Mapping[str, float], names: tuple[str, ...], find: Callable[[str], Bools], what: str
) -> Floats:
    """A number for each name, NaN where none is given. A group wins over a wider one that contains it."""
    numbers = np.full(len(names), np.nan)
    groups = []
    for key, number in given.items():
        if key.casefold() == "default":
            numbers[:] = number
        else:
            groups.append((key, find(key), number))
    groups.sort(key=lambda group: -group[1].sum())
    setter = np.full(len(names), -1)
    for at, (key, members, number) in enumerate(groups):
        for other, wider, its_number in (groups[i] for i in np.unique(setter[members]) if i >= 0):
            if its_number != number and not (wider[members].all() and wider.sum() > members.sum()):
                both = names[int(np.argmax(wider & members))]
                raise InputError(f"'{other}' and '{key}' give {both} different {what}. Remove one of them.")
        numbers[members], setter[members] = number, at
    return numbers
