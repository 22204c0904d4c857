"""Where the servers are, and links into their pages."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote, urlencode, urlsplit

from ipo_tasks.home import folder, is_held
from ipo_tasks.records import Record

PREFECT_PORT, MLFLOW_PORT = 4200, 5000


def up_file() -> Path:
    return folder("live") / "up.json"


def up_lock() -> Path:
    return folder("live") / "up.lock"


def served() -> dict[str, str]:
    """The addresses `prefect` and `mlflow` of this home's `ipo up`; empty if it is not running."""
    try:
        addresses = json.loads(up_file().read_bytes())
    except (OSError, ValueError):
        return {}
    return addresses if is_held(up_lock()) else {}


def mlflow_database() -> Path:
    return folder("mlflow") / "mlflow.db"


def without_password(url: str) -> str:
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl() if "@" in parts.netloc else url


def mlflow_ui() -> str | None:
    """None while nothing is known to serve the store."""
    if given := os.environ.get("IPO_MLFLOW_UI_URL"):
        return given.rstrip("/")
    if uri := os.environ.get("MLFLOW_TRACKING_URI"):
        return without_password(uri).rstrip("/") if uri.startswith("http") else None
    return served().get("mlflow")


def chart_link(records: Sequence[Record]) -> str:
    """MLflow's chart view of these runs' strategies, at the usual address if none is being served."""
    site = mlflow_ui() or f"http://127.0.0.1:{MLFLOW_PORT}"
    experiments = list(dict.fromkeys(record.mlflow_experiment for record in records))
    parents = ", ".join(f"'{record.mlflow_run}'" for record in records)
    query = {"workflowType": "machine_learning", "compareRunsMode": "CHART"}
    query["searchFilter"] = f"tags.mlflow.parentRunId IN ({parents})"
    if len(experiments) == 1:
        return f"{site}/#/experiments/{experiments[0]}/runs?{urlencode(query, quote_via=quote)}"
    query["experiments"] = json.dumps(experiments)
    return f"{site}/#/compare-experiments/s?{urlencode(query, quote_via=quote)}"


def run_link(record: Record) -> str:
    site = mlflow_ui() or f"http://127.0.0.1:{MLFLOW_PORT}"
    return f"{site}/#/experiments/{record.mlflow_experiment}/runs/{record.mlflow_run}"
