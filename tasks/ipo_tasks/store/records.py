"""The history of runs: a folder for each, with how it ended and its own copy of the result."""

import datetime as dt
import json
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Literal

from filelock import FileLock

from ipo_core.errors import InputError, nearest
from ipo_tasks.store.home import folder, is_held, write_json
from ipo_tasks.store.result_folder import MANIFEST, StoredResult, read_manifest, read_result

FORMAT_VERSION = 1
Status = Literal["running", "completed", "partial", "failed", "killed"]


def _now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


@dataclass(kw_only=True)
class Record:
    id: str = field(default_factory=lambda: f"{_now():%Y%m%d-%H%M%S}-{secrets.token_hex(3)}")
    job: str
    name: str
    started: str = field(default_factory=lambda: _now().isoformat())
    """ISO 8601, in UTC."""
    synthetic: bool
    status: Status = "running"
    seconds: float | None = None
    message: str = ""
    label: str = ""
    out: str | None = None
    beside: str = ""
    """The experiment file's folder."""
    inputs: dict[str, str] = field(default_factory=dict)
    """Each folder or file that was read, and its copy under the home's `inputs`."""
    prefect_run: str | None = None
    mlflow_experiment: str | None = None
    mlflow_run: str | None = None
    mlflow_children: list[str] = field(default_factory=list)
    logged: bool = False
    """MLflow holds all that there is to know of this run."""
    format_version: int = FORMAT_VERSION

    @property
    def folder(self) -> Path:
        return folder("runs") / self.id

    @property
    def result(self) -> Path:
        return self.folder / "result"

    @property
    def charts(self) -> Path:
        return self.folder / "charts"

    @property
    def has_result(self) -> bool:
        return (self.result / MANIFEST).exists()

    @property
    def place(self) -> str:
        """Where its files are: its `out`, unless a later run has replaced that, or else its own copy."""
        with suppress(InputError):
            if self.out and (read_manifest(Path(self.out)) or {}).get("run") == self.id:
                return self.out
        return str(self.result) if self.has_result else ""

    @property
    def is_owed_to_mlflow(self) -> bool:
        """A quick run has no flow run, and is logged only on request."""
        return self.prefect_run is not None and not self.logged

    @property
    def short_name(self) -> str:
        """Tells it from the other runs of its experiment."""
        return f"{self.label} {self.id[-6:]}".strip()

    def matches(self, words: Iterable[str]) -> bool:
        text = " ".join(
            [self.id, self.started[:10], self.job, self.name, self.label, self.status, self.out or ""]
        )
        return all(word.casefold() in text.casefold() for word in words)

    def labelled(self, name: str) -> str:
        return f"{name} (synthetic)" if self.synthetic and "synthetic" not in name else name

    def save(self) -> None:
        write_json(self.folder / "run.json", asdict(self))

    def save_charts(self, images: Mapping[str, bytes]) -> None:
        self.charts.mkdir(exist_ok=True)
        for name, image in images.items():
            (self.charts / f"{name}.png").write_bytes(image)


def _lock(run: str) -> Path:
    return folder("live") / f"{run}.lock"


@contextmanager
def recording(record: Record) -> Iterator[Record]:
    """Enters a new run in the history. It counts as alive for as long as this process stays inside."""
    with FileLock(_lock(record.id)):
        record.folder.mkdir()
        _marker(record.id).touch()
        record.save()
        yield record
        record.save()
        close(record)


def _marker(run: str) -> Path:
    return folder("live") / f"{run}.open"


def is_alive(record: Record) -> bool:
    return _marker(record.id).exists() and is_held(_lock(record.id))


def reopen(record: Record) -> None:
    """Leaves a run that has ended for a later one to close, since Prefect did not hear of its end."""
    _marker(record.id).touch()


def close(record: Record) -> None:
    _marker(record.id).unlink(missing_ok=True)
    with suppress(OSError):
        _lock(record.id).unlink()


def _read(run: str) -> Record | None:
    try:
        stored = json.loads((folder("runs") / run / "run.json").read_bytes())
        return Record(**{each.name: stored[each.name] for each in fields(Record) if each.name in stored})
    except (OSError, ValueError, TypeError):
        return None


def abandoned() -> list[Record]:
    """The runs whose process ended without closing them."""
    runs = [marker.stem for marker in folder("live").glob("*.open") if not is_held(_lock(marker.stem))]
    return [record for run in runs if _marker(run).exists() and (record := _read(run))]


def history() -> list[Record]:
    """Every run, the newest first."""
    dead = {record.id for record in abandoned()}
    records = list(filter(None, (_read(path.name) for path in folder("runs").iterdir())))
    for record in records:
        if record.status == "running" and record.id in dead:
            record.status = "killed"
    return sorted(records, key=lambda record: record.started, reverse=True)


def find(reference: str) -> Record:
    """By its id, a part of it or a label that no other has, `last`, or the folder that holds its result."""
    records = history()
    if reference == "last" and records:
        return records[0]
    part = read_result(reference).manifest["run"] if Path(reference).is_dir() else reference
    found = [each for each in records if each.label == part] or [each for each in records if part in each.id]
    if len(found) > 1:
        raise InputError(f"'{reference}' fits {len(found)} runs. Give more of one's id: see `ipo runs`.")
    if not found:
        hint = nearest(part, (record.id for record in records))
        raise InputError(f"No run in {folder('runs')} matches '{reference}'. {hint}")
    return found[0]


def find_result(reference: str) -> tuple[Record | None, StoredResult]:
    """A run's result, with its record unless it is a folder that another home's run wrote."""
    if Path(reference).is_dir():
        result = read_result(reference)
        return _read(Path(result.manifest["run"]).name), result
    record = find(reference)
    if not record.has_result:
        raise InputError(f"The run {record.id} has no result: its status is {record.status}. Choose another.")
    return record, read_result(record.result)
