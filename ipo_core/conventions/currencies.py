"""How the foreign exchange market writes pairs and amounts."""

_QUOTED_FIRST = ("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF", "DKK", "NOK", "SEK")
_QUOTED_LAST = ("JPY", "CLP", "KRW", "COP", "IDR", "VND")
_DECIMALS = {
    **dict.fromkeys(("CLP", "ISK", "JPY", "KRW", "PYG", "RWF", "UGX", "VND", "XAF", "XOF", "XPF"), 0),
    **dict.fromkeys(("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"), 3),
}
NON_DELIVERABLE = frozenset(
    {"ARS", "BRL", "CLP", "CNY", "COP", "EGP", "IDR", "INR", "KRW", "KZT", "MYR"}
    | {"NGN", "PEN", "PHP", "PKR", "RUB", "TWD", "UAH", "UYU", "VND"}
)
"""Abroad, their forwards usually settle as a difference in dollars."""


def in_market_order(first: str, second: str) -> bool:
    """Whether banks quote the pair this way round: USDJPY, and never JPYUSD."""
    return _rank(first) < _rank(second)


def _rank(currency: str) -> tuple[int, int, str]:
    if currency in _QUOTED_FIRST:
        return 0, _QUOTED_FIRST.index(currency), ""
    return (2, _QUOTED_LAST.index(currency), "") if currency in _QUOTED_LAST else (1, 0, currency)


def decimals(currency: str) -> int:
    """Of its minor unit in ISO 4217."""
    return _DECIMALS.get(currency, 2)


def pip_of(pair: str) -> float | None:
    """The unit of a pair's forward points; None where providers differ."""
    if pair[3:] == "JPY":
        return 0.01
    return 0.0001 if pair[3:] in _QUOTED_FIRST else None
