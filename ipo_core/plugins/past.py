"""What a user's function may know on a date."""

import datetime as dt
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ipo_core.analysis.option_table import option_rows, option_table
from ipo_core.arrays import Floats, read_only
from ipo_core.conventions.tenors import Tenor
from ipo_core.errors import InputError
from ipo_core.ledger.weights import Weights, cash_name
from ipo_core.market.market import Market
from ipo_core.market.universe import Subset


class Past:
    """Read-only copies of the data up to and including `date`, for the assets that can be held then."""

    def __init__(self, market: Market, subset: Subset, held: Weights | None = None) -> None:
        self._whole, self._eligible, self._held = market.universe, subset.assets, held
        self._market, self._priced_on = market.select(subset), market

    @property
    def date(self) -> dt.date:
        return self._market.date

    @property
    def base(self) -> str:
        return self._whole.base

    def _by_date(self, values: Floats, names: Sequence[str]) -> pd.DataFrame:
        dates = pd.DatetimeIndex(self._market.dates[len(self._market.dates) - len(values) :], name="date")
        return pd.DataFrame(read_only(values.copy()), dates.as_unit("ns"), list(names), copy=False)

    def _by_currency(self, values: Floats) -> pd.DataFrame:
        names = self._market.universe.currencies
        return self._by_date(values[:, : len(names)], names)

    @cached_property
    def prices(self) -> pd.DataFrame:
        """Total-return levels in each asset's own currency; NaN before its first."""
        return self._by_date(self._market.prices, self._market.universe.assets)

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Simple returns in the base, unhedged, dated by the end of their period."""
        market = self._market
        levels = market.prices * market.fx[:, market.universe.currency_of]
        return self._by_date(levels[1:] / levels[:-1] - 1, market.universe.assets)

    @cached_property
    def fx(self) -> pd.DataFrame:
        """Units of the base for one unit of each currency, the base included."""
        return self._by_currency(self._market.fx)

    @cached_property
    def rates(self) -> pd.DataFrame:
        """Short rates in percent a year."""
        return self._by_currency(self._market.rates)

    def forward_rates(self, tenor: str = "1M") -> pd.DataFrame:
        """Outright rates like `fx`, as the ledger prices them: from quotes if there are any, or by parity."""
        market, count = self._market, len(self._market.universe.currencies)
        if (length := Tenor.read(tenor)) is None:
            raise InputError(f"'{tenor}' is not a tenor. Write one such as 3M.")
        rows = np.arange(len(market.dates))
        dues = market.calendar.times[rows] + market.calendar.lengths(length)[rows]
        discounts = np.multiply(*market.curves.discounts(rows, dues, count))
        return self._by_currency((market.fx + 0 * market.rates)[:, :count] * discounts / discounts[:, :1])

    @cached_property
    def ppp(self) -> pd.DataFrame:
        """Purchasing power parities like `fx`, as last published; NaN without one."""
        market, unknown = self._market, np.full(len(self._market.dates), np.nan)
        parities = np.column_stack([market.ppp.get(code, unknown) for code in market.universe.currencies])
        return self._by_currency(parities / parities[:, :1])

    @cached_property
    def volatilities(self) -> pd.DataFrame:
        """The quotes in volatility points, in columns such as `EURUSD 1M ATM`; NaN without one."""
        quotes = self._market.volatilities
        if quotes is None:
            return self._by_date(np.zeros((len(self._market.dates), 0)), ())
        return self._by_date(quotes.points, list(map(str, quotes.columns)))

    @cached_property
    def assets(self) -> pd.DataFrame:
        """`currency`, `class` and the tags, by asset."""
        universe = self._market.universe
        currencies = [universe.currencies[at] for at in universe.currency_of]
        return pd.DataFrame(
            {"currency": currencies, **universe.tags}, pd.Index(universe.assets, name="asset")
        )

    @cached_property
    def weights(self) -> pd.Series:
        """The assets and base cash before trading, as shares of their sum without the futures."""
        held = self._book()
        shown = self._eligible | (held.assets != 0)
        values = np.r_[held.assets[shown], held.cash.sum()]
        names = [*np.array(self._whole.assets)[shown].tolist(), cash_name(self._whole)]
        return pd.Series(read_only(values / held.paid_for), names, copy=False)

    @cached_property
    def forwards(self) -> pd.Series:
        """The net weight of the open forwards that are not yet due, by pair."""
        held = self._book()
        weights = read_only(held.forwards / held.invested)
        return pd.Series(weights, list(self._whole.pairs.names), copy=False)[weights != 0]

    @cached_property
    def options(self) -> pd.DataFrame:
        """The open options with their Greeks, as in the result table of that name."""
        market = self._priced_on
        return option_table(option_rows(self._book().options, market, len(market.dates) - 1), ())

    @property
    def book_was_read(self) -> bool:
        return "weights" in vars(self)

    def _book(self) -> Weights:
        if self._held is None:
            raise InputError("a generator cannot see the book, since strategies share its scenarios.")
        return self._held
