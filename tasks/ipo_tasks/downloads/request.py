"""What to fetch. A fetched market keeps its request as `fetch.yaml`, and is refreshed from that."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ipo_core.errors import InputError
from ipo_core.experiment.experiment import Experiment
from ipo_core.experiment.validation import read_settings
from ipo_core.importer.description import WholeCode
from ipo_core.market.calendar import Frequency
from ipo_core.market.checks import Finding
from ipo_core.settings import Currency, Date, Settings, one_or_more

REQUEST = "fetch.yaml"


class Country(NamedTuple):
    currency: str
    oecd: str
    french: str | None
    """Its file in French's international archive. The United States is in his factor file."""


COUNTRIES = {
    "US": Country("USD", "USA", None),
    "DE": Country("EUR", "DEU", "Germany"),
    "GB": Country("GBP", "GBR", "UK"),
    "JP": Country("JPY", "JPN", "Japan"),
    "CH": Country("CHF", "CHE", "Swtzrlnd"),
    "AU": Country("AUD", "AUS", "Austrlia"),
    "CA": Country("CAD", "CAN", "Canada"),
    "SE": Country("SEK", "SWE", "Sweden"),
    "AT": Country("EUR", "AUT", "Austria"),
    "BE": Country("EUR", "BEL", "Belgium"),
    "DK": Country("DKK", "DNK", "Denmark"),
    "ES": Country("EUR", "ESP", "Spain"),
    "FI": Country("EUR", "FIN", "Finland"),
    "FR": Country("EUR", "FRA", "France"),
    "IE": Country("EUR", "IRL", "Ireland"),
    "IT": Country("EUR", "ITA", "Italy"),
    "NL": Country("EUR", "NLD", "Nethrlnd"),
    "NO": Country("NOK", "NOR", "Norway"),
    "NZ": Country("NZD", "NZL", "NewZland"),
}
_STARTER = ["US", "DE", "GB", "JP", "CH", "AU", "CA", "SE"]


def _a_country(code: str) -> str:
    code = "GB" if code.upper() == "UK" else code.upper()
    if code not in COUNTRIES:
        raise ValueError(f"'{code}' is not offered. Choose from: {', '.join(sorted(COUNTRIES))}")
    return code


Countries = Annotated[list[Annotated[str, AfterValidator(_a_country)]], BeforeValidator(one_or_more)]


class Ticker(Settings):
    shorthand = "ticker"

    ticker: Annotated[str, Field(pattern=r"^[A-Za-z0-9^][A-Za-z0-9.^=&-]{0,30}$"), AfterValidator(str.upper)]
    """Yahoo's symbol, such as IGLT.L. It names the asset."""
    asset_class: str = Field(default="equity", alias="class")
    """The asset's class, for limits."""
    currency: WholeCode | None = None
    """The currency of what the fund holds, such as JPY for EWJ, or the one that it hedges into. Only a share
    may leave it out, and then has the currency that it is quoted in."""
    total_return: bool = False
    """Confirms that the price and the dividends that Yahoo lists hold all income, as for an accumulating fund
    or a total-return index."""


class Request(Settings):
    base: Currency
    """The base currency. It gets an exchange rate and a short rate even if no asset is in it."""
    countries: Countries = Field(default=[])
    """Each gives an equity index and a ten-year government bond. Default: eight, unless there are tickers."""
    tickers: Annotated[list[Ticker], BeforeValidator(one_or_more)] = Field(default=[])
    """Daily closes from Yahoo, with their dividends."""
    mean_yields: Countries = Field(default=[])
    """Countries whose bonds are made from monthly mean yields, which understates their risk."""
    rates: Literal["oecd", "fred", "bis"] = "oecd"
    """The first source of short rates: three-month rates from the OECD or FRED, or the BIS's policy rates.
    The others fill its gaps."""
    constant_rates: dict[WholeCode, Annotated[float, Field(gt=-100)]] = Field(default={})
    """Percent a year, for currencies that the sources lack."""
    factors: dict[str, Annotated[str, Field(pattern=r"^[\w-]+$")]] = Field(default={})
    """French's data sets by a prefix for their columns, such as `{US: F-F_Research_Data_Factors}`."""
    frequency: Frequency | None = None
    """Default: monthly with countries, else daily."""
    start: Date = dt.date(1999, 1, 1)
    """The first date to ask for. The ECB's rates begin in 1999."""
    accept: Annotated[list[Finding], BeforeValidator(one_or_more)] = Field(default=[])
    """Findings of the data checks that do not stop a refresh."""

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.countries_in_force and self.frequency in ("daily", "weekly"):
            raise ValueError("The countries' series are monthly. Give tickers alone, or remove `frequency`")
        return self

    @property
    def countries_in_force(self) -> list[str]:
        return list(dict.fromkeys(self.countries or ([] if self.tickers else _STARTER)))

    @property
    def frequency_in_force(self) -> Frequency:
        return self.frequency or ("monthly" if self.countries_in_force else "daily")

    def to_dict(self) -> dict[str, Any]:
        given = self.model_dump(mode="json", by_alias=True, exclude_none=True)
        return given | {"countries": self.countries_in_force}

    def repeats(self, stored: "Request") -> bool:
        """Whether it asks for the stored market again. What it leaves open is as stored."""
        own, other = self.to_dict(), stored.to_dict()
        return all(own.get(key) == other.get(key) for key in {"countries", "tickers", *self.model_fields_set})


def stored_request(folder: Path) -> Request:
    if not (folder / REQUEST).exists():
        raise InputError(
            f"{folder} has no {REQUEST}, so there is nothing to refresh. Make a market with "
            "`ipo data fetch --base EUR`, or your own base."
        )
    return read_settings(Request, folder / REQUEST)


def fetched_folder(experiment: Experiment) -> Path:
    if experiment.data.path is None:
        raise InputError("the experiment has no market folder to refresh. Give it `data.path`.")
    return experiment.data.path
