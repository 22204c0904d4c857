"""What a projection assumes: every series' mean with its source, and whatever it holds fixed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.errors import Note, some
from ipo_core.market.yields import KNOTS
from ipo_core.projection.futures import Futures, Paths

_FAR = 0.3
COLUMNS = (
    *("base", "series", "kind", "source", "expected_return", "premium", "volatility", "mean_uncertainty"),
    *("today", "end_p5", "end_median", "end_p95"),
)


def assumptions(futures: Futures, paths: Paths) -> pd.DataFrame:
    """The figures are a year, in each asset's own currency, and measured on these paths."""
    rows = [*_prices(futures, paths), *_rates(futures, paths), *_held_fixed(futures)]
    return pd.DataFrame(rows, columns=COLUMNS).assign(base=futures.drivers.market.universe.base)


def volatility_notes(futures: Futures, assumed: pd.DataFrame) -> Iterator[Note]:
    """Records the series whose volatility on the paths is far from the window's."""
    drivers, drawn = futures.drivers, assumed[assumed["kind"].isin(["asset", "currency"])]
    described = drivers.described[: len(futures.stated)].copy()
    described[len(drivers.durations)] = False  # the base
    past = np.log1p(drivers.changes[:, np.flatnonzero(described)]).std(axis=0) * np.sqrt(
        drivers.market.periods_per_year
    )
    far = [
        f"{name} ({own:.1%} against {then:.1%})"
        for name, source, own, then in zip(
            drawn["series"], drawn["source"], drawn["volatility"], past, strict=True
        )
        if source != "yield" and abs(own - then) > _FAR * then + 0.005
    ]
    if far:
        yield Note(
            "volatility_shifted", f"The volatility on the paths is far from the window's: {some(far)}."
        )


def _prices(futures: Futures, paths: Paths) -> Iterator[dict[str, Any]]:
    drivers, levels = futures.drivers, np.concatenate([paths.prices, paths.fx], axis=-1)
    assets, years = len(drivers.names.assets), futures.years[-1]
    for at, name in enumerate([*drivers.names.assets, *drivers.names.currencies]):
        if not drivers.described[at] or at == assets:
            continue
        own, row = levels[..., at], {"series": name, "kind": "asset" if at < assets else "currency"}
        figures = {
            "expected_return": (own[-1] / own[0]).mean() ** (1 / years) - 1,
            "volatility": np.sqrt(np.log(own[1:] / own[:-1]).var(axis=1).sum() / years),
            "mean_uncertainty": futures.errors[at],
        }
        if not np.isnan(futures.stated[at]):
            source = "stated"
        elif at >= assets:
            source = "forward rate"
        elif drivers.durations[at]:
            source = "yield"
        else:
            source = "premium" if drivers.market.universe.futures[at] else "short rate and premium"
            figures["premium"] = futures.premiums[at]
        yield row | figures | {"source": source}


def _rates(futures: Futures, paths: Paths) -> Iterator[dict[str, Any]]:
    drivers, settings = futures.drivers, futures.settings
    market, described = drivers.market, drivers.split(drivers.described)

    def row(name: str, kind: str, is_stated: bool, today: float, end: np.ndarray) -> dict[str, Any]:
        usual = "today's curve" if name[:3] in drivers.curves else "today's level"
        ends = dict(zip(COLUMNS[-3:], np.percentile(end, [5, 50, 95]), strict=True))
        return {
            "series": name,
            "kind": kind,
            "source": "stated" if is_stated else usual,
            "today": today,
        } | ends

    for at in np.flatnonzero(described.rates):
        is_stated = market.currencies[at] in settings.long_run_rates
        yield row(
            drivers.names.rates[at],
            "rate",
            is_stated,
            market.rates[-1, at] / 100,
            paths.rates[-1, :, at] / 100,
        )
    for code in drivers.curves:
        curve = futures.curve(code, paths.shocks)
        for knot, today, end in zip(KNOTS, curve.at(0, KNOTS)[0], curve.at(-1, KNOTS).T, strict=True):
            yield row(f"{code} {knot:g}Y yield", "yield", code in settings.long_run_yields, today, end)


def _held_fixed(futures: Futures) -> Iterator[dict[str, Any]]:
    drivers = futures.drivers
    market, names = drivers.market, np.concatenate(drivers.names)
    never_moved = drivers.described & ~(drivers.changes.std(axis=0) > 1e-9)
    never_moved[len(drivers.names.assets)] = False  # the base
    fixed = dict.fromkeys(names[never_moved].tolist(), "it has no risk in the window")
    first, (low, high) = market.date_at(-drivers.window - 1), futures.bounds
    fixed["the law of the shocks"] = (
        f"{futures.generator.kind}, from the {drivers.window:,} returns since {first}"
    )
    fixed["the bounds of rates and yields"] = (
        f"from {low:.2%} to {high:.2%}, or a point from where they revert to"
    )
    fixed["the rates of costs, and the amounts of flows and benefits"] = "as given"
    if market.curves.basis:
        fixed["the forwards' basis over interest parity"] = "as today"
    if later := futures.later_surface:
        pairs, month = np.array(later.pairs.names)[later.priced], market.calendar.time_a_year / 12
        levels = ", ".join(
            f"{pair} {level:.1%}"
            for pair, level in zip(pairs, later.at_the_money(month)[later.priced], strict=True)
        )
        how = (
            "as quoted today"
            if futures.settings.option_volatility == "today"
            else "today's shape, at the window's volatility"
        )
        fixed["the smiles of later options"] = f"{how}: {levels}"
    if market.traded_values is not None:
        fixed["the traded values"] = "as today"
    return ({"series": name, "kind": "held fixed", "source": why} for name, why in fixed.items())
