"""The environment that Prefect and MLflow read as they are imported."""

import logging
import os
import socket
import tomllib
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

from ipo_core.errors import InputError

_PRIVATE = {
    "DO_NOT_TRACK": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
# MLflow's own patience with a server that is down lasts for minutes.
_TRACKING = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}
_LOOPBACK = ("127.0.0.1", "localhost")


def keep_private() -> None:
    """Turns telemetry off, unless the user has set it, and keeps loopback traffic away from proxies."""
    for name, value in (_PRIVATE | _TRACKING).items():
        os.environ.setdefault(name, value)
    given = ",".join(os.environ.get(name, "") for name in ("no_proxy", "NO_PROXY"))
    hosts = dict.fromkeys([*filter(None, map(str.strip, given.split(","))), *_LOOPBACK])
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = "*" if "*" in hosts else ",".join(hosts)


def _profiles_file() -> Path:
    usual = Path(os.environ.get("PREFECT_HOME") or "~/.prefect", "profiles.toml")
    return Path(os.environ.get("PREFECT_PROFILES_PATH") or usual).expanduser().absolute()


def prefect_profile() -> dict[str, str]:
    """The settings of the user's active profile. Prefect would take seconds to load and tell."""
    try:
        stored = tomllib.loads(_profiles_file().read_text(encoding="utf-8"))
    except OSError:
        return {}
    except ValueError as error:
        raise InputError(f"{_profiles_file()}: {error}. Correct Prefect's profiles.") from None
    active = stored.get("profiles", {}).get(os.environ.get("PREFECT_PROFILE") or stored.get("active"), {})
    return {name: str(value) for name, value in active.items()}


def users_prefect() -> str:
    """The API that PREFECT_API_URL names, or else the profile. Empty if ipo is to use its own."""
    if "PREFECT_API_URL" in os.environ:
        return os.environ["PREFECT_API_URL"]
    api = prefect_profile().get("PREFECT_API_URL", "")
    # Prefect's profile `local` outlasts the server that it was made for, which may be that of `ipo up`.
    with suppress(ValueError):
        if (parts := urlsplit(api)).hostname in _LOOPBACK:
            try:
                socket.create_connection((parts.hostname, parts.port or 80), timeout=5).close()
            except OSError:
                return ""
    return api


def use_prefect(api: str, *, own: bool) -> None:
    """Points this process and its children at a Prefect API. `own` says that ipo runs that server."""
    from ipo_tasks.addresses import without_password
    from ipo_tasks.store.home import folder

    os.environ["PREFECT_API_URL"] = without_password(api)
    if api != without_password(api):
        # Prefect's stream of task runs takes the login only from here.
        os.environ["PREFECT_API_AUTH_STRING"] = unquote(api.partition("://")[2].rpartition("@")[0])
    if _profiles_file().exists():
        os.environ["PREFECT_PROFILES_PATH"] = str(_profiles_file())
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    # Prefect would print a complaint for each batch of its log that a failing server refuses.
    logging.raiseExceptions = False
    os.environ.setdefault("PREFECT_INTERNAL_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_HOME", str(folder("prefect")))
    if own:
        os.environ["PREFECT_HOME"] = str(folder("prefect"))
        os.environ["PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED"] = "false"
        for name in ("PREFECT_API_KEY", "PREFECT_PROFILE", "PREFECT_PROFILES_PATH"):
            os.environ.pop(name, None)
