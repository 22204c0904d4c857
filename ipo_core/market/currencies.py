"""Currency codes, and exchange rates quoted either way or through a third currency."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import InputError

# Hundredths of a currency, in which some exchanges quote. Letter case tells GBp from GBP.
_HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD"}
# The currencies that a sign can mean.
_SIGNS = {
    sign: codes.split()
    for signs, codes in {
        "$": "USD CAD AUD NZD HKD SGD TWD MXN BRL ARS CLP COP UYU",
        "US$ U$": "USD", "C$ CA$": "CAD", "A$ AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "S$ SG$": "SGD",
        "NT$": "TWD", "MX$": "MXN", "R$": "BRL", "€": "EUR", "£": "GBP EGP", "p": "GBp", "¥": "JPY CNY CNH",
        "円": "JPY", "元": "CNY CNH TWD HKD", "₹": "INR", "₩": "KRW", "₽": "RUB", "₺": "TRY", "₪": "ILS",
        "฿": "THB", "Fr Fr. SFr SFr.": "CHF", "kr kr.": "SEK NOK DKK ISK", "zł": "PLN", "Kč": "CZK",
        "Ft": "HUF",
    }.items()
    for sign in signs.split()
}  # fmt: skip
CODES = frozenset({code.upper() for codes in _SIGNS.values() for code in codes} | set(_HUNDREDTHS.values()))
"""The common currencies, by which a code is told from another word of three letters."""
_PAIR = re.compile(r"([A-Z]{3})(?:[ /_.-]?([A-Z]{3}))?(?:=X|=|(?: [A-Z0-9]{3,4})? CURNCY)?")
_DISAGREEMENT = 0.02


class Quote(NamedTuple):
    """Units of `price_in` for one of `currency`."""

    name: str
    currency: str
    price_in: str
    values: Floats


def currency_unit(code: str) -> tuple[str, int]:
    """A code's currency, and how many of the code's units make one of it: 100 for pence."""
    code = unicodedata.normalize("NFKC", code).strip()
    if whole := _HUNDREDTHS.get(code) or _HUNDREDTHS.get(code.upper()):
        return whole, 100
    if not re.fullmatch("[A-Za-z]{3}", code):
        found = f"'{code}' is not a currency code" if code else "the currency is missing"
        raise InputError(f"{found}. Write three letters, such as USD, or GBp for pence.")
    return code.upper(), 1


def hundredths_of(currency: str) -> str | None:
    """Such as GBp for GBP; None if no exchange quotes in them."""
    return next((code for code, whole in _HUNDREDTHS.items() if whole == currency), None)


def is_hundredths(code: str) -> bool:
    return code in _HUNDREDTHS or code.upper() in _HUNDREDTHS


def sign_contradicts(sign: str, code: str) -> bool:
    """Can a number that carries this sign not be in the unit that `code` names? Many currencies share $."""
    if sign == "$":
        whole = currency_unit(code)[0]
        return whole in CODES and whole not in _SIGNS[sign]
    is_code = sign in _HUNDREDTHS or re.fullmatch(r"[A-Z]{3}\$?", sign)
    meant = _SIGNS.get(sign, [sign[:3]] if is_code else [])
    return bool(meant) and currency_unit(code) not in map(currency_unit, meant)


def pair_named(name: str) -> tuple[str, str] | None:
    """(currency, the one it is priced in) for `EURUSD`, `EUR/USD` or `EURUSD=X`; `EUR` is in dollars."""
    found = _PAIR.fullmatch(name.strip().upper())
    # Yahoo's JPY=X is yen for a dollar, and Reuters' EUR= dollars for a euro, so neither is taken.
    if not found or (not found[2] and len(name.strip()) > 3):
        return None
    return found[1], found[2] or "USD"


def prices_in(anchor: str, quotes: Sequence[Quote], length: int) -> dict[str, Floats]:
    """Units of `anchor` for one of each currency that the quotes link to it, by the fewest steps."""
    prices = {anchor: np.ones(length)}
    left = list(quotes)
    while linked := [quote for quote in left if quote.currency in prices or quote.price_in in prices]:
        for name, currency, price_in, values in linked:
            if currency not in prices:
                prices[currency] = values * prices[price_in]
            elif price_in not in prices:
                prices[price_in] = prices[currency] / values
            else:
                apart = np.abs(np.log(values * prices[price_in] / prices[currency]))
                if (apart > _DISAGREEMENT).sum() > np.isfinite(apart).sum() / 2:
                    raise InputError(
                        f"'{name}' contradicts the other exchange rates by about "
                        f"{np.expm1(np.nanmedian(apart)):.0%}. Check its direction, or remove it."
                    )
        left = [quote for quote in left if not any(quote is used for used in linked)]
    return prices
