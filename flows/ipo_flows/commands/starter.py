"""The figures that `ipo init` fits to a market: dates, a policy portfolio, and limits that it can meet."""

import json
import math
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError
from ipo_core.ledger.weights import Weights
from ipo_core.market.calendar import USUAL_YEAR
from ipo_core.market.frames import listed
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe

_WINDOW_YEARS = 10
_PERIODS_A_MONTH = {"quarterly": 1, "monthly": 1, "weekly": 4, "daily": 21}
_LEAST_CAP, _HIGHEST_FLOOR = 0.25, 0.3


class _Group(NamedTuple):
    name: str
    """As an experiment names it."""
    members: Bools


def facts(market: Market) -> dict[str, object]:
    """The template's fields."""
    universe, count = market.universe, len(market.universe.currencies)
    priced = ~np.isnan(market.prices).all(axis=1)
    known = priced & ~np.isnan(market.fx[:, :count] + market.rates[:, :count]).any(axis=1)
    first, returns = int(known.argmax()), int(known.sum()) - 1
    if returns < 4:
        raise InputError(
            f"{market.source}: fewer than 5 dates have prices, exchange rates and rates. Add history."
        )
    window = min(_WINDOW_YEARS * USUAL_YEAR[market.frequency], returns // 2)
    every = max(1, min(_PERIODS_A_MONTH[market.frequency], window // 12))
    rows = [*range(first + window, len(market.dates) - 1, every), len(market.dates) - 1]
    eligible = np.unique([market.until(row).with_history(window)[0] for row in rows], axis=0)
    eligible = eligible[eligible.any(axis=1)] if eligible.any() else ~eligible
    groups = _groups(universe, eligible)
    policy = _policy(groups)
    # Equal weights and the policy, as they would be held among each date's eligible assets.
    books = np.vstack(
        [
            eligible / eligible.sum(axis=1, keepdims=True),
            [Weights.named(universe, policy, each).assets for each in eligible],
        ]
    )
    cap = max(_LEAST_CAP, 2 / eligible.sum(axis=1).min(), books.max())
    return {
        "base": universe.base,
        "assets": len(universe.assets),
        "classes": " ".join(listed(sorted(set(universe.tags["class"]) - {""})).split()) or "none",
        "currencies": ", ".join(universe.currencies),
        "frequency": market.frequency,
        "first": market.dates[0],
        "last": market.dates[-1],
        "start": market.dates[_open_start(market, first + window)],
        "window": window,
        "every": every,
        "policy": json.dumps(policy, ensure_ascii=False),
        "hedge_ratio": json.dumps({groups["bond"].name: 1, "default": 0.5}) if "bond" in groups else 0.5,
        "max_weight": min(1.0, math.ceil(round(100 * cap, 6)) / 100),
        "own_mandate": _equity_floor(groups, books),
    }


def _groups(universe: Universe, eligible: Bools) -> dict[str, _Group]:
    """The classes by their name in lower case, or the currencies if an asset has no class.

    A group that is not eligible on every date is left out, unless that leaves none.
    """
    column = "currency" if "" in universe.classes else "class"
    values = (
        universe.classes if column == "class" else [universe.currencies[at] for at in universe.currency_of]
    )
    groups = {}
    for value in dict.fromkeys(values):
        is_plain = value.isalpha() and column == "class" and universe.columns_with(value) == {"class"}
        name = value if is_plain and value.upper() not in universe.currencies else f"{column}:{value}"
        groups[value.casefold()] = _Group(name, universe.group(value, column))
    lasting = {key: each for key, each in groups.items() if eligible[:, each.members].any(axis=1).all()}
    return lasting or groups


def _policy(groups: dict[str, _Group]) -> dict[str, float]:
    """Each group by its number of assets, but equities and bonds share theirs 60 to 40."""
    sizes = {key: float(each.members.sum()) for key, each in groups.items()}
    if {"equity", "bond"} <= sizes.keys():
        both = sizes["equity"] + sizes["bond"]
        sizes |= {"equity": 0.6 * both, "bond": 0.4 * both}
    shares = np.array(list(sizes.values())) / sum(sizes.values())
    rounded = np.diff(shares.cumsum().round(4), prepend=0.0).round(4)
    return {each.name: share for each, share in zip(groups.values(), rounded.tolist(), strict=True)}


def _equity_floor(groups: dict[str, _Group], books: Floats) -> str:
    """A mandate with a floor that all `books` meet. Least risk alone would hold little but bonds."""
    equity = groups.get("equity") if len(groups) > 1 else None
    least = min(_HIGHEST_FLOOR, (books @ equity.members).min()) if equity else 0.0
    floor = 5 * math.floor(round(20 * least, 6))
    return f'{{limits: ["{equity.name} >= {floor}%"]}}' if equity and floor else "{}"


def _open_start(market: Market, row: int) -> int:
    """The first row within a week on which no holiday halts the first purchase, with or without a lag."""
    rows = range(row, min(row + 5, len(market.dates) - 2)) if market.frequency == "daily" else ()
    return next((at for at in rows if not any(market.availability(at + k).closed.any() for k in (0, 1))), row)
