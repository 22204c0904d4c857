"""The commands that run an experiment. Heavy modules are imported only once they are needed."""

import datetime as dt
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ipo_core.study.case import Job

File = Annotated[Path, typer.Argument(metavar="FILE", help="The experiment, a YAML file.", readable=False)]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the results. Default: results/NAME/COMMAND."),
]
Data = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A market folder that replaces the experiment's.")
]
Workers = Annotated[
    int | None,
    typer.Option(
        min=1, max=1024, metavar="N", help="Processes that share the work. Default: the cores, up to 8."
    ),
]
Dask = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Do the work on this Dask scheduler's workers.")
]
Fresh = Annotated[bool, typer.Option("--fresh", help="Compute everything again, without the cache.")]
Quick = Annotated[
    bool, typer.Option("--quick", help="Record nothing in Prefect or MLflow, and start neither.")
]
Label = Annotated[str | None, typer.Option(metavar="TEXT", help="A few words to find this run by.")]
Holdings = Annotated[Path, typer.Option(metavar="FILE", help="The book: assets, cash and open forwards.")]
Strategy = Annotated[
    str | None, typer.Option(metavar="NAME", help="The strategy to follow, if there are several.")
]
MaxAge = Annotated[
    int | None,
    typer.Option(
        min=0,
        metavar="DAYS",
        help="Refuse older data. Default: 5 for daily data, 10 for weekly, 35 for monthly, and for "
        "exchange rates 27 at most.",
    ),
]
AsOf = Annotated[
    str | None, typer.Option(metavar="DATE", help="A past day to stand for today, with the data known then.")
]


def _run(
    job: "Job",
    file: Path,
    data: Path | None,
    out: Path | None,
    options: dict[str, Any],
    label: str | None,
    **how: Any,
) -> None:
    from ipo_core.experiment.loading import load_experiment
    from ipo_flows.commands.launch import launch
    from ipo_flows.running.run import prepare_run

    experiment = load_experiment(file, data=data)
    name = re.sub(r"[^\w-]+", "-", experiment.name)[:60].strip("-") or "experiment"
    launch([prepare_run(job, experiment, out or Path("results", name, job), label, **options)], **how)


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path("ipo-demo"),
    workers: Workers = None,
) -> None:
    """Run a frontier and a backtest on the built-in synthetic market."""
    from ipo_flows.commands.launch import launch
    from ipo_flows.running.run import prepare_run, read_experiment

    experiment = read_experiment("")
    frontier = prepare_run("frontier", experiment, out / "frontier")
    launch([frontier, prepare_run("backtest", experiment, out / "backtest")], workers=workers)


def frontier(
    file: File,
    out: Out = None,
    data: Data = None,
    workers: Workers = None,
    dask: Dask = None,
    fresh: Fresh = False,
    quick: Quick = False,
    label: Label = None,
) -> None:
    """Trace efficient frontiers at one date."""
    _run("frontier", file, data, out, {}, workers=workers, dask=dask, fresh=fresh, quick=quick, label=label)


def backtest(
    file: File,
    out: Out = None,
    data: Data = None,
    workers: Workers = None,
    dask: Dask = None,
    fresh: Fresh = False,
    quick: Quick = False,
    label: Label = None,
) -> None:
    """Run rolling out-of-sample backtests."""
    _run("backtest", file, data, out, {}, workers=workers, dask=dask, fresh=fresh, quick=quick, label=label)


def scenarios(
    file: File,
    out: Out = None,
    data: Data = None,
    stability: Annotated[
        bool, typer.Option("--stability", help="Also test how many scenarios are needed.")
    ] = False,
    workers: Workers = None,
    dask: Dask = None,
    fresh: Fresh = False,
    quick: Quick = False,
    label: Label = None,
) -> None:
    """Draw each strategy's scenarios at one date, with diagnostics."""
    _run(
        "scenarios",
        file,
        data,
        out,
        {"stability": stability},
        workers=workers,
        dask=dask,
        fresh=fresh,
        quick=quick,
        label=label,
    )


