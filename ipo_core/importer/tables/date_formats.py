"""Columns of dates. The order of day and month is decided from the whole column."""

import datetime as dt
import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Ints
from ipo_core.errors import InputError, Note
from ipo_core.importer.dialect import setting
from ipo_core.importer.tables.containers import INFERRED
from ipo_core.importer.tables.grid import STORED, quote
from ipo_core.importer.tables.synonyms import DATE_FILLERS, MONTH_NUMBERS, plain
from ipo_core.market.calendar import Dates

WRITTEN = "written"
FIRST_YEAR, LAST_YEAR = 1600, 2300
_END_OF_MONTH = -1
_TIME = re.compile(
    r"(?:,? +|(?<=\d)[t:_])(\d{1,2}):\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?"
    r"(?:z|uhr|[a-z]{1,3}t|utc)? ?(?:[+-]\d\d(?::?\d\d)?)?$"
)
_YEAR_AND_PERIOD = re.compile(r"(\d{4}):([qm]?\d{1,2})")
_LATE_IN_UTC = re.compile(r"[ T]2[23]:00:00(\.0+)?(Z|\+00:?00)$")
# The year before the first of each Japanese era, as in the Ministry of Finance's files.
_ERAS = {"s": 1925, "h": 1988, "r": 2018, "昭和": 1925, "平成": 1988, "令和": 2018}
_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_EXCEL_ZERO = dt.date(1899, 12, 30)


class Stamp(NamedTuple):
    """A cell that has the shape of a date."""

    family: str
    """WRITTEN, or the kind of bare number."""
    parts: tuple[int, int, int]
    """Year, month and day; in the order of the cell if `orders` is not empty."""
    orders: tuple[str, ...] = ()


@lru_cache(maxsize=2**15)
def stamp(cell: str) -> Stamp | None:
    if not 4 <= len(cell) <= 48:
        return None
    if iso := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)", cell):
        return Stamp(WRITTEN, (int(iso[1]), int(iso[2]), int(iso[3])))
    text = _TIME.sub("", plain(cell).strip("'\"=*")).strip()
    text = re.sub(r" ?\[yr\d{4}\]$", "", text)  # the World Bank's 1960 [YR1960]
    if period := _YEAR_AND_PERIOD.fullmatch(text):
        text = f"{period[1]}-{period[2]}"
    if bare := re.fullmatch(rf"(\d+)(?:[.,](\d+)(?:{STORED})?)?", text):
        return _bare(bare[1], bare[2] or "")
    if re.search(r"[^\w\s./,'-]|^-|\d,\d{3}\b|\d\.\d+,\d|\de-?\d", text):
        return None
    tokens = re.findall(r"\d+|[^\W\d_]+", text)
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal() and token not in DATE_FILLERS]
    if not words:
        return _numeric(numbers, text)
    # "mar" is also Tuesday in French and Spanish.
    if words[-1] in MONTH_NUMBERS and words[:-1] in ([], ["mar"]):
        return _named(MONTH_NUMBERS[words[-1]], numbers, month_first=not tokens[0].isdecimal())
    return _period(words[0], numbers) if len(words) == 1 else None


