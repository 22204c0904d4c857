"""Checks a market's tables and puts them on one calendar."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats, read_only
from ipo_core.errors import InputError, Note, nearest
from ipo_core.market.alignment import (
    carried_index,
    carried_notes,
    carried_rates,
    misaligned,
    on_closing_dates,
)
from ipo_core.market.assets import name_key, universe_of
from ipo_core.market.calendar import Calendar, Dates, frequency_of
from ipo_core.market.currencies import Quote, currency_unit, pair_named, prices_in
from ipo_core.market.curves import Basis, Curves
from ipo_core.market.digest import with_digest
from ipo_core.market.extent import Extent, extent_of
from ipo_core.market.forward_quotes import NOTE_KINDS, quoted_basis
from ipo_core.market.frames import Series, checked_series, listed
from ipo_core.market.market import Market
from ipo_core.market.observed import STALE_AFTER
from ipo_core.market.ppp import parities
from ipo_core.market.prices import LEVELS_REMEDY, filled_prices
from ipo_core.market.private import with_proxies
from ipo_core.market.universe import Universe
from ipo_core.market.volatility.quotes import doubts, volatility_quotes
from ipo_core.market.volatility.settings import Quoting
from ipo_core.market.volatility.surfaces import Surfaces
from ipo_core.market.yields import YieldCurve, wrong_units, yield_curves

TABLES = (
    *("prices", "assets", "rates", "fx", "factors", "benchmark"),
    *("forwards", "traded_values", "yields", "volatilities", "ppp"),
)


def build_market(
    prices: pd.DataFrame,
    assets: pd.DataFrame,
    rates: pd.DataFrame,
    fx: pd.DataFrame | None = None,
    *,
    base: str | None,
    factors: pd.DataFrame | None = None,
    benchmark: pd.DataFrame | None = None,
    forwards: pd.DataFrame | None = None,
    traded_values: pd.DataFrame | None = None,
    yields: pd.DataFrame | None = None,
    volatilities: pd.DataFrame | None = None,
    ppp: pd.DataFrame | None = None,
    stale_after: int | None = None,
    source: str = "the market",
    synthetic: bool = False,
    files: Mapping[str, str] | None = None,
) -> Market:
    """A Market from tables shaped like a market folder's files. They are copied, never changed.

    Dates are the index or a column named `date`. `prices` holds total-return levels in each asset's own
    currency, `rates` percent a year, and `fx` US dollars for one unit, or pairs such as USDJPY or EURGBP.
    `forwards` holds outright rates, in columns such as `EURUSD 3M`, and `traded_values` the value of each
    asset that trades on a day, in its own currency. `yields` holds continuously compounded zero rates in
    percent, in columns such as `GBP 10Y`, and `volatilities` points, in columns such as `EURUSD 1M ATM`.
    `ppp` holds purchasing power parities, in columns like those of `fx`.
    A `base` of None is the first asset's currency. `source` and `files` name the tables in messages.
    """
    where = {name: f"{source}, {name}" for name in TABLES} | dict(files or {})
    short = {name: PurePath(files[name]).name if files and name in files else name for name in TABLES}
    if stale_after is not None and stale_after < 0:
        raise InputError(f"stale_after is {stale_after}. Give a number of periods, 0 or more.")
    levels = checked_series(prices, where["prices"])
    dates = levels.dates
    try:
        calendar = Calendar(read_only(dates), frequency_of(dates))
    except InputError as error:
        raise InputError(f"{levels.where}: {error}") from None
    universe, notes = universe_of(assets, levels.names, base and _base(base), where["assets"], levels.where)
    held = set(map(name_key, universe.assets))
    levels = levels.select([at for at, name in enumerate(levels.names) if name_key(name) in held])
    stale_after = STALE_AFTER[calendar.frequency] if stale_after is None else stale_after
    levels, valuations, private = with_proxies(levels, universe, where["assets"])
    filled = filled_prices(levels, universe, stale_after, short["prices"])
    notes += [*private, *filled.notes]

    suspects: dict[Note, Extent] = {}

    def aligned(table: pd.DataFrame, name: str) -> Series:
        series, moved = on_closing_dates(checked_series(table, where[name]), dates, short[name])
        notes.extend(moved)
        return series

    exchange = None if fx is None or np.shape(fx)[1:] == (0,) else aligned(fx, "fx")
    unread = [name for name in exchange.names if not pair_named(name)] if exchange else []
    if exchange and unread:
        exchange = exchange.select([at for at, name in enumerate(exchange.names) if name not in unread])
        text = (
            f"{short['fx']}: columns that are neither a currency nor a pair are left out: {listed(unread)}."
        )
        notes.append(Note("not_listed", text))
    spots = _spots(exchange, unread, universe, dates, where["fx"])
    fx_quoted = ~np.isnan(_table(_spots(exchange, unread, universe, dates, where["fx"], Series.observed)))
    short_rates = aligned(rates, "rates")
    percent, used = _rates(short_rates, tuple(spots), universe, dates)
    quote_dates = {
        ("rates", short_rates.names[at].upper()): short_rates.quote_dates(at, dates) for at in used
    }
    if exchange:
        legs = [set(pair_named(name) or ()) - {"USD"} for name in exchange.names]
        for code in set().union(*legs):
            each = [exchange.quote_dates(at, dates) for at, pair in enumerate(legs) if code in pair]
            quote_dates["fx", code] = np.minimum.reduce(each)
        quoting = [at for at, pair in enumerate(legs) if not pair.isdisjoint(universe.currencies)]
        notes += carried_notes(exchange, quoting, dates, short["fx"])
        columns = {at: extent_of(fx=pair) for at, pair in enumerate(legs) if pair}
        suspects |= misaligned(exchange, columns, dates, short["fx"])
    notes += carried_notes(short_rates, used, dates, short["rates"])
    for at, column in enumerate(used):
        suspects |= carried_rates(short_rates, column, dates, fx_quoted[:, at], short["rates"])
    benchmarks, observed = {}, {}
    if benchmark is not None:
        indices = aligned(benchmark, "benchmark")
        indices.require_positive("an index level", LEVELS_REMEDY)
        benchmarks = {name: read_only(indices.known(at, dates)) for at, name in enumerate(indices.names)}
        observed = {name: ~np.isnan(indices.observed(at, dates)) for at, name in enumerate(indices.names)}
        notes += carried_notes(indices, range(len(benchmarks)), dates, short["benchmark"])
        columns = {at: extent_of(benchmark=[name]) for at, name in enumerate(indices.names)}
        suspects |= misaligned(indices, columns, dates, short["benchmark"])
        for column in columns:
            suspects |= carried_index(indices, column, dates, short["benchmark"])
    traded = None
    if traded_values is not None:
        table = aligned(traded_values, "traded_values")
        traded, gaps = _traded_values(table, universe, dates, short["traded_values"])
        notes += gaps
    zero_rates: dict[str, YieldCurve] = {}
    if yields is not None:
        table = aligned(yields, "yields")
        zero_rates, left_out = yield_curves(table, dates, short["yields"])
        notes += left_out
        for kind, code, evidence in wrong_units(table):
            message = f"{short['yields']}: {evidence}. Write percent a year, such as 4.2."
            suspects[Note(kind, message)] = extent_of(yields=[code])
    quotes = None
    if volatilities is not None:
        quotes, left_out = volatility_quotes(
            aligned(volatilities, "volatilities"), dates, short["volatilities"]
        )
        notes += left_out
        suspects |= doubts(quotes, dates, spots, short["volatilities"]) if quotes else {}
    purchasing_power: dict[str, Floats] = {}
    if ppp is not None:
        purchasing_power, left_out = parities(aligned(ppp, "ppp"), dates, short["ppp"])
        notes += left_out
    factor_returns = None if factors is None else aligned(factors, "factors")
    curves = Curves(calendar, _table(spots), percent / 100 / calendar.time_a_year)
    if forwards is not None:
        outrights = aligned(forwards, "forwards")
        # A quote needs the spot rate of its own date, which may be a Friday where the prices have a Sunday.
        exchange = exchange and on_closing_dates(exchange, outrights.dates, short["fx"])[0]
        then = _table(_spots(exchange, unread, universe, outrights.dates, where["fx"]))
        basis, found = quoted_basis(outrights, exchange, tuple(spots), curves, then, short["forwards"])
        curves, suspects = replace(curves, basis=basis), suspects | found
    market = Market(
        universe=universe,
        dates=calendar.dates,
        prices=filled.prices,
        quoted=filled.quoted,
        currencies=tuple(spots),
        fx=curves.spot,
        fx_quoted=read_only(fx_quoted),
        rates=read_only(percent),
        curves=curves_of(calendar, curves.spot, percent, curves.basis),
        benchmarks=benchmarks,
        factor_returns=factor_returns,
        stale_after=stale_after,
        source=source,
        digest="",
        synthetic=synthetic or set(universe.tags.get("caveat", ())) == {"synthetic"},
        notes=(*notes, *suspects),
        quote_dates=quote_dates,
        lost=filled.lost,
        suspects=suspects,
        benchmarks_quoted=observed,
        traded_values=traded,
        yields=zero_rates,
        volatilities=quotes,
        valuations=valuations,
        ppp=purchasing_power,
    )
    return quoted_as(market, Quoting())


def quoted_as(market: Market, settings: Quoting) -> Market:
    """The market with the surfaces that its volatilities have under these settings."""
    surfaces, held = None, len(market.universe.currencies)
    if market.volatilities or settings.volatility_model:
        surfaces = Surfaces(market.volatilities, settings, market.curves, market.fx, market.currencies, held)
    return with_digest(replace(market, surfaces=surfaces))


def at_parity(market: Market) -> Market:
    """The market without its forward quotes."""
    notes = tuple(note for note in market.notes if note.kind not in NOTE_KINDS)
    market = replace(market, curves=replace(market.curves, basis=None), notes=notes)
    return quoted_as(market, market.surfaces.settings if market.surfaces else Quoting())


def curves_of(calendar: Calendar, fx: Floats, rates: Floats, basis: Basis | None) -> Curves:
    """From a Market's series. A currency that has not begun is worth 1 and earns nothing."""
    spot, interest = np.nan_to_num(fx, nan=1.0), np.nan_to_num(rates / 100 / calendar.time_a_year)
    return Curves(calendar, read_only(spot), read_only(interest), basis)