def project(
    file: File,
    holdings: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A real book to start from. Default: the capital in cash."),
    ] = None,
    out: Out = None,
    data: Data = None,
    workers: Workers = None,
    dask: Dask = None,
    fresh: Fresh = False,
    quick: Quick = False,
    label: Label = None,
) -> None:
    """Project wealth, the funding ratio and the need for cash over many futures."""
    _run(
        "project",
        file,
        data,
        out,
        {"holdings": holdings},
        workers=workers,
        dask=dask,
        fresh=fresh,
        quick=quick,
        label=label,
    )


def rebalance(
    file: File,
    holdings: Holdings,
    out: Out = None,
    data: Data = None,
    strategy: Strategy = None,
    max_age: MaxAge = None,
    as_of: AsOf = None,
    invest: Annotated[
        float, typer.Option(min=0, metavar="AMOUNT", help="New money, in the base.", show_default=False)
    ] = 0.0,
    withdraw: Annotated[
        float,
        typer.Option(
            "--raise", min=0, metavar="AMOUNT", help="Cash to pay out, in the base.", show_default=False
        ),
    ] = 0.0,
    accept_breach: Annotated[
        bool, typer.Option("--accept-breach", help="Write the orders even if they break the mandate.")
    ] = False,
    quick: Quick = False,
    label: Label = None,
) -> None:
    """Propose today's orders for a real book. Nothing is placed."""
    options = {"holdings": holdings, "strategy": strategy, "max_age": max_age, "as_of": as_of}
    own = {"invest": invest - withdraw, "accept_breach": accept_breach}
    _run("rebalance", file, data, out, options | own, workers=1, quick=quick, label=label)


def check(
    file: File,
    holdings: Holdings,
    out: Out = None,
    data: Data = None,
    strategy: Strategy = None,
    max_age: MaxAge = None,
    as_of: AsOf = None,
    quick: Quick = False,
    label: Label = None,
) -> None:
    """Test a real book against the mandate. Exit status 3 means a breach."""
    options = {"holdings": holdings, "strategy": strategy, "max_age": max_age, "as_of": as_of}
    _run("check", file, data, out, options, workers=1, quick=quick, label=label)


def performance(
    file: File,
    holdings: Annotated[Path, typer.Option(metavar="FILE", help="The book at the start, before the fills.")],
    trades: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The fills, in the form of orders.csv.")
    ] = None,
    orders: Annotated[Path | None, typer.Option(metavar="FILE", help="The orders that they answer.")] = None,
    custodian: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The custodian's holdings at the end, to reconcile with."),
    ] = None,
    out: Out = None,
    data: Data = None,
    strategy: Strategy = None,
    as_of: AsOf = None,
    quick: Quick = False,
    label: Label = None,
) -> None:
    """Take a real book through its fills, explain its return, and write its closing holdings."""
    files = {"holdings": holdings, "trades": trades, "orders": orders, "custodian": custodian}
    _run(
        "performance",
        file,
        data,
        out,
        files | {"strategy": strategy, "as_of": as_of},
        workers=1,
        quick=quick,
        label=label,
    )


def month_end(
    file: File,
    book: Annotated[
        Path, typer.Option(metavar="DIR", help="The book's folder, with its first holdings.csv.")
    ],
    data: Data = None,
    strategy: Strategy = None,
    max_age: MaxAge = None,
    as_of: AsOf = None,
    quick: Quick = False,
    label: Label = None,
) -> None:
    """Book the last orders' fills, reconcile the holdings, and propose the next orders."""
    from ipo_core.experiment.loading import load_experiment
    from ipo_flows.running.book_folder import close_month

    def run(job: "Job", out: Path, options: dict[str, Any]) -> None:
        _run(job, file, data, out, options | {"strategy": strategy}, workers=1, quick=quick, label=label)

    close_month(load_experiment(file, data=data), book, dt.date.today(), as_of, max_age, run)
