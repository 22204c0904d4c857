"""Where the servers are, and links into their pages."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote, urlencode, urlsplit

from ipo_tasks.store.home import folder, served
from ipo_tasks.store.records import Record

PREFECT_PORT, MLFLOW_PORT = 4200, 5000
_MOST_LINKED = 40
_CURVES = {"backtest": "wealth", "frontier": "frontier"}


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


def _site() -> str:
    return mlflow_ui() or f"http://127.0.0.1:{MLFLOW_PORT}"


def curves_link(records: Sequence[Record]) -> str | None:
    """One MLflow chart with every strategy's wealth or frontier, if the runs have such curves."""
    children = [child for record in records for child in record.mlflow_children]
    keys = {_CURVES.get(record.job) for record in records}
    if len(keys) > 1 or not (key := keys.pop()) or not 0 < len(children) <= _MOST_LINKED:
        return None
    experiments = list(dict.fromkeys(record.mlflow_experiment for record in records))
    query = {"runs": children, "metric": key, "experiments": experiments, "plot_metric_keys": [key]}
    texts = {name: json.dumps(value, separators=(",", ":")) for name, value in query.items()}
    return f"{_site()}/#/metric?{urlencode(texts)}&x_axis=step"


def chart_link(records: Sequence[Record]) -> str:
    """MLflow's chart view of these runs' strategies. It opens with each parent run folded."""
    experiments = list(dict.fromkeys(record.mlflow_experiment for record in records))
    query = {"workflowType": "machine_learning", "compareRunsMode": "CHART"}
    # A filter cannot list several values of a tag, and an address cannot list very many runs.
    children = [f"'{child}'" for record in records for child in record.mlflow_children]
    if len(records) == 1:
        query["searchFilter"] = f"tags.mlflow.parentRunId = '{records[0].mlflow_run}'"
    elif 0 < len(children) <= _MOST_LINKED:
        query["searchFilter"] = f"attributes.run_id IN ({','.join(children)})"
    if len(experiments) == 1:
        return f"{_site()}/#/experiments/{experiments[0]}/runs?{urlencode(query, quote_via=quote)}"
    query["experiments"] = json.dumps(experiments)
    return f"{_site()}/#/compare-experiments/s?{urlencode(query, quote_via=quote)}"


def run_link(record: Record) -> str:
    return f"{_site()}/#/experiments/{record.mlflow_experiment}/runs/{record.mlflow_run}"
