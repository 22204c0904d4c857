"""What brokers and custodians call things in a list of positions."""

import re

from ipo_core.importer.tables import synonyms


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def words_of(text: str) -> list[str]:
    """In lower case and without accents. `PositionValue` is two words, and `%` is `pct`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", text[:200]).replace("%", " % ")
    return re.findall(r"[^\W_]+", synonyms.plain(spaced))


# Whole headers or cells, folded.
TRADES = _set("""
    transactiontype proceeds commission commissions ibcommission commfee commissionsandfees tradeprice tprice
    netamount action
""")
"""A table with such a column lists trades."""
AS_OF = _set("reportdate asof asofdate valuationdate positiondate statementdate stichtag")
SIDE = _set("side longshort ls buysell bs direction position")
SHORT = _set("short s sell sold")
MULTIPLIER = _set("mult multiplier contractsize pricefactor")
FLEX_MARKERS = _set("BOF BOA BOS EOS EOA EOF")
"""Interactive Brokers' Flex reports open and close each file, account and section with one."""

# Single words.
NOMINAL = _set("nominal face par nennwert nominale")
UNITS = NOMINAL | _set("quantity qty units shares position anzahl stuck aantal cantidad quantite quantita")
THOUSANDS = _set("000 000s thousand thousands million millions k m mm mn mio mln bn tsd teur tchf tusd")
TOTALS = synonyms.TOTAL | _set("gesamtsumme zwischensumme gesamtwert")
BESIDE_TOTAL = _set("account accounts positions portfolio holdings grand sub net market value assets in all")
BESIDE_CASH = _set("cash and fund ftx investments equivalents balance money market")
SHARES = _set("""
    equity equities eq stock stocks share shares aktie aktien actions etf etfs fund funds fonds reit reits
    property estate commodity commodities gold
""")
"""An asset of such a class is never priced in percent."""
_VALUE = _set("value val mv wert kurswert marktwert waarde valeur valor valore controvalore")
_OTHER_VALUE = NOMINAL | _set("cost book purchase gain loss change chng pct date prior accrued per unit nav")
_HEADING = UNITS | _VALUE | TRADES | _set("account description amount type symbol currency date price fees")


def is_market_value(header: str) -> bool:
    found = set(words_of(header))
    return bool(found & _VALUE) and not found & _OTHER_VALUE


def is_heading(cell: str) -> bool:
    """Whether a cell could head a column of a broker's table."""
    found = words_of(cell)
    return len(found) <= 4 and not _HEADING.isdisjoint(found)
