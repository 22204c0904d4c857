"""What a run was asked to do, checked in full before any server starts."""

import datetime as dt
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ipo_core.errors import InputError
from ipo_core.experiment.experiment import Experiment
from ipo_core.experiment.loading import load_experiment
from ipo_core.experiment.text import read_yaml
from ipo_core.market.spreadsheet import csv_text
from ipo_core.settings import normalise_key
from ipo_core.study.case import ON_A_BOOK, Job
from ipo_core.study.preparation import Study, prepare
from ipo_tasks.store import cache
from ipo_tasks.store.home import folder, replacing
from ipo_tasks.store.inputs import input_paths
from ipo_tasks.store.publishing import check_destination

if TYPE_CHECKING:
    from ipo_core.runs.real_book import RealBook

DEMO = Path(__file__).parents[1] / "demo.yaml"
_DEMO_STRATEGY = "selective hedge"


@dataclass(frozen=True, eq=False)
class Plan:
    study: Study
    out: Path | None
    options: Mapping[str, Any] = field(default_factory=dict)
    """The job's own, as JSON values: the keywords of `plan_for` that would make this plan again."""
    book: "RealBook | None" = None

    @property
    def inputs(self) -> list[Path]:
        holdings = self.options.get("holdings")
        return [*input_paths(self.study), *([Path(holdings)] if holdings else [])]


def read_experiment(given: str, data: str = "") -> Experiment:
    """From a form's field: a file's path, the YAML itself, or nothing for the synthetic demo."""
    market = data.strip() or None
    if "\n" not in given.strip() and not given.lstrip().startswith("{"):
        return load_experiment(Path(given.strip()).expanduser() if given.strip() else DEMO, data=market)
    with tempfile.TemporaryDirectory() as scratch:
        pasted = Path(scratch, "pasted.yaml")
        pasted.write_text(given, encoding="utf-8")
        keys = read_yaml(pasted)[0]
        if isinstance(keys, dict) and "plugins" in map(normalise_key, keys):
            raise InputError(
                "plugins: pasted YAML cannot name Python files to run. Save the experiment beside them, and "
                "give its path."
            )
        return load_experiment(pasted, data=market)


def plan_for(job: Job, experiment: Experiment, out: str | Path | None, **options: Any) -> Plan:
    """Raises InputError for anything that can be known to be wrong without solving."""
    cache.limit()
    place = Path(out).expanduser().resolve() if out else None
    if job in ON_A_BOOK:
        plan = replace(_on_a_book(job, experiment, **options), out=place)
    else:
        plan = Plan(prepare(experiment, job), place, options)
    if place:
        check_destination(place, plan.inputs)
    return plan


def _on_a_book(
    job: Job,
    experiment: Experiment,
    holdings: str | Path | None,
    strategy: str | None,
    max_age: int | None,
    today: str | None = None,
    invest: float = 0.0,
    as_of: str | None = None,
    accept_breach: bool = False,
) -> Plan:
    from ipo_core.runs.real_book import read_book, synthetic_holdings

    if not holdings:
        if not experiment.data.synthetic:
            raise InputError("holdings: no file is named. Give the path of the book's holdings file.")
        holdings = folder("inputs") / "synthetic-holdings.csv"
        with replacing(holdings) as file:
            file.write(csv_text(synthetic_holdings()).encode())
    if not strategy and experiment.origin.file == DEMO:
        strategy = _DEMO_STRATEGY
    path = Path(holdings).expanduser().resolve()
    day = dt.date.fromisoformat(today) if today else dt.date.today()
    is_users = path.is_file() and not path.is_relative_to(folder("inputs").resolve())
    book = read_book(
        job,
        experiment,
        path,
        today=day,
        as_of=_day(as_of.strip()) if as_of else None,
        saved=dt.date.fromtimestamp(path.stat().st_mtime) if is_users else None,
        max_age_days=max_age,
        strategy=strategy or None,
        flow=invest,
    )
    given = {"invest": invest, "as_of": as_of, "accept_breach": accept_breach}
    today = str(book.dates.today if book.study.synthetic else day)
    options = {"holdings": str(path), "strategy": strategy, "max_age": max_age, "today": today}
    return Plan(book.study, None, options | {key: value for key, value in given.items() if value}, book)


def _day(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--as-of: '{text}' is not a date. Write it as in 2024-06-28.") from None
