"""Looks for prices and forward rates in a holdings file that would make its orders wrong by a factor."""

import numpy as np

from ipo_core.errors import InputError
from ipo_core.market.currencies import currency_unit, hundredths_of
from ipo_core.market.market import Market
from ipo_core.orders.statement import Deal

# A contract's rate is seldom further than these multiples from any rate at which it could have been struck.
_DOUBTFUL, _IMPOSSIBLE = np.log(1.15), np.log(1.6)
_LONGEST_CONTRACT = np.timedelta64(3 * 365, "D")
_NEAR_THE_LEVEL = np.log(2)


def check_rate(market: Market, deal: Deal, doubts: list[str], *, accepted: bool) -> None:
    """Compares it with the last three years' spot rates, as they are and carried to its value date."""
    first, second = market.currencies[deal.first], market.currencies[deal.second]
    recent = market.fx[market.dates >= market.dates[-1] - _LONGEST_CONTRACT]
    spots = np.log(recent[:, deal.first] / recent[:, deal.second])
    today = np.log(market.curves.at(-1).outright(deal.first, deal.second, deal.left))
    seen = np.r_[spots, spots + today - spots[-1]]

    def outside(rate: float) -> float:
        return float(max(np.nanmin(seen) - rate, rate - np.nanmax(seen), 0.0))

    rate = np.log(deal.rate)
    looks_inverted = outside(rate) > _DOUBTFUL and outside(-rate) < outside(rate) / 4
    if not accepted and (looks_inverted or outside(rate) > _IMPOSSIBLE):
        raise InputError(
            f"rate {deal.rate:g} is far from today's forward rate, {np.exp(today):.6g}, and from all recent "
            f"ones. Give {second} for one {first}. If it is right, set data.accept: [forward_rate]."
        )
    away = abs(rate - today)
    if away > _DOUBTFUL or (away > max(0.05, abs(rate + today))):
        doubts.append(
            f"the rate {deal.rate:g} is {np.expm1(away):.0%} from today's forward rate, {np.exp(today):.6g}. "
            "Check its direction."
        )


def check_strike(market: Market, exercised: Deal, doubts: list[str], *, accepted: bool) -> None:
    """As a forward's rate is checked, but a strike may be far from today's forward without any doubt."""
    found: list[str] = []
    check_rate(market, exercised, found, accepted=accepted)
    today = np.log(market.curves.at(-1).outright(exercised.first, exercised.second, exercised.left))
    rate = np.log(exercised.rate)
    doubts += found * bool(abs(rate + today) < abs(rate - today))


def unit_price(market: Market, asset: int, price: float, stated: str | None, doubts: list[str]) -> float:
    """The price in whole units of the asset's currency. It may be given in hundredths, such as pence."""
    universe = market.universe
    name, currency = universe.assets[asset], universe.currencies[universe.currency_of[asset]]
    if stated:
        own, units = currency_unit(stated)
        if own != currency:
            raise InputError(f"the price of {name} must be in {currency}, not {stated}. Convert it.")
        return price / units
    small = hundredths_of(currency)
    listed_so = universe.price_units is not None and universe.price_units[asset] != 1
    # The market's level is a total-return index, but it seldom strays by the factor of 100 that is at stake.
    as_whole, as_hundredths = (
        np.abs(np.log(price / np.array([1, 100]) / market.prices[-1, asset])) < _NEAR_THE_LEVEL
    )
    if listed_so and (as_whole or as_hundredths):
        doubts.append(
            f"the price {price:g} of {name} is taken as {small if as_hundredths else currency}, being "
            "near the market's last. A column `price_currency` settles it."
        )
        return price / 100 if as_hundredths else price
    if listed_so or (as_hundredths and currency in ("GBP", "ILS", "ZAR")):
        raise InputError(
            f"the price {price:g} of {name} could be in {currency} or in {small}. Say which in a column "
            "`price_currency`."
        )
    return price
