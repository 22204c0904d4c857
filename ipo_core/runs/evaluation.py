"""The tables that judge a backtest's records."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

import pandas as pd

from ipo_core.analysis import cash_calls, holdings, money, option_table, tables
from ipo_core.analysis.chance_constraint import chance_record
from ipo_core.analysis.episodes import by_episode
from ipo_core.analysis.forecasts import coverage, forecasts
from ipo_core.analysis.hedge_curves import hedge_choices, hedge_curves
from ipo_core.analysis.hedges import hedges
from ipo_core.analysis.metrics import Performance, simple_returns
from ipo_core.analysis.significance import Significance
from ipo_core.analysis.track_record import TrackRecord, comparison_key
from ipo_core.arrays import Floats
from ipo_core.backtest.reference_path import ReferencePath
from ipo_core.errors import InputError, nearest
from ipo_core.ledger.record import BacktestRecord
from ipo_core.runs.hedge_sweep import curves_in
from ipo_core.runs.overlay_tables import OverlayTables
from ipo_core.runs.relative import Relative
from ipo_core.runs.selection import selection_tables
from ipo_core.study.case import Case
from ipo_core.study.lazy import LazyTables, LongTable, Source
from ipo_core.study.preparation import Study
from ipo_core.study.tuning import benchmarks

_LONG = ("trades", "settlements", "drifted_positions", "drifted_exposures", "contracts", "options")


def evaluation_tables(study: Study, done: Sequence[tuple[Case, BacktestRecord]]) -> LazyTables:
    """Only `metrics` is computed here. The rest wait until they are read."""
    return _Evaluation(study, done).tables()


class _Evaluation:
    def __init__(self, study: Study, done: Sequence[tuple[Case, BacktestRecord]]) -> None:
        self._settings = study.experiment.evaluation
        self._has_options = any(case.options for case, _ in done)
        self._overlay = OverlayTables({case.name: case for case, _ in done})
        self._stress = study.experiment.stress
        self.tracks = _tracks(study, done)
        self._by_name = {track.name: track for track in self.tracks}
        self._tests = significance(study)
        self._selection = selection_tables(study, [case for case, _ in done], self.tracks)
        self._curves = curves_in([case for case, _ in done], self.tracks)
        self._relative = {
            case.name: Relative(track, case.references, case.flows)
            for (case, _), track in zip(done, self.tracks, strict=True)
        }
        self._chance_records = {
            case.name: chance_record(case.market, case.schedule, record, constraint, _constrained_by(case))
            for case, record in done
            if (constraint := case.model.chance_constraint())
            and all(each.model.chance_constraint() == constraint for each in case.with_trials)
        }

    def tables(self) -> LazyTables:
        alpha, window = self._settings.alpha, self._settings.rolling_window
        each: dict[str, Callable[[TrackRecord], pd.DataFrame]] = {
            "yearly": partial(tables.yearly, alpha=alpha),
            "rolling": partial(tables.rolling, alpha=alpha, window=window),
            "attribution": tables.attribution,
            "attribution_by_source": tables.attribution_by_source,
            "attribution_by_asset": tables.attribution_by_asset,
            "attribution_by_currency": tables.attribution_by_currency,
            "hedges": hedges,
            "trades": holdings.trades,
            "settlements": cash_calls.settlements,
            "cash_calls": cash_calls.by_date,
            "drifted_positions": holdings.positions,
            "drifted_exposures": holdings.exposures,
            "contracts": holdings.contracts,
            "forecasts": self._forecasts,
            "coverage": self._coverage,
            "episodes": partial(by_episode, tests=self._stress),
        }
        each |= self._overlay.tables()
        if self._has_options:
            each["options"] = option_table.through_time
            each["hedge_choices"] = partial(hedge_choices, tests=self._tests)
        if any(track.record.flows.any() for track in self.tracks):
            each["flows"] = money.flows
        if any(relative.references.paths for relative in self._relative.values()):
            each |= {"references": self._references, "active_attribution": self._active_attribution}
        periods = {name: chance.periods for name, chance in self._chance_records.items()}
        return LazyTables(
            {
                "metrics": self._each(self._metrics),
                **({"promise": _stacked(periods)} if periods else {}),
                **{name: self._source(name, table) for name, table in each.items()},
                "intervals": partial(self._resampled, "intervals"),
                "differences": partial(self._resampled, "differences"),
                **(
                    {"hedge_curves": partial(hedge_curves, self._curves, self._tests)} if self._curves else {}
                ),
                **self._selection,
                "confidence_set": partial(self._tests.confidence_sets, self.tracks),
                "deflated_sharpe": partial(self._tests.deflated_sharpes, self.tracks),
            }
        )

    def _source(self, name: str, table: Callable[[TrackRecord], pd.DataFrame]) -> Source:
        rows_of = partial(self._each, table)
        return LongTable(list(self._by_name), rows_of) if name in _LONG else rows_of

    def _each(self, table: Callable[[TrackRecord], pd.DataFrame], names: Sequence[str] = ()) -> pd.DataFrame:
        return _stacked({name: table(self._by_name[name]) for name in names or self._by_name})

    def _metrics(self, track: TrackRecord) -> pd.DataFrame:
        found = tables.metrics(track, self._settings.alpha)
        found |= money.metrics(track, found["annual_return"]) | self._relative[track.name].metrics()
        found |= self._overlay.metrics(track)
        if track.name in self._chance_records:
            found |= self._chance_records[track.name].metrics
        return pd.DataFrame({"metric": list(found), "value": list(found.values())})

    def _references(self, track: TrackRecord) -> pd.DataFrame:
        return self._relative[track.name].path()

    def _active_attribution(self, track: TrackRecord) -> pd.DataFrame:
        return self._relative[track.name].attribution()

    def _forecasts(self, track: TrackRecord) -> pd.DataFrame:
        return forecasts(track.record, track.market, self._relative[track.name].levels)

    def _coverage(self, track: TrackRecord) -> pd.DataFrame:
        chance = self._chance_records.get(track.name)
        return coverage(self._forecasts(track), chance.periods if chance else None)

    @cached_property
    def _bootstrapped(self) -> dict[str, pd.DataFrame]:
        return self._tests.bootstrapped(self.tracks)

    def _resampled(self, name: str) -> pd.DataFrame:
        return self._bootstrapped[name]


def compare(study: Study, laid_out: Mapping[str, pd.DataFrame], first: str, second: str) -> pd.DataFrame:
    if study.job != "backtest":
        raise InputError("Only backtests can be compared. Use run_backtest.")
    wealth = laid_out["wealth"]
    names = set(wealth["strategy"])
    cases = {case.name: case for case in study.cases if case.name in names}
    for name in (first, second):
        if name not in cases:
            raise InputError(f"'{name}' is not a strategy of this result. {nearest(name, cases)}")
    if _comparison_key(cases[first]) != _comparison_key(cases[second]):
        raise InputError(
            f"'{first}' and '{second}' differ in base currency or in dates, so their returns cannot be "
            "compared. Choose two that share both."
        )
    one, other = (
        performance_of(cases[name], wealth["wealth"][wealth["strategy"] == name].to_numpy())
        for name in (first, second)
    )
    return significance(study).compare(one, other, cases[first].market.date_at(cases[first].last_row))


def _constrained_by(case: Case) -> ReferencePath | None:
    """The benchmark of a chance constraint, unless that is a fixed return."""
    return case.references.paths[case.model.reference] if case.model.reference else case.references.own


def _stacked(parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Tables by strategy as one, with `strategy` first."""
    # An empty part would turn the numbers of the others into objects.
    filled = {name: part for name, part in parts.items() if len(part)} or parts
    return pd.concat(filled, names=["strategy"]).reset_index("strategy").reset_index(drop=True)