def _base(code: str) -> str:
    try:
        return currency_unit(code)[0]
    except InputError as error:
        raise InputError(f"base: {error}") from None


def _table(columns: dict[str, Floats]) -> Floats:
    return read_only(np.column_stack(list(columns.values())))


def _spots(
    series: Series | None,
    unread: list[str],
    universe: Universe,
    dates: Dates,
    where: str,
    values: Callable[[Series, int, Dates], Floats] = Series.known,
) -> dict[str, Floats]:
    """Units of the base for one unit: the universe's currencies, then any others that are quoted."""
    base = universe.base
    if series is None:
        if len(universe.currencies) > 1:
            raise InputError(
                f"{where}: this is missing, but the base is {base} and there are assets in "
                f"{', '.join(universe.currencies[1:])}. Add their exchange rates, or correct the currencies."
            )
        return {base: np.ones(len(dates))}
    series.require_positive("an exchange rate", "Correct it, or leave the cell empty.")
    quotes = []
    for at, name in enumerate(series.names):
        pair = pair_named(name)
        assert pair
        if pair[0] != pair[1]:
            quotes.append(Quote(name, *pair, values(series, at, dates)))
        elif (np.abs(series.values[:, at] - 1) > 1e-9).any():
            raise InputError(
                f"{where}: the column '{name}' is not 1 throughout, so these are not dollars for one unit. "
                "If they are per euro, name the columns EURUSD, EURJPY and so on, or use `ipo data import`."
            )
    known = dict.fromkeys(code for quote in quotes for code in (quote.currency, quote.price_in))
    try:
        prices = prices_in("USD", quotes, len(dates))
        prices = prices if base in prices else prices_in(base, quotes, len(dates))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    for at, name in enumerate(universe.currencies):
        if len(universe.currencies) > 1 and (name not in prices or name not in known):
            holder = (
                f"the currency of {universe.assets[np.argmax(universe.priced_in[at] + universe.split[at])]}"
                if at
                else "the base"
            )
            for column in sorted(unread, key=lambda column: name not in column.upper()):
                raise InputError(
                    f"{where}: there is no exchange rate for {name}, {holder}, and the column '{column}' is "
                    "neither a currency nor a pair. Name a column like EUR, for dollars a euro, or like "
                    "USDJPY, for yen a dollar."
                )
            raise InputError(
                f"{where}: there is no exchange rate for {name}, {holder}. "
                f"{nearest(name, known) if name not in known else f'Nothing links it to {base}.'} "
                "Correct the currency, or add a column."
            )
    spots = {name: prices[name] / prices[base] for name in dict.fromkeys([*universe.currencies, *prices])}
    return spots | {base: np.ones(len(dates))}


