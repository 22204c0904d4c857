"""Logs a run to MLflow from its folder on disk, so that it can be done at once or any time later."""

import datetime as dt
import hashlib
import itertools
import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from ipo_core.report.marks import PALETTE
from ipo_tasks.addresses import mlflow_database, report_link, strategies_of
from ipo_tasks.store import measures
from ipo_tasks.store.home import migrating, token_for
from ipo_tasks.store.manifest import flattened
from ipo_tasks.store.privacy import is_confidential
from ipo_tasks.store.records import Record
from ipo_tasks.store.result_folder import StoredResult, read_manifest
from ipo_tasks.text import markdown, one_line
from ipo_tasks.tracking import view
from ipo_tasks.tracking.moving import artifact_root, follow_home, is_in_a_lost_home, local_folder

_ENDINGS = {"completed": "FINISHED", "partial": "FAILED", "failed": "FAILED", "killed": "KILLED"}
_LONGEST_VALUE = 5000
_NOTE = "mlflow.note.content"
_LATEST, _COLOURS_USED = "ipo.latest_start", "ipo.colours_used"


def client() -> MlflowClient:
    uri = os.environ.get("MLFLOW_TRACKING_URI")
    if uri and (token := token_for(uri)):
        os.environ |= {"MLFLOW_TRACKING_USERNAME": "ipo", "MLFLOW_TRACKING_PASSWORD": token}
    return _client(uri, str(mlflow_database()))


@cache
def _client(uri: str | None, database: str) -> MlflowClient:
    if uri:
        return MlflowClient(uri)
    with migrating(mlflow_database()):
        own = MlflowClient(f"sqlite:///{database}")
        follow_home(mlflow_database())
        return own


def _experiment(name: str) -> str:
    """The MLflow experiment of this name. A deleted or lost one keeps its name, so a number is added."""
    served = os.environ.get("MLFLOW_TRACKING_URI", "").startswith(("http", "databricks"))
    for number in itertools.count(1):
        title = name if number == 1 else f"{name} ({number})"
        found = client().get_experiment_by_name(title)
        if found is None:
            place = None if served else f"{artifact_root()}/{hashlib.sha256(title.encode()).hexdigest()[:12]}"
            try:
                return client().create_experiment(
                    title, place, {"mlflow.experimentKind": "custom_model_development"}
                )
            except MlflowException:
                # Another run may have made it in the meantime.
                if (found := client().get_experiment_by_name(title)) is None:
                    raise
        if found.lifecycle_stage == "active" and not is_in_a_lost_home(found.artifact_location):
            break
    assert found is not None
    return str(found.experiment_id)


def _milliseconds(record: Record, after: float = 0) -> int:
    return int(1000 * (dt.datetime.fromisoformat(record.started).timestamp() + after))


def _tags(record: Record) -> dict[str, str]:
    tags = {
        "ipo.run": record.id,
        "ipo.job": record.job,
        "ipo.label": record.label,
        "ipo.synthetic": str(record.synthetic).lower(),
    }
    return tags | {"mlflow.source.name": f"ipo {record.job}", "prefect.flow_run_id": record.prefect_run or ""}


def attempt(log: Callable[[Record], None], record: Record) -> str | None:
    """What went wrong and its remedy, if anything: no fault of MLflow's may cost a result."""
    try:
        log(record)
    except ModuleNotFoundError as error:
        package = str(error.name).partition(".")[0].replace("botocore", "boto3")
        return f"its store needs the Python module {package}. Install that."
    except Exception as error:
        message = re.sub(r"//[^/\s]*@", "//", f"{type(error).__name__}: {error}")
        return one_line(message, 240).rstrip(".") + ". Start it, or check MLFLOW_TRACKING_URI."
    return None


def parent_run(record: Record) -> Run | None:
    """None if this store does not have it."""
    try:
        return client().get_run(record.mlflow_run) if record.mlflow_run else None
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def open_run(record: Record) -> None:
    """Makes the parent run, unless this store has it already."""
    if (found := parent_run(record)) and found.info.lifecycle_stage == "active":
        return
    record.mlflow_experiment = _experiment(one_line(record.name, 200))
    name = record.labelled(f"{record.job} {record.id} {record.label}".strip())
    run = client().create_run(record.mlflow_experiment, _milliseconds(record), _tags(record), name)
    record.mlflow_run = run.info.run_id
    record.save()


def log_run(record: Record) -> None:
    """Logs a run that has ended. Calling it again after a failure leaves no duplicates."""
    open_run(record)
    parent = record.mlflow_run
    assert parent and record.mlflow_experiment
    # First, so that a store which refuses the files does not leave the run as running.
    client().set_terminated(parent, _ENDINGS[record.status], _milliseconds(record, record.seconds or 0))
    if record.message:
        client().set_tag(parent, "ipo.error", one_line(record.message, _LONGEST_VALUE))
    if note := _note(record):
        client().set_tag(parent, _NOTE, note)
    if manifest := read_manifest(record.result):
        _log_result(record, StoredResult(record.result, manifest))
    record.logged = True
    record.save()


def _note(record: Record) -> str:
    link = report_link(record, relative=True)
    parts = [link and f"[Open the report]({link})", markdown(record.message)]
    return "\n\n".join(filter(None, parts))[:_LONGEST_VALUE]


