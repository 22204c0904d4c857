"""A run: what it was asked to do, checked in full before any work, and how it went."""

import datetime as dt
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ipo_core.errors import InputError, IpoError, some
from ipo_core.experiment.experiment import Experiment
from ipo_core.experiment.loading import checked, load_experiment
from ipo_core.experiment.origin import Origin
from ipo_core.experiment.text import parse_yaml
from ipo_core.market.spreadsheet import csv_text
from ipo_core.report import Overview
from ipo_core.runs.backtest import backtest
from ipo_core.runs.frontier import frontier
from ipo_core.runs.result import Result
from ipo_core.runs.scenarios import checked_scenarios
from ipo_core.runs.steps import Executor, Step
from ipo_core.settings import normalise_key
from ipo_core.study.case import ON_A_BOOK, Job
from ipo_core.study.preparation import Study, prepare
from ipo_tasks.store import cache
from ipo_tasks.store.home import folder, replacing
from ipo_tasks.store.inputs import OPTION_FILES, input_paths
from ipo_tasks.store.publishing import check_destination
from ipo_tasks.store.records import Record
from ipo_tasks.text import one_line

DEMO = Path(__file__).parents[1] / "demo.yaml"
_DEMO_STRATEGY = "selective hedge"
_PASTED = "pasted YAML"
_STUDIES: dict[Job, Callable[..., Result]] = {
    "frontier": frontier,
    "backtest": backtest,
    "scenarios": checked_scenarios,
}


@dataclass(eq=False)
class Run:
    study: Study
    job: Callable[[Executor], Result]
    options: Mapping[str, Any]
    """The job's own, as JSON values: the keywords of `prepare_run` that would make this run again."""
    out: Path | None = None
    record: Record = field(init=False)
    overview: Overview | None = None
    error: IpoError | None = None
    remarks: list[str] = field(default_factory=list)
    """What the user should know about where things went."""
    task_runs: int = 0
    """How many Prefect should have on record."""
    cached: int = 0
    is_new: bool = True
    """It counts among its market's trials. A reproduction does not."""
    history: list[str] = field(default_factory=list)
    """What has been tried on its markets, itself included."""

    def __post_init__(self) -> None:
        study, experiment = self.study, self.study.experiment
        self.record = Record(
            job=study.job,
            name=experiment.name,
            synthetic=study.synthetic,
            beside=str(experiment.origin.folder),
        )

    @property
    def inputs(self) -> list[Path]:
        own = [Path(self.options[key]) for key in OPTION_FILES if self.options.get(key)]
        return list(dict.fromkeys([*input_paths(self.study), *own]))


class Display:
    """What a run shows as it goes. This one, for a deployment, shows nothing."""

    def progress(self, stage: str, share: float) -> None: ...

    def headline(self, run: Run) -> None: ...

    def written(self, run: Run) -> None: ...


def rows_left_out(job: str, rows: int, shown: int) -> str:
    """What to say below a headline that is cut short."""
    table = {"backtest": "metrics", "project": "metrics", "rebalance": "orders", "check": "compliance"}.get(
        job, job
    )
    return f"These are the first {shown} of {rows:,} rows. The result's {table}.csv covers them all."


def read_experiment(given: str, data: str = "") -> Experiment:
    """From a form's field: a file's path, the YAML itself, or nothing for the synthetic demo."""
    market = data.strip() or None
    if not is_pasted(given):
        return load_experiment(Path(given.strip()).expanduser() if given.strip() else DEMO, data=market)
    keys, lines = parse_yaml(given, _PASTED)
    if not isinstance(keys, dict):
        raise InputError(
            f"{_PASTED}: an experiment has keys such as `data` and `strategies`. See `ipo init`."
        )
    if "plugins" in map(normalise_key, keys):
        raise InputError(
            "plugins: pasted YAML cannot name Python files to run. Save the experiment beside them, and "
            "give its path."
        )
    named = keys if "name" in map(normalise_key, keys) else {"name": name_in(given)} | keys
    return checked(named, Origin(None, lines, _PASTED), market)


def titled(job: str, name: str, label: str) -> str:
    """A flow run's name."""
    return one_line(f"{job}: {name}" + f" ({label.strip()})" * bool(label.strip()), 150)


