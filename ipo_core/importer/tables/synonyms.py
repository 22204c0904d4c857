"""What providers call things, in their languages. Names are compared in folded form."""

# ruff: noqa: RUF001

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache

_LETTERS = str.maketrans({"\u0131": "i", "ł": "l", "ø": "o", "æ": "ae", "%": "pct"})


def plain(text: str) -> str:
    """Lower case, without accents."""
    if text.isascii():
        return text.lower().replace("%", "pct")
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_LETTERS)
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


@lru_cache(maxsize=8192)
def fold(name: str) -> str:
    """Letters and digits alone, so that `Adj. Close*`, `adj_close` and `<ADJCLOSE>` are equal."""
    return re.sub(r"[\W_]+", "", plain(name[:200]))


def _set(words: str) -> frozenset[str]:
    return frozenset(map(fold, words.split()))


@lru_cache(maxsize=8192)
def _bare(name: str) -> str:
    """Folded, and without a unit in brackets or the counter that pandas adds to a repeated name."""
    return fold(re.sub(r"(?<=.)[(\[][^()\[\]]*[)\]]|\.\d+$", "", name[:200]))


DATE = _set("""
    date dates datetime timestamp period timeperiod observationdate obsdate tradedate
    tradingdate tradingday pricedate navdate valuationdate effectivedate exchangedate asof
    asofdate refdate datadate caldt dlycaldt mthcaldt yyyymm yyyymmdd monthend datum
    handelstag stichtag zeitraum periode fecha periodo data dato dag päivä päivämäärä pvm
    tarih дата ημερομηνία tanggal ngày 日付 日付け 年月日 基準日 日期 交易日期 날짜 일자
""")
YEAR = _set("year yr jahr année an año anno ano jaar år rok yıl год 年")
MONTH = _set("month mon monat mois mes mese maand månad miesiąc ay месяц 月")
DAY = _set("day tag jour día giorno dag dzień gün день 日")
_CALENDAR = DATE | YEAR | MONTH | DAY | _set("time zeit uhrzeit heure hora ora week woche semaine")
IDENTIFIERS = _set("permno gvkey figi permid secid isin sedol cusip wkn valor")
"""Unlike a ticker, they are never given to another security."""
# What tells the series of a long table apart, the surest first.
KEYS = (
    _set(
        "asset ticker tic symbol symbole símbolo ric instrument security series seriesid serie pair variable"
    ),
    IDENTIFIERS | _set("code id key name nom nombre titel fund factor benchmark"),
    _set("currency ccy währung devise divisa moneda valuta"),
)
FREQUENCY = _set("freq frequency")
NAV = _set("nav navpershare netassetvalue navperunit valeurliquidative")
TOTAL_RETURN = _set("ret dlyret mthret totalreturn totalreturnpct")
ALIASES = {
    "asset": (
        "ticker",
        "symbol",
        "instrument",
        "security",
        "anlage",
        "wertpapier",
        "actif",
        "activo",
        "titolo",
    ),
    "currency": ("ccy", "währung", "waehrung", "devise", "divisa", "moneda", "moeda", "valuta", "通貨"),
    "class": ("asset class", "klasse", "anlageklasse", "classe", "classe d'actifs", "clase"),
    "cost": ("costs", "kosten", "coût", "coste", "costo"),
}
TOTAL = _set("total totals sum subtotal grandtotal summe gesamt totale totaal somme 合計")
MISSING = _set("""
    na nan nat null none nil nd nc nv ns nr ka missing notavailable nodata nodisponible
    nondisponible holiday bankholiday closed unch void novalue keinwert x
""")


class Field(IntEnum):
    """What a column of one instrument holds. A market uses the lowest, if it is below OTHER."""

    ADJUSTED = 0
    CLOSE = 1
    LAST = 2
    VALUE = 3
    OTHER = 4
    """Open, high, low, bid and the like."""
    SIDE = 5
    """Volume, change and flags: not a price, so no reason to refuse a file."""


