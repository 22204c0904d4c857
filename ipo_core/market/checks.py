"""Looks for signs of wrong data in a market. What would spoil a study stops it, and a doubt is a note."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Literal, get_args

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError, Note, some
from ipo_core.market.calendar import USUAL_YEAR, Dates
from ipo_core.market.ecb import ecb_rates
from ipo_core.market.extent import Extent, extent_of
from ipo_core.market.frames import MISSING_CODES, listed
from ipo_core.market.market import Market
from ipo_core.market.rate_units import in_basis_points, in_decimals

Finding = Literal[
    "unit_change",
    "split",
    "unadjusted_price",
    "currency_sign",
    "cost_not_charged",
    "uneven_calendar",
    "dates_misaligned",
    "fx_inverted",
    "fx_scale",
    "missing_code",
    "rates_in_decimals",
    "rates_in_basis_points",
    "rate_carried",
    "index_carried",
    "factors_in_percent",
    "forward_inverted",
    "forward_scale",
    "volatility_scale",
    "risk_reversal_sign",
    "forward_rate",
    "order_size",
    "short_holding",
]
STOPS: tuple[str, ...] = get_args(Finding)

_MESSAGES = {
    "unit_change": "Values jump by a power of ten, as from pence to pounds or in a split: {}. "
    "Put each series in one unit, and use adjusted closes.",
    "split": "Prices jump like a split that was not adjusted: {}. Use adjusted closes.",
    "uneven_calendar": "Each step between dates counts as one period, but too many are not: {}. Add the "
    "missing dates, or let `ipo data import` put the prices on one calendar.",
    "fx_inverted": "Exchange rates are inverted: their inverse follows the ECB's. {}. "
    "A column named JPY holds dollars for a yen; name it USDJPY if it holds yen for a dollar.",
    "fx_scale": "Exchange rates are a power of ten from the ECB's: {}. Give the price of one unit. For a "
    "price of 100 units, `ipo data import` takes `units: 100`.",
    "missing_code": "Values look like codes for a missing one: {}. Leave those cells empty.",
    "rates_in_decimals": "Interest rates are decimals: {}. Write percent a year, 5.2 rather than 0.052.",
    "rates_in_basis_points": "Interest rates look like basis points: {}. Write percent a year, 5.2 rather "
    "than 520.",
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
    "jump": "Values jump far beyond their usual moves: {}.",
    "fx_maybe_inverted": "Exchange rates look inverted: {}. A column named JPY holds dollars for a yen.",
    "fx_far": "Exchange rates are far from the ECB's: {}.",
    "rates_small": "Interest rates look like decimals: {}. They are read as percent a year.",
}
_STALE_RUN = {"daily": 10, "weekly": 5, "monthly": 4, "quarterly": 3}
_LONGEST_STEP = {"daily": 11, "weekly": 12, "monthly": 45, "quarterly": 135}
_TENFOLD = np.log(10)
_LARGE_MOVE = 0.35
"""In logarithms. No smaller one is doubted."""
_CODES = (*MISSING_CODES, *(round(code / 100, 8) for code in MISSING_CODES))
_SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])

_Found = Iterator[tuple[str, str, Extent]]
"""A finding's kind, its words in the list of that kind, and what it is about."""


def check_market(
    market: Market,
    accept: Collection[str] = (),
    used: Sequence[Extent] | None = None,
    *,
    orders: bool = False,
) -> tuple[Note, ...]:
    """The market's own notes and the findings.

    A `Finding` raises InputError, unless it is in `accept` or lies outside all that is `used`. `orders` rest
    on today's level of a price, so for them a change of unit counts however long ago it was.
    """

    def stops(kind: str, extent: Extent) -> bool:
        extent = Extent(extent.series) if orders and kind == "unit_change" else extent
        return kind in STOPS and kind not in accept and (used is None or any(map(extent.affects, used)))

    found = list(_found(market))
    grave = [note for note in market.notes if stops(note.kind, market.suspects.get(note, Extent()))]
    grave += _notes([(kind, item, extent) for kind, item, extent in found if stops(kind, extent)])
    if grave:
        kinds = list(dict.fromkeys([*accept, *(note.kind for note in grave)]))
        remedy = (
            f"If the data are right, set data.accept: [{', '.join(kinds)}]. That is this line under `data:` "
            f"in the experiment, or {' '.join(f'--accept {kind}' for kind in kinds)} for `ipo data check`:\n"
            f"  accept: [{', '.join(kinds)}]"
        )
        raise InputError("\n".join([*(f"{market.source}: {note.message}" for note in grave), remedy]))
    return (*market.notes, *_notes(found))


def findings(market: Market) -> tuple[Note, ...]:
    """One note for each kind of finding, the gravest first."""
    return _notes(list(_found(market)))


