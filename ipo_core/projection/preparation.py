"""An experiment made ready for a projection: its strategies on their futures, and what they start from."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ipo_core.errors import InputError, Note, within
from ipo_core.experiment.experiment import Experiment
from ipo_core.experiment.variant import Variant
from ipo_core.ledger.book import Book
from ipo_core.market.digest import with_digest
from ipo_core.market.market import Market
from ipo_core.market.volatility.surfaces import SURFACE_NOTES
from ipo_core.projection.outlook import Outlook
from ipo_core.study.building import placed
from ipo_core.study.case import Case
from ipo_core.study.given_book import require_book
from ipo_core.study.holdout import without_holdout
from ipo_core.study.markets import markets_of
from ipo_core.study.preparation import Study, cases_of, data_notes, windows_of
from ipo_core.study.scheduling import row_on

_MOST_ROWS = 20_000_000
"""Of the table `paths`."""

ReadBook = Callable[[Variant, Market], tuple[Book, Sequence[Note]]]
"""Gives the user's holdings on a market's last date."""


@dataclass(frozen=True, eq=False)
class Group:
    """Strategies that meet the same paths."""

    cases: tuple[Case, ...]
    """Each is a backtest: on the central future, or on the history that is replayed."""
    outlook: Outlook | None = None
    """None for a replay."""
    book: Book | None = None

    def starts(self, case: Case) -> range:
        """The rows from which a replay's paths run."""
        first, years, calendar = case.rows[0], case.variant.experiment.projection.years, case.market.calendar
        rows = range(first, case.last_row)
        return rows[
            : bisect_right(rows, case.last_row, key=lambda row: calendar.anniversaries(row, years)[-1])
        ]

    def paths(self, case: Case) -> int:
        settings = case.variant.experiment.projection
        if self.outlook is None:
            return len(self.starts(case))
        return min(settings.paths, settings.optimiser_paths) if case.needs_history else settings.paths

    def independent_paths(self, case: Case) -> float:
        """A replay's overlap: they amount to the history that they span, over the length of one."""
        if self.outlook:
            return self.paths(case)
        first, years = case.rows[0], case.variant.experiment.projection.years
        return 1 + (self.paths(case) - 1) / float(
            case.market.calendar.anniversaries(first, years)[-1] - first
        )


def as_projected(variant: Variant, **keys: Any) -> Variant:
    """With these keys of `backtest`, and without the book of its start, which is not that of a path's."""
    own = variant.with_backtest(**keys, holdings=None, values=None)
    return replace(own, experiment=own.experiment.model_copy(update={"stress": None}))


def prepare_projection(
    experiment: Experiment, market: Market | None = None, read_book: ReadBook | None = None
) -> tuple[Study, list[Group]]:
    """Raises InputError for whatever would stop the projection, short of running it."""
    settings, groups, notes = experiment.projection, list[Group](), list[Note]()
    with experiment.origin.locating():
        every = markets_of(experiment, market)
        for variant in (variant for variant in every if variant.candidates):
            with within("strategies", variant.number, "tune"):
                raise InputError(
                    "a projection cannot tune again on every path. Give the strategy the values in the last "
                    "row of a backtest's `choices`, and remove this block."
                )
        every = without_holdout(experiment, every, "project", notes) if settings.replay else every
        windows, sharing = windows_of(every), dict[tuple[str, int], list[Variant]]()
        for variant in every:
            key = variant.experiment.data.canonical(), variant.experiment.seed
            sharing.setdefault(key, []).append(variant)
        for variants in sharing.values():
            known = _until(every[variants[0]], settings.as_of, notes)
            if settings.replay:
                groups.append(_replayed(variants, known, windows, read_book, notes))
            else:
                groups.append(_drawn(variants, known, windows, read_book, notes))
        for group in groups:
            for case in group.cases:
                _check_questions(case)
                with placed(case.variant):
                    require_book(None if group.book else case.mandate.custody, "project")
        rows = sum(group.paths(case) for group in groups for case in group.cases) * (settings.years + 1)
        if rows > _MOST_ROWS:
            with within("projection", "paths"):
                raise InputError(
                    f"strategies times paths times years make {rows:,} rows, and the limit is "
                    f"{_MOST_ROWS:,}. Lower one of them."
                )
    cases = sorted((case for group in groups for case in group.cases), key=lambda case: case.variant.number)
    data = {case.name: group.outlook.market for group in groups if group.outlook for case in group.cases}
    return Study("project", experiment, tuple(cases), tuple(dict.fromkeys(notes)), data), groups