def _show(record: Record, metrics: set[str], *, dated: bool) -> None:
    """Saves the run's view, and links the experiment to its latest report. A user's description stays."""
    experiment = str(record.mlflow_experiment)
    tags = client().get_experiment(experiment).tags
    new = {view.tag(record): view.saved_view(record, metrics, _milliseconds(record), dated=dated)}
    if tags.get(_LATEST, "") <= record.started:
        new[_LATEST] = record.started
        if (link := report_link(record, relative=True)) and _is_ours(tags.get(_NOTE, "")):
            new[_NOTE] = f"[Open the report of the latest run]({link})"
    for key, value in new.items():
        client().set_experiment_tag(experiment, key, value)


def stop_showing(record: Record) -> None:
    """Takes away the run's view, and the experiment's link if that is this run's."""
    experiment, own = client().get_experiment(str(record.mlflow_experiment)), {view.tag(record)}
    if experiment.tags.get(_LATEST) == record.started:
        own |= {_LATEST, view.OF_LATEST_RUN, *[_NOTE] * _is_ours(experiment.tags.get(_NOTE, ""))}
    for key in experiment.tags.keys() & own:
        client().delete_experiment_tag(experiment.experiment_id, key)


def _is_ours(description: str) -> bool:
    return re.fullmatch(r"(\[Open the report of the latest run\]\(\S+\))?", description) is not None


def _colours(experiment: str, count: int) -> Iterator[str]:
    """They go on from where the experiment's last run left off, so that two runs differ."""
    used = int(client().get_experiment(experiment).tags.get(_COLOURS_USED, 0))
    client().set_experiment_tag(experiment, _COLOURS_USED, str(used + (count % len(PALETTE) or 1)))
    return itertools.islice(itertools.cycle(PALETTE), used, None)


def _log_result(record: Record, result: StoredResult) -> None:
    manifest, parent, experiment = result.manifest, str(record.mlflow_run), str(record.mlflow_experiment)
    while unfinished := client().search_runs([experiment], strategies_of(parent)):
        for run in unfinished:
            client().set_terminated(run.info.run_id, "KILLED")
            client().delete_run(run.info.run_id)
    tags = {f"version.{name}": version for name, version in manifest["versions"].items()}
    tags["ipo.code_digest"] = manifest["code_digest"]
    record.mlflow_children = []
    values, curves = measures.values(result), measures.curves(result)
    ended = _milliseconds(record, record.seconds or 0)
    for strategy, colour in zip(
        manifest["strategies"], _colours(experiment, len(manifest["strategies"])), strict=False
    ):
        name = strategy["name"]
        own = _tags(record) | {"mlflow.parentRunId": parent, "ipo.strategy": name, "mlflow.runColor": colour}
        child = (
            client()
            .create_run(
                experiment,
                _milliseconds(record),
                own,
                f"{record.labelled(one_line(name, 200))} \N{MIDDLE DOT} {record.short_name}",
            )
            .info.run_id
        )
        record.mlflow_children.append(child)
        own = {f"ipo.{key}": strategy.get(key) for key in ("data_digest", "scenario_file_digest", "error")}
        own |= {"ipo.seed": strategy["settings"]["seed"], _NOTE: _note(record).partition("\n")[0] or None}
        points = [*itertools.starmap(measures.Point, values.get(name, {}).items()), *curves.get(name, ())]
        _log(child, strategy["settings"], tags | own, [*points, *view.overview(points)], ended)
        client().set_terminated(child, "FAILED" if strategy["error"] else "FINISHED", ended)
    tags |= {"ipo.seed": manifest["seed"], "ipo.data_digest": ",".join(m["digest"] for m in manifest["data"])}
    shared = {key: value for key, value in manifest["settings"].items() if key != "strategies"}
    shared |= {"strategies": [strategy["name"] for strategy in manifest["strategies"]], **manifest["options"]}
    _log(parent, shared, tags, [], ended)
    points = [point for own in curves.values() for point in own]
    metrics = {key for own in values.values() for key in own} | {point.key for point in points}
    # MLflow has no times before 1970.
    _show(record, metrics, dated=all(point.date is None or point.date.year >= 1970 for point in points))
    if is_confidential(manifest) and (place := local_folder(client().get_run(parent).info.artifact_uri)):
        # MLflow copies files without their modes, and a store of the user's may keep them anywhere.
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
    client().log_artifacts(parent, str(record.result))
    if record.charts.is_dir():
        client().log_artifacts(parent, str(record.charts), "charts")


def _log(
    run: str, settings: Mapping[str, Any], tags: Mapping[str, Any], points: list[measures.Point], now: int
) -> None:
    def timestamp(point: measures.Point) -> int:
        return now if point.date is None else max(0, int(point.date.timestamp() * 1000))

    client().log_batch(
        run,
        metrics=[
            Metric(_key(p.key), float(p.value), timestamp(p), int(p.step))
            for p in points
            if math.isfinite(p.value)
        ],
        params=[Param(_key(key), _value(value)) for key, value in flattened(settings).items()],
        tags=[RunTag(key, _value(value)) for key, value in tags.items() if value is not None],
        synchronous=True,
    )


def _key(name: str) -> str:
    """One refused key fails a whole batch. A changed name gets a digest, so that two never meet."""
    safe = re.sub(r"[^A-Za-z0-9_. /-]|\.(?=[./]|$)|/(?=[./]|$)|^[./]", "_", name)[:200]
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def _value(value: Any) -> str:
    return one_line(
        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False), _LONGEST_VALUE
    )
