"""The futures of one market, checked against what its strategies hold and need."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note, nearest, some, within
from ipo_core.experiment.projection import Projection
from ipo_core.ledger.book import Book
from ipo_core.mandate.durations import durations
from ipo_core.market.calendar import USUAL_YEAR
from ipo_core.market.extent import Extent, extent_of
from ipo_core.market.indices import Index, with_indices
from ipo_core.market.market import Market
from ipo_core.market.paths import one_path
from ipo_core.plugins.registry import GENERATORS
from ipo_core.projection.continuation import continued
from ipo_core.projection.drivers import Drivers, Needs
from ipo_core.projection.futures import Futures, Paths
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.generator import Generator
from ipo_core.scenarios.generators.bootstrap import Bootstrap
from ipo_core.scenarios.means.stated import by_variable, stated_means
from ipo_core.scenarios.unsmoothing import unsmoothed_market
from ipo_core.study.case import Case
from ipo_core.study.usage import holding

_UNUSED_KEYS = (
    "size",
    "branching",
    "refit_every",
    "arbitrage",
    "means",
    "views",
    "reduce_to",
    "currency_volatility",
)
_MOST_VALUES = 40_000_000
"""In the prices and exchange rates of one block."""
_VOLATILITY_WINDOW = 64
"""Market impact looks back at most so many dates."""


@dataclass(frozen=True, eq=False)
class Outlook:
    market: Market
    """Ends where the futures begin."""
    indices: tuple[Index, ...]
    futures: Futures
    on_private_assets: tuple[Note, ...] = ()

    @classmethod
    def of(cls, cases: Sequence[Case], book: Book | None) -> "Outlook":
        """For these strategies, prepared for one decision on their market's last date."""
        (market, remarks), experiment = unsmoothed_market(cases[0].market), cases[0].variant.experiment
        settings, (indices, needs) = experiment.projection, _needs(cases, book)
        wider, today = with_indices(market, indices), len(market.dates) - 1
        periods = int(market.calendar.anniversaries(today, settings.years)[-1]) - today
        with within("projection", "scenarios"):
            generator = _checked(settings.scenarios, market)
            drivers = Drivers.of(wider, needs, generator.window)
            stated = _by_series(_stated(generator, wider), wider, np.nan)
            if drivers.columns.max() >= 0:
                generator.check_history(drivers.history(periods))
        with within("projection"):
            _check_long_run(settings, drivers)
            errors, options = (
                _errors(settings, drivers),
                bool(book and book.open_options) or any(map(_reads_smiles, cases)),
            )
            futures = Futures(drivers, settings, generator, experiment.seed, periods, stated, errors, options)
            if futures.block_size * periods * len(stated) > _MOST_VALUES:
                with within("years"):
                    raise InputError(
                        f"{periods:,} {market.frequency} dates of {len(stated):,} series are too many. "
                        "Import the market with `frequency: monthly`, or project fewer years."
                    )
        return cls(market, indices, futures, remarks)

    def fitted(self) -> "Outlook":
        return replace(self, futures=self.futures.fitted())

    def along(self, paths: Paths, *, with_history: bool) -> Market:
        """A rule that needs no history gets only the past that the ledger looks back on."""
        market = self.market
        recent = market.stale_after + (2 if market.traded_values is None else _VOLATILITY_WINDOW)
        return continued(
            market, self.indices, self.futures, paths, len(market.dates) if with_history else recent
        )

    def central(self) -> Market:
        return one_path(self.along(self.futures.central(), with_history=True), 0)

    @property
    def used(self) -> Extent:
        """The history that the draws rest on."""
        drivers, market = self.futures.drivers, self.market
        described = drivers.split(drivers.described)
        held = holding(
            market,
            described.assets[: len(market.universe.assets)],
            np.array(market.currencies)[described.currencies],
        )
        others = extent_of(benchmark=[name for name, _ in self.indices], yields=drivers.curves)
        return Extent(held.series | others.series).between(
            len(market.dates) - 1 - drivers.window, len(market.dates) - 1
        )

    def notes(self) -> Iterator[Note]:
        drivers, universe = self.futures.drivers, self.market.universe
        yield from self.on_private_assets
        for table in stated_means(self.futures.generator):
            yield from (*table.notes, *table.in_force(drivers.market, universe.variables)[1])
        for code in (code for code in drivers.curves if not self.market.yields[code].quoted[-1]):
            last = self.market.dates[self.market.yields[code].quoted][-1]
            yield Note(
                "gaps_filled", f"The futures start from the {code} curve of {last}, which is the last."
            )
        loose = drivers.split(drivers.described).assets & (
            durations(drivers.market.universe) > drivers.durations
        )
        if loose.any():
            message = (
                "These have a duration, but no yield curve in their currency over the window, so they are "
                f"drawn like the other assets: {some(np.array(drivers.names.assets)[loose])}."
            )
            yield Note("no_curve", message)


