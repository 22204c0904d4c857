"""Where the servers are, and links into their pages."""

import json
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote, urlencode

from ipo_tasks.store.home import folder, served, token_for
from ipo_tasks.store.records import Record
from ipo_tasks.store.result_folder import REPORT

PREFECT_PORT, MLFLOW_PORT = 4200, 5000
REPORTS = "/ipo/runs/"
"""Under this path, both of a home's servers have each run's report."""
OWN_PREFECT = "IPO_OWN_PREFECT"
"""A variable that is set while the Prefect API is a server of this home."""
UNFOLDED = "tags.`ipo.strategy`"
"""A sort key. In any order but by date, MLflow lists strategies without folding them into their runs."""
_MOST_LINKED = 40
_CURVES = {
    "backtest": "wealth",
    "performance": "wealth",
    "frontier": "frontier",
    "project": "wealth_by_year/p50",
}


def mlflow_database() -> Path:
    return folder("mlflow") / "mlflow.db"


def without_password(url: str) -> str:
    """Also where the password holds a character, such as a slash, that should have been escaped."""
    return re.sub(r"(?<=://)(?!/).*@", "", url)


def mlflow_ui() -> str | None:
    """None while nothing is known to serve the store."""
    if given := os.environ.get("IPO_MLFLOW_UI_URL"):
        return given.rstrip("/")
    if uri := os.environ.get("MLFLOW_TRACKING_URI"):
        return without_password(uri).rstrip("/") if uri.startswith("http") else None
    return served().get("mlflow")


def with_token(link: str, token: str) -> str:
    """The link, made to log its browser in. It is only ever printed, never stored."""
    page, mark, fragment = link.partition("#")
    return f"{page.rstrip('/')}/?token={token}{mark}{fragment}" if token else link


def clickable(link: str) -> str:
    """For a command's output. The token goes only to a terminal, since logs get passed around."""
    return with_token(link, token_for(link) if sys.stdout.isatty() else "")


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
    return f"{_site()}/#/metric?{urlencode(texts)}&x_axis={'wall' if key == 'wealth' else 'step'}"


def strategies_of(parent: str | None) -> str:
    """A filter for MLflow's searches."""
    return f"tags.mlflow.parentRunId = '{parent}'"


def chart_link(records: Sequence[Record]) -> str:
    """MLflow's chart view of these runs' strategies."""
    experiments = list(dict.fromkeys(record.mlflow_experiment for record in records))
    query = {"workflowType": "machine_learning", "compareRunsMode": "CHART"}
    query |= {"orderByKey": UNFOLDED, "orderByAsc": "true"}
    # A filter cannot list several values of a tag, and an address cannot list very many runs.
    children = [f"'{child}'" for record in records for child in record.mlflow_children]
    if len(records) == 1:
        query["searchFilter"] = strategies_of(records[0].mlflow_run)
    elif 0 < len(children) <= _MOST_LINKED:
        query["searchFilter"] = f"attributes.run_id IN ({','.join(children)})"
    if len(experiments) == 1:
        return f"{_site()}/#/experiments/{experiments[0]}/runs?{urlencode(query, quote_via=quote)}"
    query["experiments"] = json.dumps(experiments)
    return f"{_site()}/#/compare-experiments/s?{urlencode(query, quote_via=quote)}"


def view_name(record: Record) -> str:
    """Of the run's saved view in MLflow."""
    return f"ipo-{record.id}"


def view_link(record: Record) -> str:
    """MLflow's charts of this run's strategies."""
    query = f"workflowType=machine_learning&compareRunsMode=CHART&viewStateShareKey={view_name(record)}"
    return f"{_site()}/#/experiments/{record.mlflow_experiment}/runs?{query}"


def run_link(record: Record, *, relative: bool = False) -> str:
    """A `relative` link is for MLflow's own pages, and holds on any port."""
    site = "" if relative else f"{_site()}/"
    return f"{site}#/experiments/{record.mlflow_experiment}/runs/{record.mlflow_run}"


def _in_compose() -> bool:
    """There the servers share the worker's home."""
    return all(map(os.environ.get, ("IPO_TOKEN", "IPO_MLFLOW_UI_URL", "IPO_PREFECT_UI_URL")))


def report_link(record: Record, *, relative: bool = False) -> str | None:
    """On MLflow's server. One that is not this home's can only show the report in its viewer of artifacts."""
    if not (record.result / REPORT).exists():
        return None
    if (uri := os.environ.get("MLFLOW_TRACKING_URI")) and not (token_for(uri) or _in_compose()):
        return f"{run_link(record, relative=relative)}/artifacts/{REPORT}"
    return f"{'' if relative else _site()}{REPORTS}{record.id}/"


def report_link_in_prefect(record: Record) -> str | None:
    """On this home's own Prefect it is relative, so it holds on any port and needs no MLflow."""
    if (record.result / REPORT).exists() and (os.environ.get(OWN_PREFECT) or _in_compose()):
        return f"{REPORTS}{record.id}/"
    return report_link(record) if record.logged else None
