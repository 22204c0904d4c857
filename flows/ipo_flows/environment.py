"""The environment that Prefect and MLflow read as they are imported."""

import json
import logging
import os
import re
from urllib.parse import unquote

from ipo_core.errors import InputError
from ipo_tasks.store.home import LOOPBACK, folder

NO_TELEMETRY = {
    "DO_NOT_TRACK": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "OTEL_SDK_DISABLED": "true",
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
# Prefect also reads .env, prefect.toml and pyproject.toml in the current folder, but the environment wins.
# These are the settings by which such a file could send something elsewhere, or open a port.
_NOT_FROM_FILES = {
    "PREFECT_API_KEY": "",
    "PREFECT_API_AUTH_STRING": "",
    "PREFECT_API_TLS_INSECURE_SKIP_VERIFY": "false",
    "PREFECT_CLIENT_METRICS_ENABLED": "false",
    "PREFECT_PLUGINS_ENABLED": "false",
    "PREFECT_RUNNER_SERVER_ENABLE": "false",
}


def keep_private() -> None:
    """Turns telemetry off, unless the user has set it, and keeps loopback traffic away from proxies."""
    for name, value in (NO_TELEMETRY | _TRACKING).items():
        os.environ.setdefault(name, value)
    given = ",".join(os.environ.get(name, "") for name in ("no_proxy", "NO_PROXY"))
    hosts = dict.fromkeys([*filter(None, map(str.strip, given.split(","))), *LOOPBACK])
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = "*" if "*" in hosts else ",".join(hosts)


def given_token() -> str:
    """IPO_TOKEN, or nothing if it is not set."""
    token = os.environ.get("IPO_TOKEN", "")
    if token and not re.fullmatch(r"[A-Za-z0-9_-]{16,}", token):
        raise InputError("IPO_TOKEN needs 16 or more letters and digits. `openssl rand -hex 24` makes one.")
    return token


def use_prefect(api: str, token: str = "") -> None:
    """Points this process and its children at a Prefect API. A `token` is that of ipo's own server.

    No Prefect profile is read: the user may have made it for something else.
    """
    from ipo_tasks.addresses import OWN_PREFECT, without_password

    os.environ.pop("PREFECT_PROFILE", None)
    os.environ |= {
        "PREFECT_API_URL": without_password(api),
        "PREFECT_HOME": str(folder("prefect")),
        "PREFECT_PROFILES_PATH": str(folder("prefect") / "no-profiles.toml"),
    }
    if token:
        os.environ |= _NOT_FROM_FILES | {
            # Unlike Prefect's settings for a login, this one reaches all of its websockets.
            "PREFECT_CLIENT_CUSTOM_HEADERS": json.dumps({"Authorization": f"Bearer {token}"}),
            "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",
            OWN_PREFECT: "1",
        }
    elif api != without_password(api):
        # Prefect's stream of task runs takes the login only from here.
        os.environ["PREFECT_API_AUTH_STRING"] = unquote(api.partition("://")[2].rpartition("@")[0])
    logs = {
        "PREFECT_LOGGING_CONFIG_PATH": str(folder("prefect") / "logging.yml"),
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
        "PREFECT_INTERNAL_LOGGING_LEVEL": "CRITICAL",
    }
    for name, value in (_NOT_FROM_FILES | logs).items():
        os.environ.setdefault(name, value)
    # Prefect would print a complaint for each batch of its log that a failing server refuses.
    logging.raiseExceptions = False
