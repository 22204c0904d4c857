"""The user's expected returns a year, by asset, class, tag or currency."""

from collections.abc import Mapping, Sequence

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.errors import InputError, within
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.portfolio.by_name import by_name


def by_variable(given: Mapping[str, float], universe: Universe, what: str) -> dict[str, float]:
    """The number of each variable that a name covers. `default` covers assets, and only its name an index."""
    is_index = np.isin(universe.variables, universe.indices)

    def members(name: str) -> Bools:
        found = universe.series(name)
        return found & ~is_index if (found & ~is_index).any() else found

    numbers = by_name(given, universe.variables, members, what)
    named = np.any([members(name) for name in given if name.casefold() != "default"], axis=0)
    is_asset = (np.arange(len(numbers)) < len(universe.assets)) & ~is_index
    covered = np.flatnonzero(~np.isnan(numbers) & (is_asset | named))
    return {universe.variables[at]: float(numbers[at]) for at in covered}


def stated_means(
    given: Mapping[str, float], universe: Universe, names: Sequence[str], years: float
) -> dict[int, float]:
    """Expected returns a year as returns over so many `years`, by place among `names` of the universe."""
    annual = by_variable(given, universe, "expected returns") if given else {}
    return {at: (1 + annual[name]) ** years - 1 for at, name in enumerate(names) if name in annual}


def highest_plausible_return(market: Market) -> float:
    """A year. High interest rates allow high returns."""
    return float(1 + 3 * np.nanmax(market.rates[:, : len(market.universe.currencies)], initial=0.0) / 100)


def check_means(given: Mapping[str, float], market: Market) -> None:
    """Refuses unknown names, names that disagree, and a 5 that was meant as 5%."""
    with within("expected_returns"):
        by_variable(given, market.universe, "expected returns")
    most = highest_plausible_return(market)
    for name, annual in given.items():
        if not -1 < annual <= most:
            raise InputError(
                f"expected_returns.{name}: {annual:g} means {annual:.0%} a year, and this market's interest "
                f"rates allow from -100% to {most:.0%}. Give a decimal such as 0.05, or write 5%."
            )
