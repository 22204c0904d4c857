"""What can be held: assets, their currencies and their tags."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints, read_only
from ipo_core.errors import InputError, nearest
from ipo_core.overlay.pairs import Pairs, pairs_of


@dataclass(frozen=True, eq=False)
class Universe:
    assets: tuple[str, ...]
    currencies: tuple[str, ...]
    """The base, then the assets' other currencies."""
    currency_of: Ints
    """(assets,): an index into `currencies`."""
    tags: Mapping[str, tuple[str, ...]]
    """Each asset's value in every text column, `class` among them; empty where it has none."""
    own_cost: Floats
    """(assets,): the asset's own trading cost, NaN where it has none."""
    price_units: Floats | None = None
    """(assets,): how many of the units that an asset is quoted in make one of its currency: 100 for pence."""
    indices: tuple[str, ...] = ()
    """The assets that only stand for a reference's index in scenarios. Nobody can trade them."""

    @property
    def base(self) -> str:
        return self.currencies[0]

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns of returns and scenarios: assets, then foreign currencies."""
        return self.assets + self.currencies[1:]

    @property
    def pairs(self) -> Pairs:
        return pairs_of(self.currencies)

    @cached_property
    def membership(self) -> Floats:
        """(currencies, assets): 1 where the asset is priced in the currency."""
        return read_only(np.eye(len(self.currencies))[:, self.currency_of])

    @cached_property
    def classes(self) -> tuple[str, ...]:
        """In the order of their first assets. The empty one is that of assets without a class."""
        return tuple(dict.fromkeys(self.tags["class"]))

    @cached_property
    def class_membership(self) -> Floats:
        """(assets, classes): 1 where the asset is of the class."""
        return read_only((np.array(self.tags["class"])[:, None] == np.array(self.classes)).astype(float))

    @cached_property
    def places(self) -> Mapping[str, int]:
        """Each asset's index, by its name in lower case."""
        return {name.casefold(): at for at, name in enumerate(self.assets)}

    def select(self, keep: Bools, currencies: Sequence[int] | None = None) -> "Universe":
        """Some of the assets, with all currencies or these: the base, then at least the assets' own."""
        at = np.flatnonzero(keep)
        currencies = range(len(self.currencies)) if currencies is None else currencies
        places = np.zeros(len(self.currencies), dtype=np.intp)
        places[list(currencies)] = np.arange(len(currencies))
        return replace(
            self,
            assets=tuple(self.assets[i] for i in at),
            currencies=tuple(self.currencies[i] for i in currencies),
            currency_of=places[self.currency_of[at]],
            tags={column: tuple(values[i] for i in at) for column, values in self.tags.items()},
            own_cost=self.own_cost[at],
            price_units=None if self.price_units is None else self.price_units[at],
        )

    def currency_index(self, name: str) -> int:
        if name.upper() not in self.currencies:
            raise InputError(f"'{name}' is not a currency of this market. {nearest(name, self.currencies)}")
        return self.currencies.index(name.upper())

    def asset_index(self, name: str) -> int:
        if name in self.assets:
            return self.assets.index(name)
        alike = [i for i, asset in enumerate(self.assets) if asset.casefold() == name.casefold()]
        if len(alike) != 1:
            raise InputError(f"'{name}' is not an asset of this market. {nearest(name, self.assets)}")
        return alike[0]

    def group(self, name: str, column: str | None = None) -> Bools:
        """The assets that a term names: one asset, a class, a tag value or those priced in a currency.

        `column` (also written `column:name`) says where to look when the name means several things.
        Letter case counts only when the exact spelling exists.
        """
        columns = self._columns
        if column is None and not any(name in values for values in columns.values()):
            prefix, colon, rest = name.partition(":")
            if colon:
                column, name = prefix.strip(), rest.strip()
        if column is not None:
            chosen = {key: values for key, values in columns.items() if key.casefold() == column.casefold()}
            if not chosen:
                raise InputError(f"'{column}' is not a column of the assets. {nearest(column, columns)}")
            columns = chosen
        for fold in (str, str.casefold):
            masks = {
                key: np.array([fold(v) == fold(name) for v in values]) for key, values in columns.items()
            }
            found = {key: mask for key, mask in masks.items() if name and mask.any()}
            if len({mask.tobytes() for mask in found.values()}) > 1:
                choices = " or ".join(f"{key}:{name}" for key in found)
                raise InputError(f"'{name}' names different assets in different columns. Write {choices}.")
            if found:
                return next(iter(found.values()))
        known = [value for values in columns.values() for value in values if value]
        raise InputError(f"'{name}' matches no asset, class or tag. {nearest(name, known)}")

    def series(self, name: str, column: str | None = None) -> Bools:
        """(variables,): a foreign currency's own move, or else the assets of `group`."""
        found = np.zeros(len(self.variables), dtype=bool)
        if column is not None or name.upper() not in self.currencies:
            found[: len(self.assets)] = self.group(name, column)
        elif name.casefold() in self.places:
            raise InputError(
                f"'{name}' is both an asset and a currency. Rename the asset, or write asset:{name}."
            )
        elif name.upper() == self.base:
            raise InputError(
                f"{self.base} is the base, which never moves. Name a foreign currency, or write "
                f"currency:{self.base} for the assets priced in it."
            )
        else:
            found[len(self.assets) - 1 + self.currency_index(name)] = True
        return found

    def exposures(self, loadings: Floats) -> Floats:
        """(variables,) from the weights of the assets and then of a deposit in each currency.

        An asset is exposed to its own return and to its currency's, so hedges are netted.
        """
        assets, deposits = np.split(loadings, [len(self.assets)])
        return np.r_[assets, (self.membership @ assets + deposits)[1:]]

    @cached_property
    def _columns(self) -> dict[str, tuple[str, ...]]:
        priced_in = tuple(self.currencies[c] for c in self.currency_of)
        return {"asset": self.assets, **self.tags, "currency": priced_in}


class Subset(NamedTuple):
    """A part of a universe, such as what a date's scenarios describe."""

    assets: Bools
    currencies: tuple[int, ...]
    """The base first. Their order is that of the part's own assets, so nothing outside it plays a role."""

    @classmethod
    def whole(cls, universe: Universe) -> "Subset":
        return cls(np.ones(len(universe.assets), dtype=bool), tuple(range(len(universe.currencies))))

    def is_whole(self, universe: Universe) -> bool:
        return self.currencies == tuple(range(len(universe.currencies))) and bool(self.assets.all())

    @property
    def variables(self) -> Ints:
        """Its own variables' places among the universe's."""
        return np.r_[
            np.flatnonzero(self.assets), len(self.assets) - 1 + np.array(self.currencies[1:], np.intp)
        ]

    @property
    def key(self) -> tuple[bytes, tuple[int, ...]]:
        return self.assets.tobytes(), self.currencies
