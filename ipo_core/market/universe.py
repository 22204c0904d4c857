"""What can be held: assets, their currencies and their tags."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints, read_only
from ipo_core.conventions.pairs import Pairs, pairs_of
from ipo_core.errors import InputError, nearest, within

FUTURE = "future"
"""In the column `instrument` of the assets."""
SPLIT, PROXY = "currency_split", "proxy"
"""Columns of the assets. A split is held as text such as `EUR 0.25 JPY 0.1`."""


class Label(NamedTuple):
    """A value in a column of the assets, as it is spelt there, and the assets that have it."""

    column: str
    value: str
    members: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Universe:
    assets: tuple[str, ...]
    currencies: tuple[str, ...]
    """The base, then the other currencies that assets are priced in or exposed to."""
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
    crosses: bool = True
    """Its pairs include those of two foreign currencies, which are most of them."""

    @property
    def base(self) -> str:
        return self.currencies[0]

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns of returns and scenarios: assets, then foreign currencies."""
        return self.assets + self.currencies[1:]

    @property
    def pairs(self) -> Pairs:
        return pairs_of(self.currencies, self.crosses)

    @cached_property
    def futures(self) -> Bools:
        """(assets,): those whose prices give excess returns, and whose weights are notionals."""
        kinds = self.tags.get("instrument", ("",) * len(self.assets))
        return read_only(np.array([kind == FUTURE for kind in kinds], dtype=bool))

    @cached_property
    def funded(self) -> Floats | float:
        """(assets,): 1 for one that is paid for in full, and 0 for a future. Without futures, just 1."""
        return read_only(np.where(self.futures, 0.0, 1.0)) if self.futures.any() else 1.0

    @cached_property
    def priced_in(self) -> Floats:
        """(currencies, assets): 1 where the asset is priced in the currency."""
        return read_only(np.eye(len(self.currencies))[:, self.currency_of])

    @cached_property
    def paid_in(self) -> Floats:
        """The same where it is paid for, which a future's notional is not."""
        return read_only(self.priced_in * self.funded)

    @cached_property
    def has_splits(self) -> bool:
        return any(self.tags.get(SPLIT, ()))

    @cached_property
    def split(self) -> Floats:
        """(currencies, assets): the shares of the currencies that each holds. Its own takes the rest."""
        shares = self.priced_in.copy()
        for at, words in enumerate(map(str.split, self.tags.get(SPLIT, ()))):
            for code, share in zip(words[::2], map(float, words[1::2]), strict=True):
                if code in self.currencies:
                    shares[self.currencies.index(code), at] += share
                    shares[self.currency_of[at], at] -= share
        return read_only(shares.round(12))

    @cached_property
    def membership(self) -> Floats:
        """The `split` of what is paid for: each asset's exposure to each currency."""
        return read_only(self.split * self.funded)

    def currencies_in(self, assets: Bools) -> Ints:
        """Those that these assets are priced in, in the assets' order, and then those that they hold."""
        own = self.currency_of[assets]
        return np.r_[own, np.flatnonzero(self.split[:, assets].any(axis=1))] if self.has_splits else own

    @cached_property
    def private(self) -> Bools:
        """(assets,): those that follow a proxy between their valuations."""
        return read_only(np.array([bool(each) for each in self.tags.get(PROXY, ("",) * len(self.assets))]))

    @cached_property
    def classes(self) -> tuple[str, ...]:
        """In the order of their first assets. The empty one is that of assets without a class."""
        return tuple(dict.fromkeys(self.tags["class"]))

    @cached_property
    def class_membership(self) -> Floats:
        """(assets, classes): 1 where the asset is of the class."""
        return read_only((np.array(self.tags["class"])[:, None] == np.array(self.classes)).astype(float))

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
        return self.resolve(name, "asset").members[0]

    def resolve(self, name: str, column: str | None = None) -> Label:
        """What a user's name stands for: an asset, a class, a tag value or the assets priced in a currency.

        Every name is looked up here. An exact spelling wins over one in another letter case. A name that
        still stands for different assets is refused, unless `column` (or `column:name`) says where to look.
        """
        if column is None and ":" in name and name.casefold() not in self._labels:
            column, name = (part.strip() for part in name.split(":", 1))
        columns = [key for key in self._columns if column is None or key.casefold() == column.casefold()]
        if not columns:
            raise InputError(
                f"'{column}' is not a column of the assets. {nearest(str(column), self._columns)}"
            )
        alike = [label for label in self._labels.get(name.casefold(), ()) if label.column in columns]
        found = [label for label in alike if label.value == name] or alike
        if not found:
            known = [value for key in columns for value in self._columns[key] if value]
            problem = (
                "is not an asset of this market" if columns == ["asset"] else "matches no asset, class or tag"
            )
            raise InputError(f"'{name}' {problem}. {nearest(name, known)}")
        if len({label.members for label in found}) > 1:
            choices = " or ".join(f"{label.column}:{label.value}" for label in found)
            raise InputError(f"'{name}' names different assets in different columns. Write {choices}.")
        return found[0]

    def columns_with(self, name: str) -> set[str]:
        """Those of `asset`, `class`, the tags and `currency` that have this value, in any letter case."""
        return {label.column for label in self._labels.get(name.casefold(), ())}

    def names_currency(self, name: str) -> bool:
        """Whether a bare name is a currency's code, and no asset's ticker."""
        return name.upper() in self.currencies and "asset" not in self.columns_with(name)

    def names_base(self, name: str) -> bool:
        return name.upper() == self.base and self.names_currency(name)

    def group(self, name: str, column: str | None = None) -> Bools:
        """(assets,): those that a name `resolve`s to."""
        found = np.zeros(len(self.assets), dtype=bool)
        found[list(self.resolve(name, column).members)] = True
        return found

    def groups(self, names: Sequence[str]) -> Bools:
        """(assets,): those of any of these. An error is put under the name's number."""
        found = np.zeros(len(self.assets), dtype=bool)
        for number, name in enumerate(names):
            with within(number):
                found |= self.group(name)
        return found

    def series(self, name: str, column: str | None = None) -> Bools:
        """(variables,): a foreign currency's own move, or else the assets of `group`."""
        found = np.zeros(len(self.variables), dtype=bool)
        if column is not None or name.upper() not in self.currencies:
            found[: len(self.assets)] = self.group(name, column)
        elif not self.names_currency(name):
            raise InputError(
                f"'{name}' is both an asset and a currency. Rename the asset, or write asset:{name}."
            )
        elif self.names_base(name):
            raise InputError(
                f"{self.base} is the base, which never moves. Name a foreign currency, or write "
                f"currency:{self.base} for the assets priced in it."
            )
        else:
            found[len(self.assets) - 1 + self.currency_index(name)] = True
        return found

    def exposures(self, loadings: Floats) -> Floats:
        """(variables,) from the weights of the assets and then of a deposit in each currency.

        An asset moves with its own return and with the currency of its prices, so hedges are netted.
        """
        assets, deposits = loadings[: len(self.assets)], loadings[len(self.assets) :]
        return np.concatenate([assets, (self.paid_in @ assets + deposits)[1:]])

    @cached_property
    def _columns(self) -> dict[str, tuple[str, ...]]:
        priced_in = tuple(self.currencies[c] for c in self.currency_of)
        return {"asset": self.assets, **self.tags, "currency": priced_in}

    @cached_property
    def _labels(self) -> dict[str, list[Label]]:
        """By their value in lower case."""
        labels = defaultdict(list)
        for column, values in self._columns.items():
            members = defaultdict(list)
            for at, value in enumerate(values):
                members[value].append(at)
            for value in filter(None, members):
                labels[value.casefold()].append(Label(column, value, tuple(members[value])))
        return dict(labels)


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
        currencies = len(self.assets) - 1 + np.array(self.currencies[1:], np.intp)
        return np.concatenate([self.assets.nonzero()[0], currencies])

    @property
    def key(self) -> tuple[bytes, tuple[int, ...]]:
        return self.assets.tobytes(), self.currencies
