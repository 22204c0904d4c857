"""The description that `ipo data import` reads."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ipo_core.conventions.currencies import pip_of
from ipo_core.conventions.tenors import TenorText
from ipo_core.importer.dialect import Dialect
from ipo_core.market.calendar import Frequency
from ipo_core.market.currencies import currency_unit, pair_named
from ipo_core.settings import Positive, Settings, Share, UserPath, one_or_more


def _code(code: str) -> str:
    currency, units = currency_unit(code)
    return currency if units == 1 else code


def _pair(name: str) -> str:
    pair = pair_named(name)
    if pair is None or len(name) == 3 or pair[0] == pair[1]:
        raise ValueError(
            f"'{name}' is not a pair. Write USDJPY for yen a dollar, or EURUSD for dollars a euro"
        )
    return "".join(pair)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, dict) else one_or_more(value)


Code = Annotated[str, AfterValidator(_code)]
WholeCode = Annotated[str, AfterValidator(lambda code: currency_unit(code)[0])]


class Source(Settings):
    file: UserPath
    """The file, relative to the description."""
    format: Dialect | None = None
    """Decides a file that can be read in two ways."""
    dated: Literal["start", "exact"] | None = None
    """`start` says that rows are dated at the start of their period but tell of its end. `exact` keeps their
    dates. Default: inferred."""


class Column(Source):
    column: str | None = None
    """The column to take. Default: the one with the series' name, else the file's main column."""


class Levels(Column):
    name: Annotated[str, Field(min_length=1)]
    """The series' name in the market."""
    values: Literal["levels", "returns", "percent_returns", "log_returns"] = "levels"
    """What the numbers are. Returns are compounded into levels."""
    plus: str | None = None
    """A column that is added to returns, such as the risk-free rate to excess returns."""
    total_return: bool = False
    """Confirms that an adjusted close holds all income, although it hardly differs from the file's close."""

    @model_validator(mode="after")
    def _plus_needs_returns(self) -> Self:
        if self.plus and self.values == "levels":
            raise ValueError("`plus` adds to returns. Set `values`, or remove it")
        return self


class Asset(Levels):
    currency: Code
    """The asset's own currency; GBp for prices in pence."""
    asset_class: str = Field(alias="class")
    """The asset's class, such as `equity`."""
    instrument: Literal["future"] | None = None
    """`future` for a rolled series, whose returns are excess returns."""
    multiplier: Positive | None = None
    """A future's notional over its quoted price. Orders need it."""
    quoted_in: Code | None = None
    """The currency of the file's numbers, if it is not the asset's own, as with an index in dollars."""
    cost: Share | None = None
    """The asset's own rate on value traded."""
    tags: dict[str, str] = Field(default={})
    """Further columns of assets.csv, such as `{country: FR}`."""


class Exchange(Column):
    pair: Annotated[str, AfterValidator(_pair)] | None = None
    """USDJPY is yen for a dollar."""
    per: WholeCode | None = None
    """Every column is a currency, in units for one of this one. The ECB's are per EUR."""
    units: Positive = 1
    """How many of the pair's first currency the price is for, as in francs for 100 yen. For a `pair`, the
    default is what the file says, as in `UNIT_MULT` or `100 JPY`."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.pair is None) == (self.per is None):
            raise ValueError("Give either `pair`, such as USDJPY, or `per`, such as EUR")
        if self.per and self.column:
            raise ValueError("`per` takes every column. For one column, give `pair`")
        return self


class Rate(Column):
    currency: WholeCode
    """The rate's currency."""
    unit: Literal["percent", "decimal", "basis_points"] = "percent"
    """The unit of the rate a year."""
    day_count: Literal["ACT/365", "ACT/360", "BUS/252"] = "ACT/365"
    """ACT/360 rates are multiplied by 365/360. Money-market rates in dollars, euros and francs are usually
    ACT/360. BUS/252 rates, such as Brazil's, compound daily."""


