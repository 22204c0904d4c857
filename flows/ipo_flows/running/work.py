"""How each job is cut into steps. Its work computes the pieces, and returns the call that collects them."""

from collections.abc import Callable
from functools import partial

from ipo_core.runs.backtest import collect_backtest
from ipo_core.runs.frontier import collect_frontier
from ipo_core.runs.result import Result
from ipo_core.study.case import ON_A_BOOK
from ipo_flows.running.drawing import draw_ahead
from ipo_flows.running.fanout import Fanout
from ipo_flows.running.plan import Plan
from ipo_tasks import pieces
from ipo_tasks.steps import Step


def _frontier(plan: Plan, fanout: Fanout) -> Callable[[], Result]:
    """It fans out by strategy, then by runs of neighbouring targets."""
    study = plan.study
    drawn = draw_ahead(study, study.cases, fanout)
    opening = {}
    for case in study.cases:
        if case.name not in fanout.failures:
            call = partial(pieces.open_frontier, case, drawn[case.name])
            file = fanout.cache.file("frontier", pieces.case_key(case, fanout.token))
            opening[Step("frontier", case.name, call, strategies=[case.name], file=file)] = case
    solved, runs = {}, []
    for step, (done, left) in fanout.stage("Solving", list(opening), until=0.6).items():
        case, first = opening[step], 0
        solved[case.name] = done
        for targets in left:
            subject = f"{first} to {first + len(targets) - 1} of {case.name}"
            solve = partial(pieces.solve, case, drawn[case.name], targets)
            file = fanout.cache.file("points", pieces.case_key(case, fanout.token), targets)
            runs.append(Step("points", subject, solve, strategies=[case.name], file=file))
            first += len(targets)
    for step, piece in fanout.stage("Solving", runs, until=0.9).items():
        solved[step.strategies[0]].append(piece)
    return partial(collect_frontier, study, {name: solved[name] for name in solved.keys() - fanout.failures})


def _backtest(plan: Plan, fanout: Fanout) -> Callable[[], Result]:
    """Scenarios fan out by date, then each strategy's chain of decisions is one step."""
    study = plan.study
    files = {case: fanout.cache.file("backtest", pieces.case_key(case, fanout.token)) for case in study.cases}
    drawn = draw_ahead(study, [case for case, file in files.items() if not fanout.was_cached(file)], fanout)
    steps = [
        Step(
            "backtest",
            case.name,
            partial(pieces.simulate, case, drawn[case.name]),
            strategies=[case.name],
            file=file,
            ticks=len(case.rows),
        )
        for case, file in files.items()
        if case.name not in fanout.failures
    ]
    records = fanout.stage("Backtesting", steps, until=0.9)
    return partial(collect_backtest, study, {step.strategies[0]: record for step, record in records.items()})


def _scenarios(plan: Plan, fanout: Fanout) -> Callable[[], Result]:
    """One step for each distinct set, and one for each strategy's stability test."""
    from ipo_core.runs.scenarios import collect_scenarios, describe, stability_settings
    from ipo_core.runs.stability import stability_of

    study, sets, tests = plan.study, [], []
    settings = stability_settings(study.experiment, plan.options["stability"])
    for group in study.sharing():
        if group[0].source is None:
            continue
        names = [case.name for case in group]
        file = fanout.cache.file("described", names, [pieces.case_key(case, fanout.token) for case in group])
        sets.append(
            Step("scenarios", ", ".join(names), partial(describe, group), strategies=names, file=file)
        )
        if settings is None:
            continue
        for case in group:
            file = fanout.cache.file("stability", pieces.case_key(case, fanout.token), settings)
            call = partial(stability_of, case, settings)
            tests.append(Step("stability", case.name, call, strategies=[case.name], file=file, ticks=10))
    done = fanout.stage("Drawing scenarios", sets + tests, until=0.9)
    described = {
        name: piece
        for step in sets
        for name, piece in done.get(step, {}).items()
        if name not in fanout.failures
    }
    stable = {step.strategies[0]: done[step] for step in tests if step in done}
    return partial(collect_scenarios, study, described, stable)


def _on_a_book(plan: Plan, fanout: Fanout) -> Callable[[], Result]:
    """One step, never cached, since the book and the day are part of its answer."""
    from ipo_core.runs.check import check
    from ipo_core.runs.rebalance import propose

    assert plan.book
    name = plan.book.case.name
    if plan.study.job == "check":
        step = Step("check", name, partial(check, plan.book), strategies=[name])
    else:
        call = partial(propose, plan.book, accept_breach=plan.options.get("accept_breach", False))
        step = Step("orders", name, call, strategies=[name])
    done = fanout.stage("Deciding", [step], until=0.9)
    return lambda: done[step]


WORK = {"frontier": _frontier, "backtest": _backtest, "scenarios": _scenarios}
WORK |= dict.fromkeys(ON_A_BOOK, _on_a_book)