def _found(market: Market) -> _Found:
    for check in (_caveats, _calendar, _prices, _exchange_rates, _interest_rates, _factors):
        yield from check(market)


def _notes(found: list[tuple[str, str, Extent]]) -> tuple[Note, ...]:
    items = {kind: [item for each, item, _ in found if each == kind] for kind in _MESSAGES}
    return tuple(
        Note(kind, text.format(listed(items[kind]))) for kind, text in _MESSAGES.items() if items[kind]
    )


def _caveats(market: Market) -> _Found:
    """What the tag `caveat` says of an asset's data goes into every result."""
    assets = defaultdict(list)
    for name, caveat in zip(market.universe.assets, market.universe.tags.get("caveat", ()), strict=False):
        assets[caveat].append(name)
    yield from (
        ("caveat", f"{some(names)}: {caveat}", Extent())
        for caveat, names in assets.items()
        if caveat and not market.synthetic
    )


def _calendar(market: Market) -> _Found:
    dates, frequency = market.dates, market.frequency
    steps = np.diff(dates).astype(int)
    gaps, crowded = steps > _LONGEST_STEP[frequency], steps < 182 // USUAL_YEAR[frequency]
    # A daily calendar counts real time. On the others, a miscount of periods goes into every annual figure.
    miscount = abs(steps.sum() * USUAL_YEAR[frequency] / 365.25 - len(steps))
    distorts = frequency != "daily" and miscount > max(1.5, 0.02 * len(steps))
    for row in np.flatnonzero(gaps | crowded):
        kind = "uneven_calendar" if distorts else "calendar_gap" if gaps[row] else "calendar_crowded"
        yield kind, f"{dates[row]} to {dates[row + 1]}", Extent().step_to(int(row) + 1)


def _spans(name: str, rows: Ints, market: Market, stopped: str) -> _Found:
    """From the rows on which a series was observed."""
    if rows[0] > market.stale_after:
        yield "late_start", f"{name} on {market.dates[rows[0]]}", Extent()
    for row in rows[np.diff(rows, append=len(market.dates)) > market.stale_after + 1][: bool(stopped)]:
        yield stopped, f"{name} after {market.dates[row]}", Extent()


def _prices(market: Market) -> _Found:
    sizes = np.abs(np.diff(np.log(market.prices), axis=0))
    is_plain = market.quoted.all(axis=0) & ((sizes > 0) & (sizes <= _LARGE_MOVE)).all(axis=0)
    for at in np.flatnonzero(~is_plain).tolist():
        name = market.universe.assets[at]
        rows, extent = np.flatnonzero(market.quoted[:, at]), extent_of(prices=[name])
        if not len(rows):
            yield "no_prices", name, extent
            continue
        rows = rows[:-1] if name in market.lost else rows
        yield from _spans(name, rows, market, "" if name in market.lost else "prices_stop")
        yield from _moves(name, market.prices[rows, at], rows, market, extent, asset=at)
    for name, levels in market.benchmarks.items():
        rows = np.flatnonzero(market.benchmarks_quoted[name])
        yield from _moves(f"the benchmark {name}", levels[rows], rows, market, extent_of(benchmark=[name]))


def _moves(
    name: str,
    levels: Floats,
    rows: Ints,
    market: Market,
    extent: Extent,
    *,
    asset: int | None = None,
    may_split: bool = True,
) -> _Found:
    """Stale runs and jumps in one series of levels, which stand on `rows` of the calendar."""
    moves, is_asset = np.diff(np.log(levels)), asset is not None
    moving = np.flatnonzero(moves)
    runs = np.diff(moving, prepend=-1, append=len(moves))
    if runs.max() >= _STALE_RUN[market.frequency] and (len(moving) or is_asset):
        start = rows[np.r_[-1, moving][runs.argmax()] + 1]
        yield "stale_run", f"{name} {runs.max()} times from {market.dates[start]}", extent
    sizes = np.abs(moves)
    large = np.flatnonzero(sizes > _LARGE_MOVE)
    usual = float(np.median(sizes)) if len(large) else 0.0
    for at in large:
        row = rows[at + 1]
        item = f"{name} from {levels[at]:.6g} to {levels[at + 1]:.6g} on {market.dates[row]}"
        # A price that collapses and never moves again may be a bankruptcy, unless it is today's.
        collapse = is_asset and moves[at] < 0 and not moves[at + 1 :].any()
        bankrupt = collapse and row < len(market.dates) - 1
        # The median size of a normal move is 0.67 deviations, so this is 7 of them.
        is_jump = sizes[at] > 10 * usual
        if is_jump and not collapse and _is_power_of_ten(sizes[at], usual):
            yield "unit_change", item, extent.step_to(row)
        elif (
            may_split
            and not bankrupt
            and _is_split(moves[at], usual)
            and not _with_its_class(market, asset, row)
        ):
            yield "split", item, extent.step_to(row)
        elif is_jump:
            yield "jump", item, extent.step_to(row)