def _bare(digits: str, fraction: str) -> Stamp | None:
    size, value = len(digits), int(digits)
    whole = not fraction.strip("0")
    if size == 8 and whole and 1900 <= value % 10_000 <= 2099:
        return Stamp("eight digits", (int(digits[:2]), int(digits[2:4]), int(digits[4:])), ("dmy", "mdy"))
    if size in (8, 14) and whole and 1800 <= int(digits[:4]) <= 2200:
        return Stamp("YYYYMMDD", (int(digits[:4]), int(digits[4:6]), int(digits[6:8])))
    if size == 6 and whole and 1800 <= value // 100 <= 2200:
        return Stamp("YYYYMM", (value // 100, value % 100, _END_OF_MONTH))
    if size == 4 and 1800 <= value <= 2200 and len(fraction) <= 2:
        # A spreadsheet shortens October, 1871.10, to 1871.1.
        month = 12 if whole else int(fraction.ljust(2, "0"))
        return Stamp("years" if whole else "YYYY.MM", (value, month, _END_OF_MONTH)) if month <= 12 else None
    if size == 2 and len(fraction) == 4 and 1 <= value <= 12 and 1900 <= int(fraction) <= 2100:
        return Stamp("MM.YYYY", (int(fraction), value, _END_OF_MONTH))
    if size == 5 and 10_000 <= value < 73_000:
        return Stamp("Excel serial numbers", (_EXCEL_ZERO + dt.timedelta(value)).timetuple()[:3])
    if size in (9, 10, 12, 13) and whole:
        days = value // (86_400 if size <= 10 else 86_400_000)
        return Stamp("Unix times, in UTC", (dt.date(1970, 1, 1) + dt.timedelta(days)).timetuple()[:3])
    return None


def _numeric(numbers: list[str], text: str) -> Stamp | None:
    sizes = "".join("y" if len(n) == 4 else "n" if len(n) <= 2 else "?" for n in numbers)
    values = [int(n) for n in numbers]
    if sizes in ("yn", "ny") and 1800 <= max(values) <= 2200 and 1 <= min(values) <= 12:
        return Stamp(WRITTEN, (max(values), min(values), _END_OF_MONTH))
    orders = {"ynn": (), "nny": ("dmy", "mdy"), "nnn": ("dmy", "mdy", "ymd")}.get(sizes)
    if orders is None or re.search(r"\d,\d", text):
        return None
    return Stamp(WRITTEN, (values[0], values[1], values[2]), orders)


def _named(month: int, numbers: list[str], *, month_first: bool) -> Stamp | None:
    values = [int(n) for n in numbers]
    if len(numbers) == 1 and (len(numbers[0]) == 4 or (len(numbers[0]) == 2 and month_first)):
        return Stamp(WRITTEN, (values[0], month, _END_OF_MONTH))
    if len(numbers) == 2:
        year, day = (0, 1) if len(numbers[0]) == 4 else (1, 0)
        if len(numbers[year]) in (2, 4) and len(numbers[day]) <= 2:
            return Stamp(WRITTEN, (values[year], month, values[day]))
    return None


def _period(word: str, numbers: list[str]) -> Stamp | None:
    values = [int(n) for n in numbers]
    if word in _ERAS and len(values) == 3 and max(values) < 100:
        return Stamp(WRITTEN, (_ERAS[word] + values[0], values[1], values[2]))
    if len(values) != 2 or not 1800 <= max(values) <= 2200:
        return None
    year, count = max(values), min(values)
    if word == "w" and 1 <= count <= dt.date(year, 12, 28).isocalendar().week:
        return Stamp(WRITTEN, dt.date.fromisocalendar(year, count, 5).timetuple()[:3])
    months = {"m": 1, "q": 3, "t": 3, "s": 6}.get(word)
    return Stamp(WRITTEN, (year, count * months, _END_OF_MONTH)) if months else None


def read_dates(texts: list[str], lines: Ints, order: str | None, notes: list[Note]) -> Dates:
    """The dates of different cells that all have a stamp, given in the order of the file."""
    stamps = [found for text in texts if (found := stamp(text))]

    if all(re.fullmatch(r"\d{4}:0?[1-4]", text) for text in texts) and len({text[:4] for text in texts}) > 1:
        stamps = [Stamp(WRITTEN, (found.parts[0], 3 * found.parts[1], _END_OF_MONTH)) for found in stamps]
        notes.append(Note(INFERRED, "no year has more than four periods, so they are quarters"))

    def place(at: int) -> str:
        return f"line {lines[at]}: {quote(texts[at])}"

    open_cells = [at for at, found in enumerate(stamps) if found.orders]
    orders = (
        [o for o in _ORDERS if all(o in stamps[at].orders for at in open_cells)] if open_cells else ["ymd"]
    )
    readings = {name: _under(stamps, name) for name in orders}
    fitting = {name: dates for name, dates in readings.items() if not np.isnat(dates).any()}
    if not fitting:
        best = min(readings, key=lambda name: np.isnat(readings[name]).sum())
        like = f" as {_ORDERS[best]}, the order of the other rows" if open_cells else ""
        raise InputError(f"{place(int(np.isnat(readings[best]).argmax()))} is not a date{like}. Correct it.")
    chosen = order if order in fitting else _decide(fitting, texts, place, notes)
    dates = fitting[chosen]
    _refuse_mangled(stamps, texts, dates, place)
    if order and open_cells and order != chosen:
        notes.append(Note("format", f"date_order is set to {order}, but the dates prove {chosen}"))
    form = _ORDERS[chosen] if open_cells else stamps[0].family
    ends = ", each taken as its period's last day" if stamps[0].parts[2] == _END_OF_MONTH else ""
    notes.append(
        Note(INFERRED, f"dates like {quote(texts[0])}{'' if form == WRITTEN else f' ({form})'}{ends}")
    )
    late = [at for at, text in enumerate(texts) if _LATE_IN_UTC.search(text)]
    if late:
        notes.append(Note("time_zone", f"{place(late[0])} may be midnight of the next day in local time"))
    return dates


def _under(stamps: list[Stamp], order: str) -> Dates:
    """NaT where a cell is no date in this order. Two-digit years get the century with the shortest span."""
    places = [order.index(part) for part in "ymd"]
    parts = [[s.parts[at] for at in places] if s.orders else s.parts for s in stamps]
    years, month, day = np.array(parts).T
    centuries = (
        np.where(years < 100, years + np.where(years < pivot, 2000, 1900), years) for pivot in (50, 30, 26)
    )
    years = min(centuries, key=np.ptp)
    months = ((years - 1970) * 12 + month - 1).astype("datetime64[M]")
    last = (months + 1).astype("datetime64[D]") - 1
    dates = np.where(day == _END_OF_MONTH, last, months.astype("datetime64[D]") + (day - 1))
    valid = (years >= FIRST_YEAR) & (years <= LAST_YEAR)
    valid &= (month >= 1) & (month <= 12) & (day != 0) & (dates <= last)
    return np.where(valid, dates, np.datetime64("NaT", "D"))


def _decide(
    fitting: dict[str, Dates], texts: list[str], place: Callable[[int], str], notes: list[Note]
) -> str:
    even = [name for name, dates in fitting.items() if _evenly_spaced(dates)]
    names = [name for name in fitting if name != "ymd" or name in even] or ["ymd"]
    if all(np.array_equal(fitting[name], fitting[names[0]]) for name in names):
        return names[0]
    # Up to twelve dates can be as well the first days of one month as the first day of twelve months.
    if len(even) == 1 and len(texts) > 12:
        notes.append(Note(INFERRED, f"only as {_ORDERS[even[0]]} are the dates evenly spaced"))
        return even[0]
    # No country writes the month first with dots.
    if names == ["dmy", "mdy"] and all(re.search(r"\d\. ?\d+\. ?\d", text) for text in texts):
        return "dmy"
    at = int(np.argmax(np.any([fitting[name] != fitting[names[0]] for name in names], axis=0)))
    meanings = " and ".join(f"{fitting[name][at]} as {_ORDERS[name]}" for name in names)
    raise InputError(f"{place(at)} is ambiguous: it is {meanings}. {setting('date_order', *names)}")


def _evenly_spaced(dates: Dates) -> bool:
    steps = np.diff(dates).astype(int)
    if not len(steps):
        return True
    usual = np.median(np.abs(steps))
    return in_order(dates) and usual < 100 and np.abs(steps).max() <= max(14, 3.2 * usual)


def in_order(dates: Dates) -> bool:
    steps = np.diff(dates).astype(int)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _refuse_mangled(stamps: list[Stamp], texts: list[str], dates: Dates, place: Callable[[int], str]) -> None:
    fixed = [at for at, found in enumerate(stamps) if not found.orders]
    if (
        0 < len(fixed) < len(stamps)
        and all(stamps[at].parts[2] <= 12 for at in fixed)
        and not in_order(dates)
    ):
        raise InputError(
            f"{place(fixed[0])} is written unlike other dates and is out of order: a spreadsheet has "
            "probably swapped day and month wherever it could. Use the file as it was downloaded."
        )
    yearless = [found.parts[1] for found in stamps if found.parts[0] < 32 and found.parts[2] == _END_OF_MONTH]
    if len(yearless) == len(stamps) > 1 and np.mean(np.diff(yearless) == 0) > 0.5:
        raise InputError(f"{place(0)} may be a day without a year. Write the years in full.")
