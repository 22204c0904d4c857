"""Looks for signs of wrong data in a market. What is surely wrong stops a study, and a doubt is a note."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Literal, get_args

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError, Note, some
from ipo_core.market.calendar import USUAL_YEAR, Dates
from ipo_core.market.frames import MISSING_CODES, listed
from ipo_core.market.market import Market
from ipo_core.market.reading.ecb import ecb_rates
from ipo_core.market.universe import Subset

Finding = Literal[
    "unit_change",
    "fx_inverted",
    "fx_scale",
    "missing_code",
    "rates_in_decimals",
    "factors_in_percent",
    "forward_inverted",
    "forward_scale",
    "forward_rate",
    "order_size",
    "short_holding",
]
STOPS: tuple[str, ...] = get_args(Finding)

_MESSAGES = {
    "unit_change": "Values jump by a power of ten, as from pence to pounds or in a split: {}. "
    "Put each series in one unit, and use adjusted closes.",
    "fx_inverted": "Exchange rates are inverted: their inverse follows the ECB's. {}. "
    "A column named JPY holds dollars for a yen; name it USDJPY if it holds yen for a dollar.",
    "fx_scale": "Exchange rates are a power of ten from the ECB's: {}. Give the price of one unit. For a "
    "price of 100 units, `ipo data import` takes `units: 100`.",
    "missing_code": "Values look like codes for a missing one: {}. Leave those cells empty.",
    "rates_in_decimals": "Interest rates are decimals: {}. Write percent a year, 5.2 rather than 0.052.",
    "factors_in_percent": "Factor returns are in percent: {}. Write decimals, 0.012 rather than 1.2.",
    "caveat": "The list of assets warns of {}.",
    "calendar_gap": "Dates are missing from the prices, and each step counts as one return: {}.",
    "calendar_crowded": "Some dates are much closer than the others, and each step counts as one period: {}.",
    "no_prices": "Assets without any price are never held: {}.",
    "late_start": "Assets or currencies start late, and are eligible once they have enough history: {}.",
    "prices_stop": "Prices stop for longer than stale_after, so a backtest sells at the last price: {}.",
    "fx_stops": "Exchange rates stop for longer than stale_after. A backtest then leaves that currency, with "
    "its assets and forwards, at the last rate: {}.",
    "stale_run": "Values repeat, as if stale: {}.",
    "split": "Prices jump like a split that was not adjusted: {}. Use adjusted closes.",
    "jump": "Values jump far beyond their usual moves: {}.",
    "fx_maybe_inverted": "Exchange rates look inverted: {}. A column named JPY holds dollars for a yen.",
    "fx_far": "Exchange rates are far from the ECB's: {}.",
    "rates_small": "Interest rates look like decimals: {}. They are read as percent a year.",
    "rates_large": "Interest rates look like basis points: {}. They are read as percent a year.",
}
_STALE_RUN = {"daily": 10, "weekly": 5, "monthly": 4, "quarterly": 3}
_LONGEST_STEP = {"daily": 11, "weekly": 12, "monthly": 45, "quarterly": 135}
_TENFOLD = np.log(10)
_CODES = (*MISSING_CODES, *(round(code / 100, 8) for code in MISSING_CODES))
_SPLITS = np.log([2, 3, 4, 5, 7, 20])
# Years in which these currencies' short rates were above 1.5%, and years in which they were below 1%.
_HIGH_AND_LOW_YEARS = {
    "USD": ((*range(1970, 2001), 2006, 2007, 2019, 2023, 2024), (*range(2010, 2016), 2021)),
    "EUR": ((*range(1970, 2009), 2023, 2024), tuple(range(2013, 2022))),
    "GBP": ((*range(1970, 2009), 2023, 2024), tuple(range(2013, 2022))),
}

_Found = Iterator[tuple[str, str]]


def check_market(
    market: Market, accept: Collection[str] = (), used: Subset | None = None
) -> tuple[Note, ...]:
    """The market's own notes and the findings.

    A `Finding` raises InputError, unless it is in `accept` or is only about series that are not `used`.
    """
    found = (*market.notes, *findings(market))
    stops = [note for note in found if note.kind in STOPS and note.kind not in accept]
    if stops and used:
        inside = tuple(at for at in used.currencies if at < len(market.universe.currencies))
        names = [market.currencies[at] for at in used.currencies]
        relevant = [
            note for note in market.notes if {*names, "USD"}.issuperset(market.suspects.get(note, ()))
        ]
        relevant += findings(market.select(Subset(used.assets, inside)), names)
        stops = [note for note in relevant if note.kind in STOPS and note.kind not in accept]
    if stops:
        kinds = ", ".join(dict.fromkeys(note.kind for note in stops))
        lines = [f"{market.source}: {note.message}" for note in stops]
        raise InputError(
            "\n".join([*lines, f"If the data are right, set data.accept: [{kinds}] (or --accept)."])
        )
    return found


def findings(market: Market, currencies: Collection[str] | None = None) -> tuple[Note, ...]:
    """One note for each kind of finding, the gravest first. It checks these `currencies`, or all."""
    items, names = defaultdict(list), currencies or market.currencies
    for check in (
        _caveats(market),
        _calendar(market),
        _prices(market),
        _exchange_rates(market, names),
        _interest_rates(market),
        _factors(market),
    ):
        for kind, item in check:
            items[kind].append(item)
    return tuple(
        Note(kind, text.format(listed(items[kind]))) for kind, text in _MESSAGES.items() if kind in items
    )


def _caveats(market: Market) -> _Found:
    """What the tag `caveat` says of an asset's data goes into every result."""
    assets = defaultdict(list)
    for name, caveat in zip(market.universe.assets, market.universe.tags.get("caveat", ()), strict=False):
        assets[caveat].append(name)
    yield from (
        ("caveat", f"{some(names)}: {caveat}")
        for caveat, names in assets.items()
        if caveat and not market.synthetic
    )


