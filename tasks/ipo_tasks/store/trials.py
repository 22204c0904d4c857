"""How much has been tried on each market, and how often its holdout was opened. Pruning runs keeps these."""

import hashlib
import json
from collections import defaultdict
from typing import NamedTuple

from ipo_core.experiment.variant import OVERRIDDEN
from ipo_core.study.case import Case
from ipo_core.study.preparation import Study
from ipo_tasks.store.home import folder, write_json
from ipo_tasks.store.user_code import described, functions_of


class Tally(NamedTuple):
    market: str
    """Its source in the latest run."""
    runs: int
    trials: int
    """Distinct strategies, swept variants and candidates."""
    openings: int

    def __str__(self) -> str:
        counts = (
            f"{self.trials:,} distinct trial{'s' * (self.trials != 1)} in {self.runs:,} "
            f"backtest{'s' * (self.runs != 1)}"
        )
        opened = "once" if self.openings == 1 else f"{self.openings:,} times"
        return f"This market has had {counts}." + f" Its holdout has been opened {opened}." * bool(
            self.openings
        )


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def _trial(case: Case) -> str:
    """Another name, folder, end or way of judging makes no new trial.

    Another version of a user's function does.
    """
    variant = case.variant
    settings = variant.experiment.model_dump(
        mode="json", include={"seed", "backtest"}, exclude={"backtest": {"end"}}
    )
    settings |= variant.strategy.model_dump(
        mode="json", include={"model", "scenarios", "universe"}, exclude_defaults=True
    )
    settings |= {name: variant.block(name).canonical() for name in OVERRIDDEN}
    code = [described(function)["source"] for function in functions_of([case])]
    return _digest([settings, case.market.universe.base, code])


def count(study: Study, run: str) -> list[Tally]:
    """Enters a run, and gives its markets' tallies.

    A market is known by its assets, in any base and years.
    """
    is_open, markets = study.experiment.evaluation.open_holdout, defaultdict[str, list[Case]](list)
    if study.job != "backtest" and not (is_open and study.job in ("frontier", "scenarios", "project")):
        return []
    for case in study.cases:
        markets[_digest(sorted(study.data_of(case).universe.assets))] += (
            case.tuning.trials if case.tuning else [case]
        )
    for market, cases in markets.items():
        trials = sorted({*map(_trial, cases)}) if study.job == "backtest" else []
        (folder("trials") / market).mkdir(exist_ok=True)
        entry = {"format_version": 1, "source": cases[0].market.source, "trials": trials, "opened": is_open}
        write_json(folder("trials") / market / f"{run}.json", entry)
    return list(map(_tally, markets))


def _tally(market: str) -> Tally:
    entries = [
        json.loads(path.read_bytes()) for path in sorted((folder("trials") / market).glob("[!.]*.json"))
    ]
    trials, runs = (
        {each for entry in entries for each in entry["trials"]},
        sum(bool(each["trials"]) for each in entries),
    )
    return Tally(
        entries[-1]["source"] if entries else "", runs, len(trials), sum(each["opened"] for each in entries)
    )


def tallies() -> list[Tally]:
    return [tally for path in sorted(folder("trials").iterdir()) if (tally := _tally(path.name)).market]