class Forward(Column):
    pair: Annotated[str, AfterValidator(_pair)]
    """The pair, such as EURUSD."""
    tenor: TenorText
    """The forward's length, such as 3M."""
    values: Literal["points", "outright"]
    """Whether the file has forward points or outright rates."""
    pip: Positive | None = None
    """The size of one point. Default: 0.01 for a price in yen, and 0.0001 in the other major currencies."""
    spot: str | None = None
    """The column of the same file with the spot rate that goes with each quote. Default: that of `fx`."""

    @model_validator(mode="after")
    def _a_pip_for_points(self) -> Self:
        if self.values == "outright" and self.pip:
            raise ValueError("`pip` is the size of a point. Set `values: points`, or remove it")
        if self.values == "points" and not (self.pip or pip_of(self.pair)):
            raise ValueError(f"Providers differ on the size of a point in {self.pair}. Give it as `pip`")
        return self


class Yields(Column):
    currency: WholeCode | None = None
    """The curve's currency, unless the columns name it, as in `GBP 10Y`."""
    tenor: str | None = None
    """Of the one `column` to take, such as 10Y. Default: every column that is named by its tenor."""
    unit: Literal["percent", "decimal", "basis_points"] = "percent"
    """The unit of the rates a year. They must be zero rates, and not par yields."""
    compounding: Literal["continuous", "annual", "semiannual"] = "continuous"
    """That of the file's rates."""

    @model_validator(mode="after")
    def _a_tenor_for_a_column(self) -> Self:
        if self.column and not self.tenor:
            raise ValueError("A `column` needs its `tenor`, such as 10Y")
        return self


class Volatilities(Column):
    pair: Annotated[str, AfterValidator(_pair)] | None = None
    """The pair, unless the columns name it, as in `EURUSD 1M ATM` or `EURUSD25R1M Curncy`."""
    tenor: TenorText | None = None
    """The same for the tenor."""
    quote: str | None = None
    """What the one `column` to take is, such as `1M RR25`. Default: every column that is named as a quote."""
    unit: Literal["points", "decimal"] = "points"
    """A volatility of 7.5% is 7.5 in points, and 0.075 as a decimal."""
    risk_reversals: Literal["call_less_put", "put_less_call"] = "call_less_put"
    """The sign of the file's, where a call buys the pair's first currency."""

    @model_validator(mode="after")
    def _a_quote_for_a_column(self) -> Self:
        if self.column and not self.quote:
            raise ValueError("A `column` needs its `quote`, such as EURUSD 1M ATM")
        return self


class Factors(Source):
    unit: Literal["percent", "decimal"]
    """The unit of the returns."""
    prefix: str = ""
    """Put before each column's name, such as US_."""


class Description(Settings):
    """Which file is what."""

    frequency: Frequency | None = None
    """The market's calendar. Default, and the highest allowed: the lowest among the assets' files."""
    start: dt.date | None = None
    """The market's first date. Default: the first with a price, an exchange rate and an interest rate."""
    end: dt.date | None = None
    """Its last date. Default: the last with prices and all rates, if that is within a year of the prices'
    end. A later one carries the last interest rates on."""
    assets: Annotated[list[Asset], Field(min_length=1), BeforeValidator(_listed)]
    """The assets' prices or returns."""
    fx: Annotated[list[Exchange], BeforeValidator(_listed)] = Field(default=[])
    """The exchange rates. A file must be as frequent as the market, unless it is a peg."""
    rates: Annotated[list[Rate], BeforeValidator(_listed)] = Field(default=[])
    """The short interest rates."""
    constant_rates: dict[WholeCode, Annotated[float, Field(gt=-100)]] = Field(default={})
    """Percent a year, for currencies without a file."""
    forwards: Annotated[list[Forward], BeforeValidator(_listed)] = Field(default=[])
    """Quoted forward rates. Each quote is moved onto the market's spot as a ratio."""
    yields: Annotated[list[Yields], BeforeValidator(_listed)] = Field(default=[])
    """Yield curves, for liabilities and projections."""
    volatilities: Annotated[list[Volatilities], BeforeValidator(_listed)] = Field(default=[])
    """Brokers' quotes for currency options."""
    factors: Annotated[list[Factors], BeforeValidator(_listed)] = Field(default=[])
    """Factor returns. Every column is taken, and `Mkt-RF` is named `MKT_RF`."""
    benchmark: Annotated[list[Levels], BeforeValidator(_listed)] = Field(default=[])
    """Indices, for a benchmark or liabilities."""
