"""A Prefect server as a child process: `python -m ipo_flows.servers.prefect_server PORT brief|full`.

It prints its port at once, so the parent can go on while it loads. A brief server lasts for one command,
and has neither pages nor a scheduler. Either takes its token from IPO_TOKEN.
"""

import asyncio
import gc
import os
import socket
import sys
from pathlib import Path

from starlette.types import ASGIApp

from ipo_flows.environment import NO_TELEMETRY
from ipo_flows.servers.guard import Guard
from ipo_flows.servers.reports import Reports
from ipo_tasks.store.home import folder, home, migrating

_SERVICES_OFF = ("TRIGGERS", "REPOSSESSOR", "CLEANUP_RECONCILER", "CANCELLATION_CLEANUP")


def _configure(database: Path, port: int, brief: bool) -> None:
    # Settings that the user made for another server, in the environment or the current folder, stay out.
    os.environ["IPO_HOME"] = str(home())
    os.chdir(database.parent)
    for name in [name for name in os.environ if name.startswith("PREFECT_") and name not in NO_TELEMETRY]:
        del os.environ[name]
    os.environ |= {
        "PREFECT_HOME": str(database.parent),
        "PREFECT_PROFILES_PATH": str(database.parent / "no-profiles.toml"),
        "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{database}",
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
        "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
        "PREFECT_SERVER_DATABASE_CONNECTION_TIMEOUT": "60",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(database.parent / "ui"),
    }
    if brief:
        os.environ |= {f"PREFECT_SERVER_SERVICES_{name}_ENABLED": "false" for name in _SERVICES_OFF}


def _migrate(database: Path) -> None:
    from prefect.server.database import provide_database_interface

    with migrating(database):
        asyncio.run(provide_database_interface().create_db())


def guarded_app(*, brief: bool = False) -> ASGIApp:
    """Also the factory that Docker Compose gives to uvicorn."""
    from prefect.server.api.server import create_app

    return Guard(Reports(create_app(ephemeral=brief)))


def main() -> None:
    listener = socket.create_server(("127.0.0.1", int(sys.argv[1])))
    port, brief = listener.getsockname()[1], sys.argv[2] == "brief"
    print(port, flush=True)
    os.dup2(2, 1)
    database = folder("prefect") / "prefect.db"
    _configure(database, port, brief)
    gc.disable()
    _migrate(database)

    import uvicorn

    app = guarded_app(brief=brief)
    gc.freeze()
    gc.enable()
    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2, timeout_keep_alive=75)
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    main()