def _rates(
    series: Series, currencies: tuple[str, ...], universe: Universe, dates: Dates
) -> tuple[Floats, list[int]]:
    """(dates, currencies) in percent a year, and the columns that the universe uses."""
    columns = {name.upper(): at for at, name in enumerate(series.names)}
    for name in universe.currencies:
        if name not in columns:
            raise InputError(
                f"{series.where}: there is no interest rate for {name}. {nearest(name, columns)} "
                "Correct the currency, or add a column in percent a year."
            )
    used = [columns[name] for name in universe.currencies]
    for row, at in np.argwhere(series.values[:, used] <= -100)[:1]:
        raise InputError(
            f"{series.where}, {series.dates[row]}, column '{universe.currencies[at]}': a rate of "
            f"{series.values[row, used[at]]:g}% is not possible. If it marks a missing value, leave the cell "
            "empty."
        )
    missing = np.full(len(dates), np.nan)
    return np.column_stack(
        [series.known(columns[c], dates) if c in columns else missing for c in currencies]
    ), used


def _traded_values(series: Series, universe: Universe, dates: Dates, file: str) -> tuple[Floats, list[Note]]:
    """(dates, assets). A day without trades says nothing of what can be traded, so it counts as a gap."""
    places = {name_key(name): at for at, name in enumerate(universe.assets)}
    series = series.select([at for at, name in enumerate(series.names) if name_key(name) in places])
    series = replace(series, values=np.where(series.values == 0, np.nan, series.values))
    series.require_positive("a traded value", "Correct it, or leave the cell empty.")
    values = np.full((len(dates), len(universe.assets)), np.nan)
    for column, name in enumerate(series.names):
        values[:, places[name_key(name)]] = series.known(column, dates)
    return read_only(values), carried_notes(series, range(len(series.names)), dates, file)
