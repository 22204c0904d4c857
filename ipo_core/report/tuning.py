"""The parts of a backtest's report on choosing a winner: overfitting, tuning and the holdout."""

from collections.abc import Iterator

import pandas as pd

from ipo_core.analysis.directions import DIRECTIONS
from ipo_core.experiment.variant import shown
from ipo_core.market.calendar import PERIOD_NAMES
from ipo_core.report import parameters
from ipo_core.report.backtest_view import BacktestView
from ipo_core.report.blocks import Block, Section, Table, cell, counted
from ipo_core.report.labels import LABELS, Label, by_strategy, charted, labelled, named, p_value_text, span
from ipo_core.study.case import Case

_VERSIONS = {"tuned": "Tuned", "no_tuning": "No tuning", "hindsight": "Best in hindsight"}
_MOST_SENTENCES = 3


def _label(metric: str) -> Label:
    return LABELS.get(metric) or Label(metric.replace("_", " ").capitalize(), ".4g")


def findings(run: BacktestView) -> list[str]:
    return [
        *_on_holdout(run),
        *list(_on_tuning(run))[:_MOST_SENTENCES],
        *list(_on_overfitting(run))[:_MOST_SENTENCES],
    ]


def _on_holdout(run: BacktestView) -> Iterator[str]:
    notes = run.result.notes
    yield from notes["message"][notes["kind"] == "holdout_shut"][:1]
    if "holdout" not in run.result.tables or len(run.groups) > 1 or len(run.cases) < 2:
        return
    table = run.result.holdout.set_index("strategy")
    before, inside = (table[table["period"] == name] for name in ("before", "holdout"))
    if len(before) and len(inside):
        name = str(before["rank"].idxmin())
        lead = f", with a lead of {inside['lead'][name]:+z.2%} a year" * bool(inside["lead"][name])
        later = f"In the holdout it ranked {inside['rank'][name]} of {len(inside):,}{lead}."
        yield f"{named([name])} ranked first before the holdout. {later}"


def _on_tuning(run: BacktestView) -> Iterator[str]:
    if "tuning" not in run.result.tables:
        return
    for row in run.result.tuning.query("version == 'no_tuning'").to_dict("records"):
        label, is_real = _label(row["metric"]), row["p_value"] <= 1 - run.settings.level
        effect = "helped" if DIRECTIONS[row["metric"]] * row["lead"] > 0 else "hurt"
        verdict = f"so it {effect}" if is_real else "which chance can explain"
        change = (
            f"Tuning {named([row['strategy']])} changed its {label.noun} by "
            f"{cell(row['lead'], '+' + label.format.lstrip('+'))}"
        )
        yield f"{change}." if pd.isna(row["p_value"]) else f"{change}, {verdict}."


def _on_overfitting(run: BacktestView) -> Iterator[str]:
    if "overfitting" not in run.result.tables:
        return
    for row in run.result.overfitting.dropna(subset="pbo").to_dict("records"):
        yield (
            f"Of the {row['candidates']:,} settings of {named([row['strategy']])}, the best on one half of "
            f"history was no better than the median on the other half {row['pbo']:.0%} of the time. Picking "
            "at "
            "random would give about 50%."
        )


def luck(run: BacktestView) -> Section:
    blocks: list[Block] = []
    if "overfitting" in run.result.tables and len(table := run.result.overfitting.dropna(subset="pbo")):
        caption = (
            "History is cut into 16 blocks. On each of the 12,870 halves the setting with the best mean over "
            "deviation wins, so its rank in sample is 1. Overfitting is the share of halves in which it is "
            "no "
            "better than the median on the rest. Ratios are the winner's, a year, on average."
        )
        labels = {
            "of": Label("Of", ""),
            "candidates": Label("Settings", ",d"),
            "pbo": Label("Probability of overfitting", ".0%"),
            "median_rank": Label("Median rank out of sample", ".4g"),
            "ratio_in_sample": Label("Ratio in sample", ".2f"),
            "ratio_out_of_sample": Label("Ratio out of sample", ".2f"),
        }
        idle = ["periods", *["base"] * (table["base"].nunique() == 1)]
        blocks.append(labelled(table.drop(columns=idle), "", caption, **labels))
    if "holdout" in run.result.tables:
        table = run.result.holdout.sort_values(["period", "rank"], ascending=[False, True], kind="stable")
        caption = "The lead is the annual return less the benchmark's."
        blocks.append(labelled(table, "In the holdout, and before it", caption))
    return Section("How much was luck", blocks)