def _until(market: Market, as_of: dt.date | None, notes: list[Note]) -> Market:
    if as_of is None:
        return market
    with within("projection", "as_of"):
        return with_digest(market.as_of(market.date_at(row_on(market, as_of, "projection.as_of", notes))))


def _replayed(
    variants: Sequence[Variant],
    market: Market,
    windows: tuple[int | None, ...],
    read_book: ReadBook | None,
    notes: list[Note],
) -> Group:
    if read_book:
        with within("projection", "replay"):
            raise InputError(
                "its paths start on past dates, and the holdings are of one date. Remove one of them."
            )
    group = Group(
        tuple(cases_of({as_projected(each): market for each in variants}, "backtest", windows, notes))
    )
    notes[:0] = data_notes(group.cases)
    for case in group.cases:
        if not group.starts(case):
            with within("projection", "years"):
                raise InputError(
                    f"history runs from {market.date_at(case.rows[0])} to {market.date_at(case.last_row)}. "
                    "Replay fewer years, or start earlier."
                )
    return group


def _drawn(
    variants: Sequence[Variant],
    market: Market,
    windows: tuple[int | None, ...],
    read_book: ReadBook | None,
    notes: list[Note],
) -> Group:
    book, keys = None, dict[str, Any](start=market.date, end=None)
    if variants[0].experiment.backtest.values:
        with within("backtest", "values"):
            raise InputError("a custodian's values are of the past. Remove them, and set `mandate.frozen`.")
    if read_book:
        book, remarks = read_book(variants[0], market)
        keys["capital"] = book.wealth
        notes += remarks
    variants = [_without_scores(as_projected(each, **keys)) for each in variants]
    today = cases_of(dict.fromkeys(variants, market), "project", windows, [])
    outlook = Outlook.of(today, book)
    notes[:0] = data_notes(today, outlook.used)
    notes += outlook.notes()
    notes += [note for case in today for note in case.notes if note.kind in SURFACE_NOTES]
    cases = cases_of(dict.fromkeys(variants, outlook.central()), "backtest", windows, notes)
    return Group(tuple(cases), outlook, book)


def _without_scores(variant: Variant) -> Variant:
    """A fixed rule's scenarios only show its risk, and would make it run path by path."""
    strategy, model = variant.strategy, variant.strategy.model
    keys: dict[str, Any] = {"model": model.without_extras()}
    if not (model.needs_scenarios or model.follows_mandate or model.reads_the_past(variant.mandate)):
        keys["scenarios"] = None
    elif strategy.scenarios and strategy.scenarios.has_factor_law:
        with placed(variant), within("scenarios"):
            raise InputError("it needs factor returns, which a projection does not draw. Choose another.")
    return variant.with_strategy(**keys)


def _check_questions(case: Case) -> None:
    goal, owed = case.variant.experiment.projection.goal, case.references.liabilities
    if goal and goal.funding_ratio and not (owed and (owed.cash_flows or owed.flows == "assets")):
        with within("projection", "goal", "funding_ratio"):
            raise InputError(
                f"a contribution raises the funding ratio of '{case.name}' only if it has `liabilities` with "
                "`cash_flows`, or with `flows: assets`. Add those, or give the goal as a `value`."
            )
    if goal and "capital" not in case.variant.experiment.backtest.model_fields_set:
        with within("projection", "goal"):
            raise InputError("a contribution needs the size of the fund. Give it as backtest.capital.")
