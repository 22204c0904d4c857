"""Futures in a real book, which are held and traded in whole contracts."""

from functools import lru_cache
from typing import Any

import numpy as np

from ipo_core.arrays import Floats, read_only
from ipo_core.errors import InputError
from ipo_core.importer.tables.numbers import number
from ipo_core.market.universe import Universe

_ODD_CONTRACTS = 0.05


@lru_cache(maxsize=16)
def multipliers(universe: Universe) -> Floats:
    """(assets,): a contract's notional over its price; 1 for other assets, and NaN if it is not given."""
    found, cells = (
        np.ones(len(universe.assets)),
        universe.tags.get("multiplier", ("",) * len(universe.assets)),
    )
    for at in np.flatnonzero(universe.futures):
        read = number(cells[at])
        readings = {each for each in read[:2] if each is not None} if read else set()
        if cells[at] and (len(readings) != 1 or min(readings) <= 0):
            raise InputError(
                f"the multiplier of {universe.assets[at]} in assets.csv is '{cells[at]}'. Write a plain "
                "number, such as 1000."
            )
        found[at] = min(readings, default=np.nan)
    return read_only(found)


def no_contract_size(name: str) -> InputError:
    return InputError(
        f"{name} is a future, and trades in whole contracts. Give it a `multiplier` in assets.csv, and a row "
        "in the holdings with its quoted `price`."
    )


def future_notional(row: dict[str, Any], multiplier: float) -> float:
    """In its own currency, from a line's filled cells. Beside `units`, a broker's value is only its gain."""
    contract = row.get("price", np.nan) * multiplier
    if np.isnan(contract) and ("units" in row or "price" in row):
        raise no_contract_size(row["name"])
    if "units" not in row and "amount" not in row:
        raise InputError("`amount` is empty. Give the future's notional, or map its contracts as `units`.")
    contracts = row["units"] if "units" in row else row["amount"] / contract
    if abs(contracts - np.rint(contracts)) > _ODD_CONTRACTS or (
        row.get("amount") and np.rint(contracts) == 0
    ):
        raise InputError(
            f"{row['name']} comes to {contracts:.4g} contracts. Its `amount` is its notional: the contracts "
            "times the `price` times the multiplier."
        )
    return float(row["amount"] if np.isnan(contract) else np.rint(contracts) * contract)