def _calendar(market: Market) -> _Found:
    dates, frequency = market.dates, market.frequency
    steps = np.diff(dates).astype(int)
    for kind, odd in (
        ("calendar_gap", steps > _LONGEST_STEP[frequency]),
        ("calendar_crowded", steps < 182 // USUAL_YEAR[frequency]),
    ):
        yield from ((kind, f"{dates[row]} to {dates[row + 1]}") for row in np.flatnonzero(odd))


def _spans(name: str, rows: Ints, market: Market, stopped: str) -> _Found:
    """From the rows on which a series was observed."""
    if rows[0] > market.stale_after:
        yield "late_start", f"{name} on {market.dates[rows[0]]}"
    for row in rows[np.diff(rows, append=len(market.dates)) > market.stale_after + 1][: bool(stopped)]:
        yield stopped, f"{name} after {market.dates[row]}"


def _prices(market: Market) -> _Found:
    for at, name in enumerate(market.universe.assets):
        rows = np.flatnonzero(market.quoted[:, at])
        if not len(rows):
            yield "no_prices", name
            continue
        rows = rows[:-1] if name in market.lost else rows
        yield from _spans(name, rows, market, "" if name in market.lost else "prices_stop")
        yield from _moves(name, market.prices[rows, at], rows, market, is_asset=True)
    for name, levels in market.benchmarks.items():
        rows = np.flatnonzero(~np.isnan(levels))
        yield from _moves(f"the benchmark {name}", levels[rows], rows, market, is_asset=False)


def _moves(name: str, levels: Floats, rows: Ints, market: Market, *, is_asset: bool) -> _Found:
    """Stale runs and jumps in one series of levels, which stand on `rows` of the calendar."""
    moves = np.diff(np.log(levels))
    moving = np.flatnonzero(moves)
    runs = np.diff(moving, prepend=-1, append=len(moves))
    if runs.max() >= _STALE_RUN[market.frequency] and (len(moving) or is_asset):
        start = rows[np.r_[-1, moving][runs.argmax()] + 1]
        yield "stale_run", f"{name} {runs.max()} times from {market.dates[start]}"
    sizes = np.abs(moves)
    large = np.flatnonzero(sizes > 0.35)
    # The median size of a normal move is 0.67 deviations, so this is 7 of them.
    for at in large[sizes[large] > 10 * np.median(sizes)] if len(large) else ():
        item = f"{name} from {levels[at]:.6g} to {levels[at + 1]:.6g} on {market.dates[rows[at + 1]]}"
        # A last price of a hundredth of the one before may be a bankruptcy.
        collapse = is_asset and moves[at] < 0 and not moves[at + 1 :].any()
        zeros, near = round(sizes[at] / _TENFOLD), 0.04 + 2 * np.median(sizes)
        if zeros and abs(sizes[at] - zeros * _TENFOLD) < max(near, 0.2 * (zeros > 1)) and not collapse:
            yield "unit_change", item
        else:
            yield "split" if is_asset and np.abs(sizes[at] - _SPLITS).min() < near else "jump", item


def _exchange_rates(market: Market, names: Collection[str]) -> _Found:
    anchor = "USD" if "USD" in market.currencies else market.universe.base
    for name in names:
        at = market.currencies.index(name)
        if 0 < at < len(market.universe.currencies):
            observed = np.flatnonzero(market.fx_quoted[:, at] & ~np.isnan(market.rates[:, at]))
            yield from (
                _spans(name, observed, market, "fx_stops")
                if len(observed)
                else [("no_prices", f"all in {name}")]
            )
        if name == anchor or len(names) == 1:
            continue
        spot = market.fx[:, at] / market.fx[:, market.currencies.index(anchor)]
        rows = np.flatnonzero(~np.isnan(spot))
        if len(rows):
            yield from _moves(f"the exchange rate of {name}", spot[rows], rows, market, is_asset=False)
        if len(rows) and not market.synthetic:
            yield from _against_ecb(name, anchor, np.log(spot[rows]), market.dates[rows])


def _against_ecb(name: str, anchor: str, logs: Floats, dates: Dates) -> _Found:
    ecb = ecb_rates()
    if name not in ecb.names or anchor not in ecb.names:
        return
    history = np.log(ecb.values[:, ecb.names.index(anchor)] / ecb.values[:, ecb.names.index(name)])
    rows = np.searchsorted(ecb.dates, dates, "right") - 1
    shared = (rows >= 0) & (dates - ecb.dates[rows] < np.timedelta64(7, "D")) & ~np.isnan(history[rows])
    if not shared.any():
        # On other dates, only the order of magnitude can be compared.
        usual = np.nanmedian(history) if not np.isnan(history).all() else 0.0
        if abs(usual) > 1 and abs(np.median(logs) + usual) < 1.2 < abs(np.median(logs) - usual):
            yield (
                "fx_maybe_inverted",
                f"{name} is {np.exp(logs[-1]):.5g} {anchor}, but usually {np.exp(usual):.2g}",
            )
        return
    own, theirs, dates = logs[shared], history[rows[shared]], dates[shared]
    apart, apart_inverted = np.abs(own - theirs), np.abs(own + theirs)
    worst = int(apart.argmax())
    rate, reference = np.exp([own[worst], theirs[worst]])
    item = f"{name} is {rate:.5g} {anchor} on {dates[worst]}, the ECB's {reference:.5g}"
    error, error_inverted = np.median(apart), np.median(apart_inverted)
    # An invented rate may lie near the inverse by chance, but it does not move with it.
    varies = len(own) >= 6 and own.std() > 1e-9 and theirs.std() > 1e-9
    together = np.corrcoef(own, theirs)[0, 1] if varies else 0.0
    if error_inverted < 0.02 and error > 4 * error_inverted and (together < -0.9 or error > 1):
        yield "fx_inverted", item
    elif error > 0.1 and (_is_scaled(own - theirs, together) or _is_scaled(own + theirs, -together)):
        yield "fx_scale", item
    elif error > 0.1 and error_inverted < error / 4:
        yield "fx_maybe_inverted", item
    elif error > 0.03 or apart[worst] > 0.15:
        yield "fx_far", item


def _is_scaled(gaps: Floats, correlation: float) -> bool:
    """Whether gaps in logarithms are those of a wrong number of zeros. Moving together allows wider ones."""
    zeros = round(float(np.median(gaps)) / _TENFOLD)
    return bool(zeros and np.median(np.abs(gaps - zeros * _TENFOLD)) < (0.1 if correlation > 0.9 else 0.03))


def _interest_rates(market: Market) -> _Found:
    years = market.dates.astype("datetime64[Y]").astype(int) + 1970
    percent = market.rates[:, : len(market.universe.currencies)]
    all_small = not (np.abs(percent) >= 0.25).any()
    for name, column in zip(market.universe.currencies, percent.T, strict=True):
        known = ~np.isnan(column)
        rates = column[known]
        if not rates.any():
            continue
        if rates.min() <= -50:
            yield (
                "missing_code",
                f"the rate of {name} is {rates.min():g} on {market.dates[known][rates.argmin()]}",
            )
        item = f"{name} is at most {rates.max():.4g}"
        if np.median(rates) > 80:
            yield "rates_large", f"{name} is usually {np.median(rates):.4g}"
        elif np.abs(rates).max() < 0.25:
            high, low = (rates[np.isin(years[known], era)] for era in _HIGH_AND_LOW_YEARS.get(name, ((), ())))
            if (
                len(high)
                and len(low)
                and np.median(high) > max(0.015, 3 * np.median(low))
                and not market.synthetic
            ):
                yield "rates_in_decimals", f"{item}, and a hundred times it follows that currency's history"
            elif all_small or len(high) or np.ptp(years[known]) >= 15:
                yield "rates_small", item


def _factors(market: Market) -> _Found:
    if market.factors is None:
        return
    for name, returns in zip(market.factors.columns, np.nan_to_num(market.factors.to_numpy().T), strict=True):
        ruinous, worst = (returns < -1).sum(), int(np.abs(returns).argmax())
        if (coded := np.isin(returns.round(8), _CODES)).any():
            date = market.factors.index[int(coded.argmax())].date()
            yield "missing_code", f"the factor {name} is {returns[coded][0]:g} on {date}"
        elif ruinous > max(1, np.count_nonzero(returns) / 100):
            yield "factors_in_percent", f"{name} loses more than 100% on {ruinous} dates"
        elif abs(returns[worst]) > 1:
            yield (
                "jump",
                f"the factor {name} returns {returns[worst]:.0%} on {market.factors.index[worst].date()}",
            )
