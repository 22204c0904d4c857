"""A decision's new options as deals. Their amounts follow the assets that the rounded orders leave."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.conventions.value_dates import spot_date
from ipo_core.instruments.option_weights import NewOptions
from ipo_core.instruments.state import MarketDate
from ipo_core.ledger.costs import CostRates
from ipo_core.orders.dates import DealDates
from ipo_core.orders.options import OptionDeal
from ipo_core.orders.statement import Statement, rounded


class PricedOption(NamedTuple):
    deal: OptionDeal
    premium: float
    """In the base, as is the `spread`. It is negative if it is received."""
    spread: float


def unit_options(new: NewOptions, book: Statement, dates: DealDates, costs: CostRates) -> list[PricedOption]:
    """Each that is dealt, for one unit of the assets in its currency."""
    codes, state, found = dates.market.currencies, MarketDate(dates.market, -1), []
    expiry = dates.new_expiry(book.options)
    for item in np.flatnonzero(new.sizes).tolist():
        currency = int(new.currencies[item])
        delivery, left = spot_date(codes[currency], codes[0], expiry), dates.time_to_expiry(expiry)
        deal = OptionDeal.quoted(new.units[0], item, codes, expiry=expiry, value_date=delivery, left=left)
        deal = deal._replace(amount=deal.amount * new.ratios[item])
        greeks = deal.contract(dates.market).greeks(state)
        spread = 0.0 if costs.option_spread is None else costs.option_spread[currency]
        found.append(PricedOption(deal, greeks.value.item(), abs(greeks.vega.item()) * spread))
    return found


def sized_options(units: Sequence[PricedOption], held: Floats, finest: Floats) -> list[PricedOption]:
    """For the (currencies,) assets that are `held`, in multiples of the `finest` amounts."""
    found = []
    for deal, premium, spread in units:
        if amount := float(rounded(deal.amount * held[deal.currency], finest[deal.first])):
            times = amount / deal.amount
            paid = float(rounded(premium * times, finest[0]))
            found.append(PricedOption(deal._replace(amount=amount), paid, spread * abs(times)))
    return found
