"""Adds up the lines of a holdings file, each by its kind."""

import datetime as dt
import re
from typing import Any

import numpy as np

from ipo_core.conventions.value_dates import expiry_date, spot_date
from ipo_core.errors import InputError, Note, nearest
from ipo_core.importer.tables.grid import quote
from ipo_core.instruments.state import MarketDate
from ipo_core.orders.dates import DealDates
from ipo_core.orders.export import KINDS, NUMBERS, HoldingsFormat
from ipo_core.orders.futures import future_notional, multipliers
from ipo_core.orders.options import OptionDeal
from ipo_core.orders.plausibility import check_rate, check_strike
from ipo_core.orders.sections import Line
from ipo_core.orders.statement import Deal, Statement, Ticket
from ipo_core.orders.units import LineUnits

_ONLY_FOR = {
    "rate": ("forward",),
    "value_date": ("forward", "option"),
    "price": ("asset", "future"),
    "price_currency": ("asset", "future"),
    **dict.fromkeys(("option_type", "strike"), ("option",)),
    "expiry": ("option", "future"),
}
_SIGNS = {"call": 1.0, "c": 1.0, "put": -1.0, "p": -1.0}


class LineReader:
    def __init__(self, dates: DealDates, layout: HoldingsFormat, any_rate: bool, shorts: bool) -> None:
        market = self.market = dates.market
        self.dates, self.any_rate, self.shorts = dates, any_rate, shorts
        self.assets, self.cash = np.zeros(len(market.universe.assets)), np.zeros(len(market.currencies))
        self.prices = np.full(len(self.assets), np.nan)
        self.layout, self.units_priced = layout, layout.units_priced(market.universe)
        self.currencies: set[str] = set()
        """Those of the lines so far."""
        self.forwards: list[Deal] = []
        self.tickets: dict[str, dict[Any, Ticket]] = {kind: {} for kind in ("asset", "cash", "forward")}
        self.options: list[OptionDeal] = []
        self.notes: list[Note] = []

    def book(self, date: dt.date | None, turnover: float) -> Statement:
        assets, spots, forwards = self.tickets.values()
        held = self.assets * self.market.marked_up(), self.cash, tuple(self.forwards), self.prices
        return Statement(*held, assets, spots, forwards, date, turnover, tuple(self.options))

    def add(self, line: Line, row: dict[str, Any]) -> list[str]:
        """Takes one line's filled cells, and returns any doubts about it."""
        if "name" not in row and self.layout.columns:
            label = max(line.labels(), key=len, default="")
            raise InputError(
                f"`name` is empty. Fill it in, or in `holdings.names` give the asset or currency for another "
                f"cell of the line, such as {quote(label)}, or `skip`."
            )
        for column in ("kind", "name"):
            if column not in row:
                raise InputError(f"`{column}` is empty. Fill it in.")
        kind = row["kind"].casefold()
        if kind not in KINDS:
            raise InputError(f"'{row['kind']}' is not a kind. {nearest(kind, KINDS)}")
        for column, owners in _ONLY_FOR.items():
            # Brokers give cash and contracts a price too.
            if column in row and kind not in owners and not (self.layout.columns and "asset" in owners):
                raise InputError(f"`{column}` belongs to rows of kind {owners[0]}. Leave it empty here.")
        for column in (column for column in NUMBERS[1:] if column != "price" or kind in _ONLY_FOR["price"]):
            if row.get(column, 1) < 0 or (column in ("rate", "price", "strike") and row.get(column) == 0):
                raise InputError(f"`{column}` is {row[column]:g}. Give a positive number, or leave it empty.")
        doubts: list[str] = []
        key: Any
        if kind == "option":
            self._option(line, row, doubts)
            return doubts
        if kind in ("asset", "future"):
            key, kind = self._asset(line, row, doubts), "asset"
        elif kind == "cash":
            key = self._currency(row["name"])
            self._units(line, row, key, doubts).cash()
            self.cash[key] += row["amount"]
        else:
            key = self._forward(line, row, doubts)
        ticket = Ticket(row.get("lot", 0.0), row.get("min_trade", 0.0))
        if any(ticket):
            if kind == "cash" and key == 0:
                raise InputError("base cash is not traded. Put lots on the foreign currencies' rows.")
            if self.tickets[kind].setdefault(key, ticket) != ticket or (
                kind == "forward" and key[::-1] in self.tickets[kind]
            ):
                raise InputError(f"{row['name']} has other lots on an earlier line. Give them once.")
        return doubts

    def _units(self, line: Line, row: dict[str, Any], currency: int, doubts: list[str]) -> LineUnits:
        own, account = self.market.currencies[currency], self.layout.currency
        if account:
            self._currency(account)
            self._currency(own)
        self.currencies.add(own)
        return LineUnits(self.market, line, row, own, account, bool(self.layout.columns), doubts)

    def _asset(self, line: Line, row: dict[str, Any], doubts: list[str]) -> int:
        universe = self.market.universe
        try:
            asset = universe.asset_index(row["name"])
        except InputError as error:
            advice = (
                " In `holdings.names`, give its asset or currency, or `skip`." if self.layout.columns else ""
            )
            raise InputError(f"{error}{advice}") from None
        units = self._units(line, row, universe.currency_of[asset], doubts)
        if universe.futures[asset]:
            units.future()
            row["amount"] = future_notional(row, multipliers(universe)[asset])
        elif row["kind"].casefold() == "future":
            raise InputError(f"{row['name']} is no future in assets.csv. Give it `instrument: future` there.")
        else:
            units.asset(asset, self.units_priced.get(asset))
        if "price" in row:
            if not np.isnan(self.prices[asset]) and self.prices[asset] != row["price"]:
                raise InputError(f"{row['name']} has another price on an earlier line. Give one.")
            self.prices[asset] = row["price"]
        if row["amount"] < 0 and not self.shorts:
            raise InputError(
                f"{row['name']} is short, but the strategy is long only. Check the sign, or to buy it back, "
                "set data.accept: [short_holding]."
            )
        if row["amount"] and np.isnan(self.market.prices[-1, asset]):
            raise InputError(f"{row['name']} is held, but has no price in the market. Add its prices.")
        if row["amount"]:
            self._currency(self.market.currencies[self.market.universe.currency_of[asset]])
        self.assets[asset] += row["amount"]
        return asset

    def _currency(self, name: str) -> int:
        known = [c for c, spot in zip(self.market.currencies, self.market.fx[-1], strict=True) if spot > 0]
        if name.upper() not in known:
            raise InputError(
                f"the market has no exchange rate for '{name}'. Add it to fx.csv. {nearest(name, known)}"
            )
        return self.market.currencies.index(name.upper())

    def _pair(self, line: Line, row: dict[str, Any], doubts: list[str]) -> tuple[int, int]:
        """Of a forward or an option, whose amount is in the first currency."""
        name = re.sub(r"[\s/_-]", "", row["name"])
        if len(name) != 6 or name[:3].upper() == name[3:].upper():
            raise InputError(f"'{row['name']}' is not a pair. Write two currencies, as in EURUSD.")
        first, second = self._currency(name[:3]), self._currency(name[3:])
        self._units(line, row, first, doubts).forward()
        return first, second

    def _forward(self, line: Line, row: dict[str, Any], doubts: list[str]) -> tuple[int, int]:
        market, (first, second) = self.market, self._pair(line, row, doubts)
        name = market.currencies[first] + market.currencies[second]
        if not row["amount"]:
            return first, second
        if "rate" not in row:
            raise InputError(f"the forward has no `rate`. Give its {name[3:]} for one {name[:3]}.")
        if "value_date" in row:
            if row["value_date"] < self.dates.today:
                raise InputError(
                    f"it settled on {row['value_date']}. Remove it, and include its result in cash."
                )
            if np.isnan(market.rates[-1, [first, second]]).any():
                raise InputError(
                    f"valuing {name} needs both currencies' interest rates. Add them to rates.csv."
                )
        due = row.get("value_date")
        deal = Deal(first, second, row["amount"], row["rate"], due, self.dates.time_left(first, second, due))
        check_rate(market, deal, doubts, accepted=self.any_rate)
        self.forwards.append(deal)
        return first, second

    def _option(self, line: Line, row: dict[str, Any], doubts: list[str]) -> None:
        market, (first, second) = self.market, self._pair(line, row, doubts)
        codes, currency = (market.currencies[first], market.currencies[second]), max(first, second)
        if min(first, second) or currency >= len(market.universe.currencies):
            raise InputError(
                f"ipo values options between the base, {market.universe.base}, and a currency of its assets, "
                f"which {row['name']} is not. Run it from another base, or leave the option out."
            )
        if row.get("lot") or row.get("min_trade"):
            raise InputError("options are dealt in any amount. Leave `lot` and `min_trade` empty.")
        if str(row.get("option_type")).casefold() not in _SIGNS:
            raise InputError(f"`option_type` must say whether it is a `put` or a `call` on {codes[0]}.")
        if "strike" not in row or not {"expiry", "value_date"} & row.keys():
            raise InputError(
                f"an option needs its `strike`, in {codes[1]} for one {codes[0]}, and its `expiry`."
            )
        expiry = row.get("expiry") or expiry_date(*codes, row["value_date"])
        delivery = row.get("value_date") or spot_date(*codes, expiry)
        if delivery < expiry:
            raise InputError(
                f"it is delivered on {delivery}, before it expires on {expiry}. Correct the dates."
            )
        if delivery < self.dates.today:
            raise InputError(f"it expired on {expiry}. Remove it, and include its result in cash.")
        sign, left = _SIGNS[row["option_type"].casefold()], self.dates.time_to_expiry(expiry)
        deal = OptionDeal(first, second, sign, row["amount"], row["strike"], expiry, delivery, left)
        check_strike(market, Deal.exercised(deal), doubts, accepted=self.any_rate)
        if deal.amount and left:
            MarketDate(market, -1).priced_surface(np.array([currency]))
            self.options.append(deal)
        elif deal.amount:
            self._expiring(deal, "".join(codes))

    def _expiring(self, deal: OptionDeal, pair: str) -> None:
        """In the money it becomes a forward that is due, and otherwise it lapses."""
        spot, outcome = self.market.curves.at(-1).outright(deal.first, deal.second, 0.0), "lapse"
        if deal.sign * (spot - deal.strike) > 0:
            self.forwards.append(Deal.exercised(deal))
            outcome = "be exercised, and an order closes that exchange"
        message = (
            f"The {pair} {deal.kind} at {deal.strike:g} expires on {deal.expiry}. At {spot:.6g} it is taken "
            f"to {outcome}."
        )
        self.notes.append(Note("option_expires", message))
