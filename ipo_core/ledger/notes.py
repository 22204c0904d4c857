"""Records what a trade had to leave alone or give up, for lack of quotes."""

from collections.abc import Iterator

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.errors import Note, some
from ipo_core.ledger.weights import Weights
from ipo_core.market.market import Market
from ipo_core.market.observed import Availability
from ipo_core.pathwise import any_path, on_some_path


def unquoted_notes(
    market: Market, row: int, today: Availability, held: Weights, allowed: Bools, frozen: Bools | np.bool_
) -> Iterator[Note]:
    """`held` is the book before the trade on `row`."""
    universe, is_held = market.universe, on_some_path(held.assets != 0)
    if np.count_nonzero(closed := today.closed & (allowed | is_held) & ~frozen):
        yield Note(
            "market_closed", f"Not traded, for lack of a price: {some(np.array(universe.assets)[closed])}."
        )
    if not today.is_normal:
        own = np.isin(np.arange(len(universe.currencies)), universe.currencies_in(allowed))
        if names := some(np.array(universe.currencies)[today.closed_currencies & own]):
            yield Note(
                "currency_closed", f"Nothing in {names} was traded or settled, for lack of an exchange rate."
            )
    for asset in (is_held & ~today.live).nonzero()[0]:
        name, currency = universe.assets[asset], universe.currency_of[asset]
        closed_out = "sold" if any_path(held.assets[..., asset] > 0) else "bought back"
        if market.lost.get(name, row + 1) <= row:
            yield Note("asset_gone", f"{name} was written off, since its price fell to 0.")
        elif np.broadcast_to(frozen, is_held.shape)[asset]:
            yield Note(
                "stale_holding", f"{name} is frozen and has no recent price, so it counts at its last."
            )
        elif today.live_currencies[currency]:
            message = (
                f"{name} was {closed_out} at its last price, having had none for over "
                f"{market.stale_after} periods."
            )
            yield Note("asset_gone", message)
        else:
            message = f"{name} was {closed_out} at the last exchange rate of {universe.currencies[currency]}."
            yield Note("currency_gone", message)
