"""What fills did to a book, at their own prices or at the market's."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.instruments.instrument import Contract
from ipo_core.instruments.state import MarketDate
from ipo_core.ledger.costs import Charges
from ipo_core.ledger.replay import Execution, no_charges
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.orders.blotter import Booked
from ipo_core.orders.options import OptionDeal
from ipo_core.orders.statement import Deal


class Effect(NamedTuple):
    """Of one fill, in base values."""

    assets: Floats
    cash: Floats
    contract: Contract | None
    slippage: float
    """What the book is worth less for it, before its fee."""
    market_rate: float


def effect(booked: Booked, state: MarketDate, quote: float, *, at_market: bool = False) -> Effect:
    """`quote` is the market's price of one unit of an asset, or NaN if it is not known."""
    universe, fill, position, spot, now = (
        state.universe,
        booked.fill,
        booked.position,
        state.curve.spot,
        state.curve.time,
    )
    assets, cash = np.zeros(len(universe.assets)), np.zeros(len(spot))
    contract: Contract | None = None
    if fill.second is None:
        currency, market_rate = universe.currency_of[fill.first], quote
        assets[fill.first] = value = fill.amount * spot[currency] * np.nan_to_num(quote / fill.rate, nan=1.0)
        paid = value if at_market else fill.amount * spot[currency]
        if fill.kind == "future":
            cash[0] = value - paid
        else:
            cash[currency] = -paid
    elif fill.kind == "option":
        assert position and isinstance(position.deal, OptionDeal)
        contract = replace(position.deal.contract(state.market.until(state.row)), life=position.deal.left)
        market_rate, cash[0] = np.nan, -(contract.values(state).sum() if at_market else fill.premium)
    else:
        left = max(position.due - now, 0.0) if position else 0.0
        # The ledger may settle it some days off its own term, on the date on which it was rolled.
        term = position.deal.left if position and fill.kind == "forward" else left
        market_rate = state.curve.outright(fill.first, fill.second, term)
        deal = Deal(fill.first, fill.second, fill.amount, market_rate if at_market else fill.rate, None, left)
        if left:
            contract = deal.contract(universe.pairs, now)
        else:
            cash = _legs(deal, spot)
            if position:
                cash += _delivery(position.exchange, deal, spot)
    worth = (
        (assets * universe.funded).sum() + cash.sum() + (contract.values(state).sum() if contract else 0.0)
    )
    return Effect(assets, cash, contract, -float(worth), market_rate)


def _legs(deal: Deal, spot: Floats) -> Floats:
    legs = np.zeros(len(spot))
    legs[[deal.first, deal.second]] = deal.amount, -deal.amount * deal.rate
    return legs * spot


def _delivery(contract: Deal, ticket: Deal, spot: Floats) -> Floats:
    """The legs of the part of a due contract that a ticket closes, in place of the base cash that it paid."""
    ticket = ticket if ticket.first == contract.first else ticket.reversed()
    legs = _legs(contract._replace(amount=-ticket.amount), spot)
    legs[0] -= legs.sum()
    return legs


def _charges(booked: Sequence[Booked], amounts: Sequence[float], universe: Universe) -> Charges:
    """Each fill's amount, as a cost of its kind."""
    charges = no_charges(universe)
    for fill, amount in zip((each.fill for each in booked), amounts, strict=True):
        if fill.second is None:
            charges.asset[fill.first] += amount
        elif fill.kind in ("spot", "option"):
            (charges.spot if fill.kind == "spot" else charges.option_spread)[
                max(fill.first, fill.second)
            ] += amount
        else:
            charges.forward_spread[universe.pairs.between(fill.first, fill.second)] += amount
    return charges


def executions(
    booked: Sequence[Booked], market: Market, quotes: Mapping[Booked, float], *, at_market: bool
) -> dict[int, Execution]:
    """By row. `at_market`, they have the market's prices and the experiment's costs."""
    by_row, found = defaultdict(list), {}
    for each in booked:
        by_row[each.row].append(each)
    for row, own in by_row.items():
        effects = [effect(each, MarketDate(market, row), quotes[each], at_market=at_market) for each in own]
        fees = _charges(own, [each.fill.cost for each in own], market.universe)
        found[row] = Execution(
            np.sum([each.assets for each in effects], axis=0),
            np.sum([each.cash for each in effects], axis=0),
            [each.contract for each in effects if each.contract],
            _charges(own, [each.slippage for each in effects], market.universe),
            None if at_market else fees,
            sum(-done.cash[0] for each, done in zip(own, effects, strict=True) if each.fill.kind == "option"),
        )
    return found


def fill_table(booked: Sequence[Booked], market: Market, quotes: Mapping[Booked, float]) -> pd.DataFrame:
    rows = []
    for each in booked:
        fill, state = each.fill, MarketDate(market, each.row)
        done, fair = (effect(each, state, quotes[each], at_market=is_fair) for is_fair in (False, True))
        terms = fill.kind, fill.name, "buy" if fill.amount > 0 else "sell", abs(fill.amount), fill.rate
        rows.append(
            (
                fill.trade_date,
                market.dates[each.row],
                *terms,
                done.market_rate,
                done.slippage - fair.slippage,
                fill.cost,
            )
        )
    types = dict.fromkeys(("trade_date", "date"), "datetime64[ns]") | dict.fromkeys(
        ("kind", "name", "side"), "str"
    )
    types |= dict.fromkeys(("amount", "rate", "market_rate", "slippage", "cost"), "float")
    return pd.DataFrame(rows, columns=list(types)).astype(types)
