"""Tenors such as 1W and 3M."""

import re
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

_TENOR = re.compile(r"([0-9]{1,4}) ?([DWMY])")
_A_YEAR = {"D": 365, "W": 52, "M": 12}
_LONGEST_YEARS = 30


class Tenor(NamedTuple):
    length: int
    unit: str
    """`D`, `W` or `M`. A year is twelve months."""

    @classmethod
    def read(cls, text: str) -> "Tenor | None":
        """None if the text is not a tenor."""
        found = _TENOR.fullmatch(text.strip().upper().replace("SW", "1W"))
        if not found:
            return None
        tenor = cls(12 * int(found[1]), "M") if found[2] == "Y" else cls(int(found[1]), found[2])
        return tenor if 0 < tenor.years <= _LONGEST_YEARS else None

    def __str__(self) -> str:
        return f"{self.length}{self.unit}"

    @property
    def years(self) -> float:
        return self.length / _A_YEAR[self.unit]

    def after(
        self, days: NDArray[np.datetime64], times: NDArray[np.intp] | int = 1, month_ends: bool = False
    ) -> NDArray[np.datetime64]:
        """So many tenors later. A month's last day stays one, and with `month_ends` every day becomes one."""
        if self.unit != "M":
            return days + np.asarray(times * self.length * (7 if self.unit == "W" else 1), "timedelta64[D]")
        month = days.astype("datetime64[M]")
        later = month + np.asarray(times * self.length, "timedelta64[M]")
        same_day = later.astype("datetime64[D]") + (days - month.astype("datetime64[D]"))
        to_end = month_ends | (days == month_end(days)) | (same_day > month_end(later))
        return np.where(to_end, month_end(later), same_day)


def checked_tenor(text: str) -> str:
    if not Tenor.read(text):
        raise ValueError(
            f"'{text}' is not a tenor. Write it as 1W, 3M or 1Y, of at most {_LONGEST_YEARS} years"
        )
    return text.upper()


TenorText = Annotated[str, AfterValidator(checked_tenor)]


def month_end(days: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
    following = days.astype("datetime64[M]") + np.timedelta64(1, "M")
    return following.astype("datetime64[D]") - np.timedelta64(1, "D")
