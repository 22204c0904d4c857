"""Currency pairs: their names, their order and their legs."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from ipo_core.arrays import Bools, Floats, read_only
from ipo_core.errors import InputError, nearest


class Pairs:
    """Every pair of some currencies, the base first among them. Arrays of forwards follow this order.

    The pairs against the base come first, foreign currency in front. A positive weight buys the
    pair's first currency and sells its second.
    """

    def __init__(self, currencies: Sequence[str], crosses: bool = True) -> None:
        self.currencies = tuple(currencies)
        foreign = range(1, len(currencies))
        legs = [(c, 0) for c in foreign] + list(combinations(foreign, 2) if crosses else ())
        self.names = tuple(currencies[a] + currencies[b] for a, b in legs)
        self.bought, self.sold = np.array(legs, dtype=np.intp).reshape(-1, 2).T
        self._between = {frozenset(pair): at for at, pair in enumerate(legs)}
        one_hot = np.eye(len(currencies))
        self.first, self.second = read_only(one_hot[:, self.bought]), read_only(one_hot[:, self.sold])
        # (currencies, pairs): the transpose of T in Chatsanga and Parkes, equation (3).
        self.legs: Floats = read_only(self.first - self.second)
        self.with_base: Floats = read_only(np.eye(len(currencies), len(legs), k=-1))
        """(currencies, pairs): each foreign currency's pair with the base."""

    def __len__(self) -> int:
        return len(self.names)

    def touching(self, currencies: Bools) -> Bools:
        """(pairs,): one of the pair's two is among these."""
        return currencies[self.bought] | currencies[self.sold]

    def between(self, one: int, other: int) -> int:
        """The index of the pair of two currencies, in either order."""
        return self._between[frozenset((one, other))]

    def find(self, name: str) -> tuple[int, float]:
        """A pair's index, and -1 if `name` gives its currencies the other way round, else 1."""
        text = re.sub(r"[\s/_-]", "", name).upper()
        reverse = [
            self.currencies[b] + self.currencies[a] for a, b in zip(self.bought, self.sold, strict=True)
        ]
        if text in self.names:
            return self.names.index(text), 1.0
        if text in reverse:
            return reverse.index(text), -1.0
        raise InputError(f"'{name}' is not a pair of this market. {nearest(text, [*self.names, *reverse])}")


@lru_cache(maxsize=64)
def pairs_of(currencies: tuple[str, ...], crosses: bool = True) -> Pairs:
    return Pairs(currencies, crosses)
