"""A tuned strategy checked against its market: its candidates' own backtests, and when it chooses."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ipo_core.errors import InputError, Note, some, within
from ipo_core.experiment.experiment import Experiment
from ipo_core.experiment.tuning import Tune
from ipo_core.experiment.variant import Variant
from ipo_core.ledger.schedule import HedgeProgramme, Schedule
from ipo_core.market.calendar import row_of
from ipo_core.market.market import Market
from ipo_core.orders.statement import Statement
from ipo_core.study.building import build_case, placed
from ipo_core.study.case import Case, Job, Tuning
from ipo_core.study.reference_set import Paths
from ipo_core.study.scheduling import default_lag, default_start


def lead_of(variant: Variant, market: Market) -> int:
    """The periods that it needs before its start: its own window, and before that its candidates'."""
    assert variant.strategy.tune
    own = [getattr(each.strategy.scenarios, "window", 0) for each in variant.candidates]
    theirs = default_start(market, [window for window in own if window != 0])
    return default_start(market, [variant.strategy.tune.window]) + theirs


def tuned_case(
    variant: Variant, market: Market, job: Job, windows: tuple[int | None, ...], paths: Paths
) -> Case:
    """The first candidate's case, with the Tuning."""
    settings, notes = variant.strategy.tune, list[Note]()
    assert settings
    if (
        variant.experiment.backtest.lag is None
        and len({default_lag(each, market, notes) for each in variant.candidates}) > 1
    ):
        variant = variant.with_each(lambda own: own.with_backtest(lag=1))
    else:
        notes.clear()
    with _naming(variant.candidates[0], variant.candidates[0].label):
        case = build_case(variant.candidates[0], market, job, windows, paths)
    window, start = default_start(market, [settings.window]), _start(case, job)
    with within("tune"):
        if start < window:
            with within("window"):
                raise InputError(
                    f"the candidates need {window} returns before {market.date_at(start)}, and the market "
                    f"has {start}. Shorten it, or start later."
                )
        rows = _choice_rows(settings, variant.candidates, market, start, case.last_row)
    if case.job == "backtest":
        rows = [row for row in rows if row < case.last_row - case.schedule.lag]
    end = case.last_row if job == "backtest" else rows[-1]
    trials = tuple(_trial(each, case, start - window, end, paths) for each in variant.candidates)
    first = bisect_right(rows, case.rows[0]) - 1
    tuning = Tuning(settings, variant.untuned, variant.candidates, trials, None, tuple(rows[first:]), window)
    case = replace(case, tuning=tuning, notes=(*case.notes, *notes[:1] * (case.job == "backtest")))
    return from_book(case, case.opening) if case.opening else case


def _start(case: Case, job: Job) -> int:
    """The row of the first choice. Other jobs choose as the experiment's backtest would have."""
    variant, market = case.variant, case.market
    if job in ("backtest", "performance"):
        return case.rows[0] if variant.rolls_from is None else variant.anchor_row(market) or 0
    start = variant.experiment.backtest.start
    if start is None or start > market.date_at(case.last_row):
        return case.last_row if start else min(default_start(market, case.windows), case.last_row)
    with within("backtest", "start"):
        return row_of(market.dates, start, forward=True)


def _choice_rows(
    settings: Tune, candidates: Sequence[Variant], market: Market, start: int, last: int
) -> list[int]:
    """`start`, then each period's last decision date up to `last`. A period that goes on has none yet."""
    calendar, steps = market.calendar, {each.experiment.backtest.every for each in candidates}
    if isinstance(settings.every, str):
        with within("every"):
            calendar.require_ends(settings.every)
    ends = Schedule.of(calendar, start, last, settings.every, HedgeProgramme()).decision_dates
    dates = sorted(
        {
            row
            for every in steps
            for row in Schedule.of(calendar, start, last, every, HedgeProgramme()).decision_dates
        }
    )
    return [row for row in dict.fromkeys(dates[bisect_right(dates, end) - 1] for end in ends) if row <= last]