def is_pasted(given: str) -> bool:
    return "\n" in given.strip() or given.lstrip().startswith("{")


def name_in(given: str) -> str:
    """Of the experiment in a form's field, even a wrong one.

    Pasted YAML without one takes its strategies'.
    """
    if not is_pasted(given):
        return Path(given.strip()).stem or "synthetic demo"
    with suppress(InputError, AttributeError, KeyError, TypeError):
        keys = parse_yaml(given, _PASTED)[0]
        return (
            str(keys.get("name") or some((str(each["name"]) for each in keys["strategies"]), 3))[:200]
            or _PASTED
        )
    return _PASTED


def prepare_run(
    job: Job, experiment: Experiment, out: str | Path | None, label: str | None = None, **options: Any
) -> Run:
    """Raises InputError for anything that can be known to be wrong without solving."""
    cache.limit()
    if job in ON_A_BOOK:
        run = _on_a_book(job, experiment, **options)
    elif job == "project":
        run = _projection(experiment, **options)
    elif job == "performance":
        run = _performance(experiment, **options)
    else:
        study = prepare(experiment, job)
        run = Run(study, partial(_STUDIES[job], study, **options), options)
    run.record.label = one_line(label or "", 100).strip()
    if out:
        run.out = Path(out).expanduser().resolve()
        check_destination(run.out, run.inputs)
    return run


def _projection(experiment: Experiment, holdings: str | Path | None = None) -> Run:
    from ipo_core.runs.projection import prepared, project

    path = Path(holdings).expanduser().resolve() if holdings else None
    study, groups = prepared(experiment, path)
    return Run(study, partial(project, study, groups), {"holdings": str(path)} if path else {})


def _performance(
    experiment: Experiment, strategy: str | None = None, as_of: str | None = None, **files: str | Path | None
) -> Run:
    from ipo_core.runs.performance import performance, read_record

    paths = {key: Path(path).expanduser().resolve() for key, path in files.items() if path}
    if "holdings" not in paths:
        raise InputError("holdings: no file is named. Give the path of the book at the start.")
    real = read_record(
        experiment,
        paths["holdings"],
        paths.get("trades"),
        orders=paths.get("orders"),
        custodian=paths.get("custodian"),
        strategy=strategy or None,
        as_of=day_in(as_of),
    )
    options = {
        key: str(value) for key, value in {**paths, "strategy": strategy, "as_of": as_of}.items() if value
    }
    step = Step("performance", [real.case], partial(performance, real), key=None, dates=0)
    return Run(real.study, lambda executor: executor.run("Booking the fills", [step])[step], options)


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
) -> Run:
    from ipo_core.runs.check import check
    from ipo_core.runs.real_book import read_book, synthetic_holdings
    from ipo_core.runs.rebalance import propose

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
    read = partial(
        read_book,
        job,
        experiment,
        path,
        today=day,
        as_of=day_in(as_of),
        saved=dt.date.fromtimestamp(path.stat().st_mtime) if is_users else None,
        max_age_days=max_age,
        strategy=strategy or None,
        flow=invest,
    )
    book = read()
    given = {"invest": invest, "as_of": as_of, "accept_breach": accept_breach}
    today = str(book.dates.today if book.study.synthetic else day)
    options: dict[str, Any] = {
        "holdings": str(path),
        "strategy": strategy,
        "max_age": max_age,
        "today": today,
    }
    options |= {key: value for key, value in given.items() if value}

    def decided(executor: Executor) -> Result:
        real = read(executor=executor) if book.case.tuning else book
        call = partial(check, real) if job == "check" else partial(propose, real, accept_breach=accept_breach)
        # It is never cached, since the book and the day are part of its answer.
        step = Step("check" if job == "check" else "orders", [real.case], call, key=None, dates=0)
        return executor.run("Deciding", [step])[step]

    return Run(book.study, decided, options)


def day_in(text: str | None) -> dt.date | None:
    try:
        return dt.date.fromisoformat(text.strip()) if text else None
    except ValueError:
        raise InputError(f"--as-of: '{text}' is not a date. Write it as in 2024-06-28.") from None
