"""The `ipo` command."""

import gc
import io
import os
import signal
import sys
from importlib import metadata
from typing import Annotated

import typer

from ipo_core.errors import IpoError
from ipo_flows import terminal
from ipo_flows.commands import data, history, init, markets, prune, run, up
from ipo_tasks.store.space import full_disk

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _version(asked: bool) -> None:
    if asked:
        terminal.say(f"ipo {metadata.version('ipo')}")
        raise typer.Exit


@app.callback()
def _ipo(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """An experiment platform for international portfolios: assets and FX forwards on one ledger."""


for _command in (run.demo, run.frontier, run.backtest, run.scenarios, run.project):
    app.command(rich_help_panel="Run")(_command)
for _on_a_book in (run.rebalance, run.check, run.performance, run.month_end):
    app.command(rich_help_panel="A real book")(_on_a_book)
for _helper in (init.init, init.schema):
    app.command(rich_help_panel="Prepare")(_helper)
for _name, _maker in (("fetch", markets.fetch), ("import", markets.import_), ("sample", markets.sample)):
    data.app.command(_name)(_maker)
app.add_typer(data.app, name="data", rich_help_panel="Prepare")
for _review in (history.runs, history.compare, history.reproduce, history.sync, prune.prune):
    app.command(rich_help_panel="Past runs")(_review)
app.command(rich_help_panel="Operate")(up.up)
app.add_typer(up.cache_app, name="cache", rich_help_panel="Operate")


def main() -> None:
    # Importing Prefect and MLflow makes millions of lasting objects, which the collector would keep visiting.
    gc.set_threshold(100_000)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _exit_status()
    finally:
        gc.freeze()
    if "prefect.flow_engine" in sys.modules:
        # At a normal exit, Prefect tries for seconds on each event that a stopped server did not take.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)


def _exit_status() -> int:
    try:
        app(prog_name="ipo")
    except SystemExit as end:
        return int(end.code or 0)
    except Exception as fault:
        error = full_disk(fault) or fault
        if not isinstance(error, IpoError):
            raise
        terminal.say(f"Error: {error}", error=True)
        return error.exit_status
    return 0