def _reads_smiles(case: Case) -> bool:
    return bool(case.options or (case.source and case.source.generator.at_implied))


def _needs(cases: Sequence[Case], book: Book | None) -> tuple[tuple[Index, ...], Needs]:
    """The references' indices, and all that must be drawn once those are further assets."""
    market = cases[0].market
    references = [
        path for case in cases for path in (*case.references.paths.values(), case.references.own) if path
    ]
    indices = tuple(dict.fromkeys(path.index for path in references if path.index))
    usable = [case.mandate.allowed for case in cases] + [path.members for path in references]
    assets = np.any(usable, axis=0) & market.live()
    curves = {code for path in references if not path.index for _, code in path.indices}
    paid = sum(np.abs(each) for case in cases for each in case.flows.amounts.values())
    places = np.flatnonzero(paid).tolist()
    if book:
        assets, places = (
            assets | (book.assets != 0),
            places + np.flatnonzero(abs(book.cash) + abs(book.legs)).tolist(),
        )
    currencies = {*curves, *(code for _, code in indices), *(market.currencies[at] for at in places)}
    return indices, Needs(np.r_[assets, np.ones(len(indices), dtype=bool)], currencies, curves)


def _checked(generator: Generator | None, market: Market) -> Drawn:
    if generator is None:
        return Bootstrap(kind="bootstrap", block=USUAL_YEAR[market.frequency] // 2)
    if not (isinstance(generator, Drawn) and generator.draws_paths):
        kinds = ", ".join(kind for kind, each in GENERATORS.items() if each.draws_paths)
        with within("kind"):
            raise InputError(
                f"'{generator.kind}' draws no paths. Choose from: {kinds}. For history itself, use `replay`."
            )
    for key in generator.model_fields_set.intersection(_UNUSED_KEYS):
        with within(key):
            raise InputError(
                "a projection does not use this key. Remove it. `projection.paths` gives the number of "
                "futures, and `expected_returns` your own means."
            )
    return generator


def _stated(generator: Drawn, market: Market) -> dict[str, float]:
    found: dict[str, float] = {}
    for table in stated_means(generator):
        table.check(market)
        found |= table.in_force(market, ())[0]
    return found


def _by_series(by_name: Mapping[str, float], market: Market, otherwise: float) -> Floats:
    """(assets + the market's currencies,) from numbers by variable."""
    assets, foreign = market.universe.assets, market.universe.currencies[1:]
    currencies = (
        by_name.get(code, otherwise) if code in foreign else otherwise for code in market.currencies
    )
    return np.array([*(by_name.get(name, otherwise) for name in assets), *currencies])


def _errors(settings: Projection, drivers: Drivers) -> Floats:
    given, market = settings.mean_uncertainty, drivers.market
    if not isinstance(given, dict):
        return np.r_[given * (drivers.durations == 0), np.zeros(len(market.currencies))]
    with within("mean_uncertainty"):
        return _by_series(
            by_variable(given, market.universe, "standard errors") if given else {}, market, 0.0
        )


def _check_long_run(settings: Projection, drivers: Drivers) -> None:
    rates = np.array(drivers.market.currencies)[drivers.split(drivers.described).rates].tolist()
    for key, known, what in (
        ("long_run_rates", rates, "short rate"),
        ("long_run_yields", drivers.curves, "curve"),
    ):
        for code in getattr(settings, key).keys() - set(known):
            with within(key):
                raise InputError(f"the projection draws no {what} for {code}. {nearest(code, known)}")
