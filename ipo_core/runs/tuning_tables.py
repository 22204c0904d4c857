"""Was the tuning worth it? The candidates, and the tuned strategy against no tuning and against hindsight."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.analysis.metrics import return_metrics
from ipo_core.analysis.overfitting import overfitting
from ipo_core.arrays import Floats
from ipo_core.errors import IpoError, Note
from ipo_core.experiment.variant import suffix
from ipo_core.runs.evaluation import performance_of, significance
from ipo_core.runs.selection import FIGURES, OVERFITTING
from ipo_core.runs.steps import Step
from ipo_core.runs.tuning import Choices
from ipo_core.study.case import Case, Draw
from ipo_core.study.lazy import LazyTables, Source, stacked
from ipo_core.study.policy import ModelPolicy, run_together
from ipo_core.study.preparation import Study
from ipo_core.study.tuning import adopted, variant_of

Rivals = dict[str, Floats]
"""The wealth of `no_tuning` and of `hindsight`. One that cannot run to the end is left out."""


def _whole_period(choices: Choices) -> Floats:
    return choices.trials.scores(choices.case.rows[0], choices.case.last_row)


def _best(choices: Choices) -> int:
    return int(choices.trials.ranks(_whole_period(choices)).argmin())


def rivals_step(choices: Choices) -> Step[Rivals]:
    """Both start from the tuned strategy's own first book."""
    case, rivals = choices.case, {}
    with suppress(IpoError):
        rivals["no_tuning"] = variant_of(case, choices.tuning.untuned, "backtest")
    rivals["hindsight"] = adopted(case, [_best(choices)], "backtest")
    cases, subject = list(rivals.values()), f"{case.name} without tuning, and with hindsight"
    return Step("rivals", cases, partial(_wealth, rivals), subject=subject, dates=2 * len(case.rows))


def _wealth(rivals: Mapping[str, Case], draw: Draw) -> Rivals:
    found: Rivals = {}
    for name, case in rivals.items():
        with suppress(IpoError):
            (record,) = run_together([ModelPolicy(case, draw, "never")])
            found |= {} if record.exhausted else {name: record.wealth}
    return found


def rival_notes(rivals: Rivals) -> list[Note]:
    message = "It cannot run to the end without its `tune` block, so the two are not compared."
    return [] if "no_tuning" in rivals else [Note("untuned_failed", message)]


def tuning_tables(
    study: Study, tuned: Sequence[tuple[Choices, Floats, Rivals]], others: LazyTables
) -> dict[str, Source]:
    """From each tuned strategy's choices, wealth and rivals."""
    if not tuned:
        return {}
    every = [choices for choices, _, _ in tuned]
    return {
        "choices": stacked([choices.table() for choices in every]),
        "tuning": partial(_compared, study, tuned),
        "candidates": stacked([_candidates(choices) for choices in every]),
        "overfitting": partial(_overfitting, every, others),
    }


def _candidates(choices: Choices) -> pd.DataFrame:
    """Over the strategy's own dates."""
    case, scores, count = choices.case, _whole_period(choices), len(choices.tuning.trials)
    metrics = return_metrics(choices.trials.between(case.rows[0], case.last_row), 0.95)
    chosen = np.bincount(np.ravel(list(choices.numbers.values())), minlength=count)
    table = pd.DataFrame({"strategy": case.name, **choices.values(number)} for number in range(count))
    table = table.assign(rank=choices.trials.ranks(scores), score=scores, times_chosen=chosen)
    return table.assign(**{name: metrics[name] for name in FIGURES})


def _overfitting(every: Sequence[Choices], others: LazyTables) -> pd.DataFrame:
    """Among the candidates that lasted, after any rows of a sweep."""
    rows = []
    for choices in every:
        case = choices.case
        own = choices.trials.between(case.rows[0], case.last_row)
        found = overfitting(own.returns[~np.isnan(own.returns).any(axis=1)], float(own.periods_per_year))
        rows.append((case.name, "grid", case.market.universe.base, *found))
    return stacked(
        [
            *([others["overfitting"]] if "overfitting" in others else []),
            pd.DataFrame(rows, columns=OVERFITTING),
        ]
    )


def _compared(study: Study, tuned: Sequence[tuple[Choices, Floats, Rivals]]) -> pd.DataFrame:
    """The lead is the tuned strategy's: in its own metric if that has an interval, and else in return."""
    rows: list[dict[str, Any]] = []
    for choices, wealth, rivals in tuned:
        case, by = choices.case, choices.tuning.settings.by
        case = replace(case, schedule=replace(case.schedule, last_row=case.rows[0] + len(wealth) - 1))
        own, best = performance_of(case, wealth), suffix(choices.tuning.candidates[_best(choices)].tuned)
        for version, levels in {"tuned": wealth, **rivals}.items():
            its = performance_of(case, levels[: len(wealth)])
            metrics = return_metrics(its, study.experiment.evaluation.alpha)
            row = {"strategy": case.name, "version": version, "values": best * (version == "hindsight")}
            rows.append(row | {name: float(metrics[name]) for name in FIGURES})
            if version != "tuned":
                gaps = significance(study).compare(own, its, case.market.date_at(case.last_row))
                gap = gaps.rename(columns={"value": "lead"}).set_index("metric", drop=False)
                rows[-1].update(dict(gap.loc[by if by in gap.index else "annual_return"]))
    return pd.DataFrame(
        rows, columns=["strategy", "version", "values", *FIGURES, "metric", "lead", "low", "high", "p_value"]
    )
