"""Checks what a user's function returns."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools
from ipo_core.errors import InputError, nearest, some
from ipo_core.ledger.weights import DUST, Weights, cash_name
from ipo_core.mandate.mandate import LARGEST_FORWARD, LARGEST_WEIGHT
from ipo_core.market.universe import Universe
from ipo_core.scenarios.tree_file import SHAPE, TreeFile, tree_of


def target_weights(answer: Any, universe: Universe, allowed: Bools) -> Weights:
    """From a rule's mapping or Series."""
    if not isinstance(answer, Mapping | pd.Series):
        raise InputError(
            f"it returned {type(answer).__name__}. Return a dict or a Series of weights by asset."
        )
    holdings, forwards = dict[str, float](), dict[int, float]()
    for name, weight in ((str(name), weight) for name, weight in answer.items()):
        if not isinstance(weight, Real) or not np.isfinite(float(weight)):
            raise InputError(f"the weight of '{name}' is {weight}. Give a number.")
        if _is_pair(name, universe):
            pair, sign = universe.pairs.find(name)
            if pair in forwards or abs(float(weight)) > LARGEST_FORWARD:
                raise InputError(f"{name} is given twice, or is over {LARGEST_FORWARD:g} times wealth.")
            forwards[pair] = sign * float(weight)
        elif name in holdings:
            raise InputError(f"'{name}' is given twice. Remove one.")
        elif abs(float(weight)) > LARGEST_WEIGHT:
            raise InputError(f"the weight of '{name}' is {weight:g}. Give shares of wealth, which sum to 1.")
        else:
            holdings[name] = 0.0 if -DUST <= float(weight) < 0 else float(weight)
    weights = Weights.named(universe, _by_asset(holdings, universe), allowed)
    if (outside := (weights.assets != 0) & ~allowed).any():
        names = some(np.array(universe.assets)[outside])
        raise InputError(f"it holds {names}, outside the strategy's universe. Widen `universe`.")
    weights.forwards[list(forwards)] = list(forwards.values())
    return weights


def _by_asset(holdings: dict[str, float], universe: Universe) -> dict[str, float]:
    """An answer of tickers alone, as `past` spells them, is by asset even where a tag has a ticker's name."""
    tickers = set(universe.assets) - {universe.base}
    if not holdings.keys() <= {*tickers, cash_name(universe)}:
        return holdings
    return {f"asset:{name}" if name in tickers else name: weight for name, weight in holdings.items()}


def _is_pair(name: str, universe: Universe) -> bool:
    letters = re.sub(r"[\s/_-]", "", name).upper()
    return not universe.columns_with(name) and {letters[:3], letters[3:]} <= set(universe.currencies)


def scenario_tree(answer: Any, universe: Universe, title: str) -> TreeFile:
    """From a generator's DataFrame. Equally likely rows need no node, parent or probability."""
    if not isinstance(answer, pd.DataFrame):
        raise InputError(f"it returned {type(answer).__name__}. Return a DataFrame with a row a scenario.")
    if answer.empty or answer.columns.has_duplicates:
        raise InputError("the DataFrame is empty, or has two columns of one name.")
    count, series = len(answer), universe.variables
    table = answer.rename(columns=str).set_axis(range(1, count + 1))
    if "parent" not in table:
        flat: dict[str, Any] = {"node": table.index, "parent": 0, "probability": 1 / count}
        table = table.assign(**{name: column for name, column in flat.items() if name not in table})
    # The base does not move against itself, and `past.fx` has its column.
    if universe.base not in series and universe.base in table and (table[universe.base] == 0).all():
        table = table.drop(columns=universe.base)
    for name in table.columns.difference([*SHAPE, *series]):
        raise InputError(
            f"column '{name}' is not an asset of `past.prices` or a foreign currency. {nearest(name, series)}"
        )
    for name in (*SHAPE, *series):
        if name not in table or table[name].isna().all():
            raise InputError(f"there are no values for '{name}'. Add its column.")
    return tree_of(table, universe.assets, universe.currencies[1:], title, unit="row")
