"""The commands that look after the servers and the cache."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ipo_flows.terminal import say

cache_app = typer.Typer(help="Show or clear the cache of finished pieces.", no_args_is_help=True)


def _port(usual: int) -> Any:
    return typer.Option(
        min=0, max=65535, metavar="PORT", help=f"Default: {usual}, or a free one if that is taken."
    )


def up(
    prefect_port: Annotated[int | None, _port(4200)] = None,
    mlflow_port: Annotated[int | None, _port(5000)] = None,
    schedules: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Made with examples if missing. Default: schedules.yaml in IPO_HOME."
        ),
    ] = None,
    limit: Annotated[int, typer.Option(min=1, metavar="N", help="The most deployment runs at a time.")] = 2,
) -> None:
    """Serve the Prefect UI, the MLflow UI and the deployments on this machine."""
    from ipo_flows.servers.serving import serve

    serve(prefect_port, mlflow_port, schedules, limit)


@cache_app.command()
def show() -> None:
    """Show the cache's folder, size and limit."""
    from ipo_tasks.store import cache
    from ipo_tasks.store.home import folder

    sizes = cache.sizes()
    used, allowed = sum(sizes) / 1e6, cache.limit() / 1e6
    say(f"{folder('cache')}: {len(sizes):,} pieces, {used:,.1f} MB of {allowed:,.0f} MB.")


@cache_app.command()
def clear() -> None:
    """Empty the cache. Results and runs are kept."""
    from ipo_tasks.store import cache

    cache.clear()
    show()
