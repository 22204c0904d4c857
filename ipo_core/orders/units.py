"""Brings a line's amount and price to whole units of its own currency, or refuses what is in doubt."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ipo_core.errors import InputError
from ipo_core.importer.tables.grid import quote
from ipo_core.importer.tables.numbers import PARTS_OF_ONE, number
from ipo_core.importer.tables.synonyms import KEYS, fold
from ipo_core.market.currencies import CODES, currency_unit, is_hundredths, sign_contradicts
from ipo_core.market.market import Market
from ipo_core.orders import vocabulary
from ipo_core.orders.plausibility import unit_price
from ipo_core.orders.sections import Line

_TOLERANCE, _CONVERTED_TOLERANCE = 0.02, 0.05
"""Between units times price and the amount. The broker's exchange rate is not the market's."""
_SAME_SCALE = np.log(1.25)
_PERCENT_PRICES = (2.0, 250.0)
_NO_AMOUNT = "`amount` is empty. Fill it in, or map its column; an amount may be 0."
_DECLARE_CURRENCY = "If all of the file's values are in one currency, set `holdings.currency` to it."


@dataclass(frozen=True, eq=False)
class LineUnits:
    """Reads one line. `row` has its filled cells, and gets the `amount` and `price` in the `own` currency."""

    market: Market
    line: Line
    row: dict[str, Any]
    own: str
    account: str | None
    """The currency that all values are declared to be in."""
    is_export: bool
    """In a holdings file of ipo's own form, an unmarked price is that of one unit."""
    doubts: list[str]

    def asset(self, asset: int, price_per: float | None) -> None:
        """`price_per` is the number of units that the price is declared to be for."""
        row = self.row
        if "amount" not in row and not ("units" in row and "price" in row):
            raise InputError(_NO_AMOUNT)
        stated = self._stated_currency()
        if is_hundredths(stated) and ("amount" not in row or self.account):
            row.setdefault("price_currency", stated)
            stated = currency_unit(stated)[0]
        self._convert_amount(stated)
        if "price" in row:
            row["price"] = self._unit_price(asset, price_per, stated)
        if "units" in row and "price" in row:
            self._reconcile(row["units"] * row["price"], "the units times the price are")
        elif row.get("units", 0) * row["amount"] < 0:
            raise InputError("the units and the amount have opposite signs. Make both negative for a short.")
        self._check_side()

    def cash(self) -> None:
        """Brokers list it as an amount, or as so many units at a price of 1 or at the exchange rate."""
        row = self.row
        self._convert_amount(self._stated_currency())
        local = {value for value, rates in self._market_values() if rates == {1.0}}
        if "amount" not in self.line.places and len(local) == 1:
            row["amount"] = local.pop()
        price = row.pop("price", 1.0)
        at_par = any(abs(price / rate - 1) < _CONVERTED_TOLERANCE for rate in self._rates())
        is_placeholder = row.get("units") in (0, 1) and ("amount" in row or self._market_values())
        if "units" in row and at_par and not is_placeholder:
            self._reconcile(row["units"], "the units are")
        elif "amount" not in row:
            raise InputError(_NO_AMOUNT)
        self._check_side()

    def future(self) -> None:
        """Without `units`, its amount is its notional."""
        if "units" not in self.row:
            self._convert_amount(self._stated_currency())
        if (
            self.row.get("units", self.row.get("amount", 0)) > 0
            and fold(self.line.under(vocabulary.SIDE)) in vocabulary.SHORT
        ):
            raise InputError("the line says that it is short, but its size is positive. Make it negative.")

    def forward(self) -> None:
        """Its amount is what is bought of the first currency, and never a market value."""
        row = self.row
        if "amount" not in row and "units" not in row:
            raise InputError(_NO_AMOUNT)
        if "units" in row and (self.account or "amount" not in row):
            row["amount"] = row["units"]
        elif self.account and self.account != self.own:
            raise InputError(
                f"a forward's amount must be in {self.own}, but `holdings.currency` is {self.account}. Map "
                f"the column with the {self.own} bought as `units`."
            )
        else:
            self._convert_amount(row.get("currency", ""))
            self._reconcile(row.get("units", row["amount"]), "the units are")
        self._check_side()

    def _stated_currency(self) -> str:
        """In the column `currency`, which need not be mapped."""
        unmapped = "" if "currency" in self.line.places else self.line.under(KEYS[-1])
        return self.row.get("currency", unmapped if re.fullmatch("[A-Za-z]{3}", unmapped) else "")

    def _signs(self, at: int) -> list[str]:
        """The signs and codes in a cell and its header."""
        header, reading = self.line.headers[at], number(self.line.texts[at])
        codes = [
            word if is_hundredths(word) else word.upper()
            for word in [*re.findall(r"[^\W\d_]+", header), *vocabulary.words_of(header)]
            if word.upper() in CODES | set(self.market.currencies) or is_hundredths(word)
        ]
        spelt_out = {"pence": "GBp", "base": self.market.universe.base}
        codes += [spelt_out[word] for word in vocabulary.words_of(header) if word in spelt_out]
        signs = re.findall(r"[A-Z]{0,2}\$|[€£¥₹₩%]|(?<=\()p(?=\))", header)
        return [sign for sign in (reading.unit if reading else "", *codes[:1], *signs) if sign]

    def _checked_signs(self, column: str) -> list[str]:
        if column not in self.line.places or np.isnan(self.line.value(column)):
            return []
        header = self.line.headers[self.line.places[column]]
        if vocabulary.THOUSANDS.intersection(vocabulary.words_of(header)):
            raise InputError(f"{quote(header)} seems to be in thousands or millions. Give whole figures.")
        return self._signs(self.line.places[column])

    def _convert_amount(self, stated: str) -> None:
        name, expected = self.row["name"], self.account or self.own
        if stated and currency_unit(stated) not in ((self.own, 1), (expected, 1)):
            raise InputError(f"the amount of {name} must be in {self.own}, not {stated}. {_DECLARE_CURRENCY}")
        self._checked_signs("units")
        for sign in self._checked_signs("amount"):
            if sign in PARTS_OF_ONE:
                raise InputError(f"the amount of {name} is in {sign}. Give its market value, not its weight.")
            if sign_contradicts(sign, expected):
                worth = self.row.get("units", np.nan) * self.row.get("price", np.nan)
                hint = "" if np.isnan(worth) else f" (the units times the price are {worth:,.2f})"
                raise InputError(
                    f"the amount of {name} is marked {sign}, but must be in {expected}{hint}. "
                    f"{_DECLARE_CURRENCY}"
                )
            if not (stated or self.account):
                self._refuse_shared_sign(sign)
        if "amount" in self.row and expected != self.own:
            self.row["amount"] /= self._rate(expected)

    def _refuse_shared_sign(self, sign: str) -> None:
        """Such as $ on a Canadian asset, which may as well be the account's US dollars."""
        base = self.market.universe.base
        for other in (base, "USD") if self.own != base else ():
            if other != self.own and not sign_contradicts(sign, other):
                raise InputError(
                    f"the sign {sign} of {self.row['name']} may mean {self.own} or {other}. Say which in a "
                    f"column `currency`. {_DECLARE_CURRENCY}"
                )

    def _rate(self, currency: str) -> float:
        """Units of `currency` for one of the line's own; NaN if the market has no such rate."""
        spots = dict(zip(self.market.currencies, self.market.fx[-1], strict=True))
        return 1.0 if currency == self.own else float(spots[self.own] / spots.get(currency, np.nan))

    def _rates(self) -> set[float]:
        """To the currencies that an unmarked value may be in."""
        return {1.0, self._rate(self.account or self.market.universe.base)}

    def _unit_price(self, asset: int, price_per: float | None, stated: str) -> float:
        row, signs = self.row, self._checked_signs("price")
        signs += [row["price_currency"]] if "price_currency" in row else []
        price, marks = row["price"], [sign for sign in signs if sign not in PARTS_OF_ONE]
        if "%" in signs:
            # A cell of 98.5% has been read as 0.985.
            price, price_per = price * (100 if "%" in self.line.text("price") else 1), 100
        if small := next((mark for mark in marks if is_hundredths(mark) or mark == "p"), None):
            return unit_price(self.market, asset, price, "GBp" if small == "p" else small, self.doubts)
        if price_per != 100:
            price /= self._rate(self._price_currency(marks, stated))
        per = self._units_priced(asset, price, price_per)
        settled = self.own if marks or per != 1 else None
        return unit_price(self.market, asset, price / per, settled, self.doubts)

    def _price_currency(self, marks: list[str], stated: str) -> str:
        row, account = self.row, self.account or self.own
        fitting = [
            code
            for code in dict.fromkeys((self.own, account))
            if not any(sign_contradicts(mark.upper() if len(mark) == 3 else mark, code) for mark in marks)
        ]
        if not fitting:
            raise InputError(
                f"the price of {row['name']} must be in {self.own}, not {marks[-1]}. {_DECLARE_CURRENCY}"
            )
        for mark in marks if not (stated or self.account or "price_currency" in row) else ():
            self._refuse_shared_sign(mark)
        if len(fitting) == 1:
            return fitting[0]
        if row.get("units") and row.get("amount"):
            implied = abs(row["units"] * row["price"] / row["amount"])
            ratios = {1.0: self.own, 100.0: self.own, self._rate(account): account}
            return ratios[min(ratios, key=lambda ratio: abs(np.log(implied / ratio)))]
        if stated or "amount" not in row:
            return stated.upper() or account
        raise InputError(
            f"the price of {row['name']} may be in {self.own} or in {account}. Map a column as "
            "`price_currency`, or map the `units`."
        )

    def _market_values(self) -> list[tuple[float, set[float]]]:
        """In unmapped columns, each with the exchange rates that may lead to it from the own currency."""
        line, found = self.line, []
        for at in line.unmapped():
            # Degiro heads a value's currency, and leaves the value's own column without a header.
            header = line.headers[at] or line.headers[at - 1]
            if vocabulary.is_market_value(header) and not np.isnan(line.values[at]):
                rates = {1.0} if header != line.headers[at] or "local" in fold(header) else self._rates()
                if signs := self._signs(at):
                    codes = (self.own, self.account or self.market.universe.base, *signs)
                    rates = {
                        self._rate(code)
                        for code in codes
                        if code in self.market.currencies and not sign_contradicts(signs[0], code)
                    }
                found.append((line.values[at], rates))
        return found

    def _units_priced(self, asset: int, price: float, declared: float | None) -> float:
        """How many units the price is for: 100 for a price in percent of the nominal, or in pence."""
        row, name = self.row, self.row["name"]
        at = self._units_place()
        units = 0.0 if at is None else np.nan_to_num(self.line.values[at])
        if not units:
            if "amount" not in row and any(value for value, _ in self._market_values()):
                raise InputError(f"{name} has a value but no units. Map the value as `amount`.")
            if self.is_export and not declared and row.get("amount"):
                self._refuse_possible_percent(asset, price)
            return declared or 1.0
        values = self._market_values() if "amount" not in row else [(row["amount"], {1.0})]
        ratios = [units * price * rate / value for value, rates in values for rate in rates if value]
        shown = {
            per
            for per in (1.0, 100.0, declared or 1.0)
            if any(ratio > 0 and abs(np.log(ratio / per)) < _SAME_SCALE for ratio in ratios)
        }
        if "amount" in row:
            # An amount in the base looks like a price in percent if the exchange rate is near 100.
            by_rate = not self.account and any(
                abs(np.log(100 * rate)) < _SAME_SCALE for rate in self._rates()
            )
            if by_rate and shown == {100.0} and not declared and "units" not in row:
                self._refuse_possible_percent(asset, price)
            return declared or (100.0 if shown == {100.0} and not by_rate else 1.0)
        if declared and (declared in shown or not shown):
            return declared
        if len(shown) == 1 and not declared:
            return shown.pop()
        multiplier = number(self.line.under(vocabulary.MULTIPLIER) or "1")
        far_off = ratios and not any(1 / 3 < ratio < 3 for ratio in ratios)
        if declared or far_off or (multiplier and 1 not in multiplier[:2]):
            raise InputError(
                f"{units:,.10g} units of {name} at {price:g} do not give the line's value. In "
                "`holdings.price_per`, say how many units the price is for: 100 for a price in percent."
            )
        self._refuse_possible_percent(asset, price)
        return 1.0

    def _units_place(self) -> int | None:
        """The column of units, which need not be mapped."""
        line = self.line
        headed = (at for at in line.unmapped() if fold(line.headers[at]) in vocabulary.UNITS)
        return line.places.get("units", next(headed, None))

    def _refuse_possible_percent(self, asset: int, price: float) -> None:
        """For a price that nothing in the file bears out."""
        line, name, at = self.line, self.row["name"], self._units_place()
        nominal = at is not None and vocabulary.NOMINAL.intersection(vocabulary.words_of(line.headers[at]))
        shares = vocabulary.SHARES.intersection(
            vocabulary.words_of(self.market.universe.tags["class"][asset])
        )
        etf = any("etf" in vocabulary.words_of(text) for text in line.labels())
        if _PERCENT_PRICES[0] < price < _PERCENT_PRICES[1] and (nominal or not (shares or etf)):
            raise InputError(
                f"the price {price:g} of {name} may be in percent of the nominal, as a bond's is. Map both "
                f"`units` and `amount`, or set `holdings.price_per: {{{name}: 100}}` for a price in "
                "percent, or 1 for the price of one unit."
            )

    def _reconcile(self, worth: float, what: str) -> None:
        """Compares the amount with what the units give, which replaces an amount that was converted."""
        converted = self.account not in (None, self.own)
        amount = self.row.setdefault("amount", worth)
        if abs(amount - worth) > (_CONVERTED_TOLERANCE if converted else _TOLERANCE) * abs(worth) + 1:
            raise InputError(
                f"{what} {worth:,.2f}, but `amount` is {amount:,.2f}. It must be in {self.own}, without "
                f"accrued interest. {_DECLARE_CURRENCY} For prices in percent, set `holdings.price_per`."
            )
        if converted:
            self.row["amount"] = worth

    def _check_side(self) -> None:
        side = self.line.under(vocabulary.SIDE)
        if fold(side) in vocabulary.SHORT and self.row["amount"] > 0:
            raise InputError(f"the line says {quote(side)}, but its amount is positive. Make it negative.")