def _with_its_class(market: Market, asset: int | None, row: int) -> bool:
    """Whether two or more others of the asset's class mostly moved a third as far, as in a crash."""
    if asset is None:
        return False
    classes, moves = (
        np.array(market.universe.tags["class"]),
        np.log(market.prices[row] / market.prices[row - 1]),
    )
    others = np.delete(moves, asset)[np.delete((classes == classes[asset]) & ~np.isnan(moves), asset)]
    return len(others) > 1 and bool(np.mean(others / moves[asset] > 1 / 3) > 0.5)


def _is_power_of_ten(size: float, usual: float) -> bool:
    """`size` and `usual` are one move's and the median move's, in logarithms."""
    zeros = round(size / _TENFOLD)
    return bool(zeros and abs(size - zeros * _TENFOLD) < max(0.04 + 2 * usual, 0.2 * (zeros > 1)))


def _is_split(move: float, usual: float) -> bool:
    """Whether a move in logarithms is a usual ratio plus an ordinary return, and no such return alone."""
    if abs(move + np.log(3 / 2)) < 0.02 + 2 * usual and -move > 25 * usual:
        return True
    # A volatile price doubles more often than it halves, and its owner rarely merges only two shares.
    is_rare = move > 8 * usual or move < -6 * usual
    return bool(is_rare and np.abs(abs(move) - _SPLITS).min() < min(0.04 + 4 * usual, 0.2))


def _exchange_rates(market: Market) -> _Found:
    anchor = "USD" if "USD" in market.currencies else market.universe.base
    for at, name in enumerate(market.currencies):
        extent = extent_of(fx=[name])
        if 0 < at < len(market.universe.currencies):
            observed = np.flatnonzero(market.fx_quoted[:, at] & ~np.isnan(market.rates[:, at]))
            yield from (
                _spans(name, observed, market, "fx_stops")
                if len(observed)
                else [("no_prices", f"all in {name}", extent)]
            )
        spot = market.fx[:, at] / market.fx[:, market.currencies.index(anchor)]
        rows = np.flatnonzero(~np.isnan(spot))
        if name == anchor or not len(rows):
            continue
        yield from _moves(f"the exchange rate of {name}", spot[rows], rows, market, extent, may_split=False)
        if not market.synthetic:
            for kind, item in _against_ecb(name, anchor, np.log(spot[rows]), market.dates[rows]):
                yield kind, item, extent


def _against_ecb(name: str, anchor: str, logs: Floats, dates: Dates) -> Iterator[tuple[str, str]]:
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
            yield "fx_inverted", f"{name} is {np.exp(logs[-1]):.5g} {anchor}, but usually {np.exp(usual):.2g}"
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
    percent = market.rates[:, : len(market.universe.currencies)]
    all_small = not (np.abs(percent) >= 0.25).any()
    for name, column in zip(market.universe.currencies, percent.T, strict=True):
        rows, extent = np.flatnonzero(~np.isnan(column)), extent_of(rates=[name])
        rates, dates = column[rows], market.dates[rows]
        if not rates.any():
            continue
        if len(coded := rows[rates <= -50]):
            item = f"the rate of {name} is {column[coded[0]]:g} on {market.dates[coded[0]]}"
            yield "missing_code", item, extent.between(coded[0], coded[-1])
        wrong = [
            (kind, first, last)
            for kind, test in (("rates_in_decimals", in_decimals), ("rates_in_basis_points", in_basis_points))
            for first, last in (() if market.synthetic else test(name, rates, dates))
        ]
        for kind, first, last in wrong:
            usual = np.median(rates[first : last + 1])
            item = f"{name} is usually {usual:.4g} from {dates[first]} to {dates[last]}"
            yield kind, item, extent.between(rows[first], rows[last])
        if all_small and not wrong:
            yield "rates_small", f"{name} is at most {rates.max():.4g}", extent


def _factors(market: Market) -> _Found:
    if (factors := market.factor_returns) is None:
        return
    for name, returns in zip(factors.names, np.nan_to_num(factors.values.T), strict=True):
        ruinous, worst = (returns < -1).sum(), int(np.abs(returns).argmax())
        extent = extent_of(factors=[name])
        if len(coded := np.flatnonzero(np.isin(returns.round(8), _CODES))):
            item = f"the factor {name} is {returns[coded[0]]:g} on {factors.dates[coded[0]]}"
            yield "missing_code", item, extent
        elif ruinous > max(1, np.count_nonzero(returns) / 100):
            yield "factors_in_percent", f"{name} loses more than 100% on {ruinous} dates", extent
        elif abs(returns[worst]) > 1:
            yield "jump", f"the factor {name} returns {returns[worst]:.0%} on {factors.dates[worst]}", extent