def significance(study: Study) -> Significance:
    given = study.experiment.evaluation
    return Significance(
        study.experiment.seed, given.level, given.alpha, given.resamples, given.block, given.trials
    )


def _comparison_key(case: Case) -> tuple[str, bytes]:
    return comparison_key(case.market, slice(case.rows[0], case.last_row + 1))


def performance_of(case: Case, levels: Floats, benchmark: Performance | None = None) -> Performance:
    market, first, last = case.market, case.rows[0], case.last_row
    return Performance(
        simple_returns(levels),
        market.curves.accrual(first, last)[:, 0],
        market.calendar.periods_per_year(first, last),
        benchmark.returns if benchmark else None,
        market.calendar.years(slice(first, last + 1)),
    )


def _tracks(study: Study, done: Sequence[tuple[Case, BacktestRecord]]) -> list[TrackRecord]:
    chosen = {case.name for case in benchmarks(study.experiment, study.cases)}
    standards: dict[tuple[str, bytes], list[tuple[Case, Performance]]] = {}
    for case, record in done:
        if case.name in chosen:
            standards.setdefault(_comparison_key(case), []).append(
                (case, performance_of(case, record.wealth))
            )
    paths: dict[tuple[ReferencePath, int], Performance] = {}
    tracks = []
    for case, record in done:
        name, against = None, None
        if path := case.references.judged_against:
            its = performance_of(case, path.levels[: len(record.wealth)])
            name, against = path.name, paths.setdefault((path, case.last_row), its)
        elif rivals := standards.get(_comparison_key(case)):
            # A lone strategy's sweep has no counterpart at the same swept values but itself.
            twins = (each for each in rivals if each[0].variant.swept == case.variant.swept)
            rival, its = next(twins, rivals[0]) if len(study.experiment.strategies) > 1 else rivals[0]
            if rival is not case:
                name, against = rival.name, its
        performance = performance_of(case, record.wealth, against)
        tracks.append(TrackRecord(case.name, case.market, record, performance, name, against))
    return tracks