def _trial(candidate: Variant, case: Case, first: int, last: int, paths: Paths) -> Case:
    market, money = case.market, case.variant.experiment.backtest
    keys = {"start": market.date_at(first), "end": market.date_at(last), "holdings": None}
    own = candidate.with_backtest(**keys, **({"capital": money.capital} if case.opening else {}))
    own = replace(own, experiment=own.experiment.model_copy(update={"stress": None}))
    with _naming(own, f"the backtest of {own.label} from {keys['start']}"):
        return build_case(own, market, "backtest", (), paths, own_book=False)


@contextmanager
def _naming(variant: Variant, subject: str) -> Iterator[None]:
    try:
        with placed(variant):
            yield
    except InputError as error:
        error.args = (f"in {subject}: {error}",)
        raise


def with_benchmark(case: Case, others: Sequence[Case], experiment: Experiment) -> Case:
    """With a backtest of the strategy that is the benchmark, if its metric needs that."""
    tuning = case.tuning
    if (
        not tuning
        or tuning.settings.by not in ("tracking_error", "information_ratio")
        or case.references.judged_against
    ):
        return case
    rivals = [
        each for each in benchmarks(experiment, others) if not each.tuning and each.market is case.market
    ]
    if not rivals:
        with within("strategies", case.variant.number, "tune", "by"):
            raise InputError(
                "it needs a benchmark. Add the `benchmark` block, or a fixed rule that is not tuned."
            )
    rival = next((each for each in rivals if each.variant.swept == case.variant.swept), rivals[0])
    first = tuning.trials[0]
    trial = _trial(replace(rival.variant, name=case.name), case, first.rows[0], first.last_row, {})
    case = replace(case, tuning=replace(tuning, benchmark=trial))
    return from_book(case, case.opening) if case.opening else case


def benchmarks(experiment: Experiment, cases: Sequence[Case]) -> list[Case]:
    """Those that may serve as the benchmark."""
    name, strategies = experiment.evaluation.benchmark, experiment.strategies
    if name is None:
        name = min(strategies, key=lambda each: (bool(each.tune), not each.model.is_benchmark)).name
    return [case for case in cases if name in (case.name, strategies[case.variant.number].name)]


def from_book(case: Case, book: Statement) -> Case:
    """Candidates that keep a given book are tried on its assets and cash, as if held all through."""
    assert case.tuning

    def opened(trial: Case) -> Case:
        custody, market, first = trial.mandate.custody, trial.market, trial.rows[0]
        if not (custody and (custody.holds or custody.frozen.any())):
            return trial
        if late := some(np.array(market.universe.assets)[(book.assets != 0) & ~market.live(first)]):
            raise InputError(
                f"'{case.name}' tries its candidates on this book from {market.date_at(first)}, when {late} "
                "had no price. Shorten tune.window, or set a later backtest.start."
            )
        return replace(trial, opening=replace(book, forwards=(), options=()))

    tuning = case.tuning
    trials, benchmark = tuple(map(opened, tuning.trials)), tuning.benchmark and opened(tuning.benchmark)
    return replace(case, tuning=replace(tuning, trials=trials, benchmark=benchmark))


def adopted(case: Case, numbers: Sequence[int], job: Job) -> Case:
    """The case of the candidate with this number, or the average of several, on the strategy's dates.

    An average has the best one's model and scenarios for its figures, and the strategy's own mandate.
    """
    assert case.tuning
    candidates, own = [case.tuning.candidates[number] for number in numbers], case.tuning.untuned.strategy
    members = tuple(variant_of(case, each, job) for each in candidates)
    if len(members) == 1:
        return members[0]
    lead = replace(candidates[0].with_strategy(mandate=own.mandate, universe=own.universe), tuned={})
    return replace(variant_of(case, lead, job), members=members)


def variant_of(case: Case, variant: Variant, job: Job) -> Case:
    with placed(variant):
        return build_case(variant, case.market, job, case.windows, {})