_FIELDS = {
    Field.ADJUSTED: _set("""
        adjclose adjustedclose closeadj closeadjusted adjusted adjcloseprice adjustedcloseprice
        adjprice adjustedprice adjustedclosingprice totalreturnindex totreturnindexgrossdvds
        navtotalreturn totalreturnnav adjustednav navadjusted trindex totalreturnlevel totalreturnprice
        totreturnindexnetdvds bereinigterschlusskurs schlusskursbereinigt adjschluss adjschlusskurs
        berschluss angepassterschlusskurs clôtureajustée coursajusté coursdeclôtureajusté clôtureaj
        cierreajustado cierreajus cierreajust preciodecierreajustado chiusuraaggiustata
        chiusurarettificata chiusuraadj fechamentoajustado 調整後終値 调整后收盘价 수정종가
    """),
    Field.CLOSE: _set("""
        close closing closeprice closingprice closelast pxlast pxclose officialclose schluss
        schlusskurs schlußkurs börsenschluss clôture clot coursdeclôture fermeture cierre preciodecierre
        chiusura prccd prccm trdprc1 prezzodichiusura fechamento fecho slot slotkoers slutkurs
        stängningskurs sluttkurs lukkekurs päätöskurssi zamknięcie kapanış закрытие
        終値 收盘 收盘价 收盤 收盤價 종가
    """),
    Field.LAST: _set("""
        last lastprice price prices prc settle settlement settlementprice nav navpershare
        navperunit dlyprc mthprc
        netassetvalue mid midprice pxmid zuletzt letzter letzterkurs kurs preis dernier cours prix
        vl valeurliquidative último precio preço prezzo laatste koers prijs senaste siste sidste
        viimeisin ostatnio şimdi цена τελευταία terakhir
    """),
    Field.VALUE: _set("""
        value values obsvalue observation level indexlevel indexvalue rate return ret wert valeur
        valore waarde värde taux tasa zins значение 値
    """),
    Field.OTHER: _set("""
        open high low bid ask openprice highprice lowprice adjopen adjhigh adjlow pxopen pxhigh
        pxlow pxbid pxask prevclose previousclose vwap eröffnung eröffnungskurs erster hoch tief
        höchstkurs tiefstkurs ouverture ouv plushaut plusbas haut bas apertura abertura máximo
        mínimo máxima mínima massimo otwarcie najwyższy najniższy açılış yüksek düşük откр макс мин
        fundreturnseries benchmarkreturnseries 始値 高値 安値 开盘 시가 고가 저가
    """),
    Field.SIDE: _set("""
        volume vol pxvolume adjvolume volumen volumi wolumen umsatz stücke turnover change changepct
        pctchange chg pctchg pct var varpct variation variationpct openint openinterest dividends
        stocksplits capitalgains flag flags status obsstatus obsconf decimals unitmult
        securitiesinissue sharesoutstanding netassets totalnetassets exdividends shrout dlret
        объём 出来高 成交量
        거래량
    """),
}


@lru_cache(maxsize=8192)
def field_of(name: str) -> Field | None:
    bare = _bare(name)
    if name.lower().endswith(("_flags", "_flag")):
        return Field.SIDE
    # Alpha Vantage numbers its fields, as in "5. adjusted close".
    spellings = (bare, bare[1:]) if re.match(r"\d\. ", name) else (bare,)
    return next((field for field, names in _FIELDS.items() if not names.isdisjoint(spellings)), None)


def is_among(name: str, names: frozenset[str]) -> bool:
    return _bare(name) in names


def names_dates(name: str, *, loosely: bool = False) -> bool:
    """Is this a header of dates? `loosely` also accepts words such as `month` and `time`."""
    return _bare(name) in (_CALENDAR if loosely else DATE)


@lru_cache(maxsize=8192)
def key_rank(name: str) -> int:
    """The place in KEYS of a header, or the length of KEYS."""
    return next((rank for rank, names in enumerate(KEYS) if fold(name) in names), len(KEYS))


_MONTHS = """
    january januar jänner janvier enero gennaio janeiro januari styczeń stycznia ocak январь января tammikuuta
    february februar février febrero febbraio fevereiro februari luty lutego şubat февраль февраля helmikuuta
    march märz maerz mrz mars marzo março maart mrt marts marzec marca mart март марта maaliskuuta
    april avril abril aprile kwiecień kwietnia nisan апрель апреля huhtikuuta
    may mai mayo maggio maio mei maj maja mayıs май мая toukokuuta
    june juni juin junio giugno junho czerwiec czerwca haziran июнь июня kesäkuuta
    july juli juillet julio luglio julho lipiec lipca temmuz июль июля heinäkuuta
    august août agosto augustus augusti sierpień sierpnia ağustos август августа elokuuta
    september septembre septiembre settembre setembro wrzesień września eylül сентябрь сентября syyskuuta
    october oktober octobre octubre ottobre outubro październik października ekim октябрь октября lokakuuta
    november novembre noviembre novembro listopad listopada kasım ноябрь ноября
    december dezember décembre diciembre dicembre dezembro desember grudzień grudnia aralık декабрь декабря
"""


def _month_numbers() -> dict[str, int]:
    starts: dict[str, set[int]] = {}
    for month, names in enumerate(_MONTHS.strip().splitlines(), 1):
        for name in map(fold, names.split()):
            for length in range(3, len(name) + 1):
                starts.setdefault(name[:length], set()).add(month)
    return {start: months.pop() for start, months in starts.items() if len(months) == 1}


MONTH_NUMBERS = _month_numbers()
"""By every name, and every start of three letters or more that fits one month alone."""
DATE_FILLERS = _set("""
    de del of st nd rd th er г 年 月 日 년 월 일 monday tuesday wednesday thursday friday saturday sunday
    mon tue tues wed thu thur thurs fri sat sun montag dienstag mittwoch donnerstag freitag samstag
    sonntag mo di mi do fr sa so lundi mardi mercredi jeudi vendredi samedi dimanche lun mer jeu ven
    sam dim lunes martes miércoles jueves viernes sábado domingo mié jue vie sáb dom lunedì martedì
    mercoledì giovedì venerdì
""")
