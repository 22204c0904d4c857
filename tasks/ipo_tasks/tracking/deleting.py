"""Deletes runs from MLflow."""

import io
import os
from contextlib import redirect_stdout

from mlflow.entities import ViewType

from ipo_tasks.addresses import mlflow_database, strategies_of
from ipo_tasks.store.records import Record
from ipo_tasks.tracking import mlflow_runs


def delete_run(record: Record) -> None:
    """The home's own store frees the space at once. Another store keeps it until its `mlflow gc` runs."""
    client, parent = mlflow_runs.client(), mlflow_runs.parent_run(record)
    if parent is None:
        return
    experiment, runs, token = parent.info.experiment_id, [parent], None
    while True:
        page = client.search_runs(
            [experiment], strategies_of(record.mlflow_run), ViewType.ALL, page_token=token
        )
        runs += page
        if not (token := page.token):
            break
    if client.get_experiment(experiment).lifecycle_stage == "active":
        mlflow_runs.stop_showing(record)
    for run in runs:
        if run.info.lifecycle_stage == "active":
            client.delete_run(run.info.run_id)
    if not os.environ.get("MLFLOW_TRACKING_URI"):
        _collect([run.info.run_id for run in runs])


def _collect(runs: list[str]) -> None:
    from mlflow.cli import gc

    store = f"sqlite:///{mlflow_database()}"
    arguments = ["--backend-store-uri", store, "--tracking-uri", store, "--run-ids", ",".join(runs)]
    try:
        with redirect_stdout(io.StringIO()):
            gc.main(arguments, standalone_mode=False)
    finally:
        # The command leaves its store there.
        os.environ.pop("MLFLOW_TRACKING_URI", None)