def section(run: BacktestView) -> Section:
    cases = charted([case for case in run.cases if case.tuning])
    if not cases or "tuning" not in run.result.tables:
        return Section("Tuning", [])
    tables = [by_strategy(run.result.tables[name]) for name in ("tuning", "choices", "candidates")]
    folds = [
        Section(case.name, _one(run, case, *(own[case.name] for own in tables)), at > 0)
        for at, case in enumerate(cases)
    ]
    return Section("Tuning", folds)


def _one(
    run: BacktestView, case: Case, compared: pd.DataFrame, choices: pd.DataFrame, candidates: pd.DataFrame
) -> list[Block]:
    assert case.tuning
    settings, score = case.tuning.settings, _label(case.tuning.settings.by)
    held = "the best" if settings.best == 1 else f"the average of the best {settings.best}"
    method = (
        f"On {counted(len(case.tuning.rows), 'date')} it took {held} of "
        f"{counted(len(candidates), 'candidate')}, "
        f"by {score.noun} over the last {counted(case.tuning.window, PERIOD_NAMES[case.market.frequency])}. "
        "It paid for each switch, so its record is out of sample. The best in hindsight could not have been "
        "known."
    )
    keys = {key: Label(key, "") for key in settings.grid}
    labels = keys | {
        "score": Label(f"Score: {score.noun}", score.format),
        "later_rank": Label("Rank afterwards", ".0f"),
    }
    chosen = choices[["date", *keys, *["rank"] * (settings.best > 1), "score", "later_rank"]]
    ranked = candidates.sort_values("rank")[
        ["rank", *keys, "score", "times_chosen", "annual_return", "annual_volatility"]
    ]
    later = choices.query("rank == 1")["later_rank"].median()
    caption = (
        f"The winner ranked 1 in sample. Up to the next choice its median rank was {cell(later)} of "
        f"{len(candidates):,}."
    )
    values = pd.DataFrame(
        [{key: shown(value) for key, value in each.tuned.items()} for each in case.tuning.candidates]
    )
    return [
        method,
        _against_rivals(run, compared),
        labelled(chosen, "What it chose", caption, **labels),
        *parameters.tables(values, candidates["score"].reset_index(drop=True), score, shaded=False),
        Section(
            "Every candidate, in hindsight",
            [labelled(ranked, "", "", **labels, times_chosen=Label("Times chosen", "d"))],
            True,
        ),
    ]


def _against_rivals(run: BacktestView, compared: pd.DataFrame) -> Table:
    label = _label(next(iter(compared["metric"].dropna()), "annual_return"))
    spec = label.format.lstrip("+")
    table = compared[
        ["version", "annual_return", "annual_volatility", "sharpe", "max_drawdown", "lead"]
    ].assign(
        version=(compared["version"].map(_VERSIONS) + " " + compared["values"]).str.strip(),
        interval=[span(low, high, spec) for low, high in zip(compared["low"], compared["high"], strict=True)],
        p=compared["p_value"].map(p_value_text),
    )
    labels = {
        "lead": Label(f"Tuned less this: {label.noun}", f"+{spec}"),
        "interval": Label(f"{run.level} interval", "s"),
    }
    return labelled(table, "Against no tuning, and against hindsight", "", **labels, p=Label("p", "s"))
