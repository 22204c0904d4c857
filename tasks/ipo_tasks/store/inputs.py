"""Copies of the files that runs read, kept once for each content, so that any run can be reproduced."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ipo_core.importer.folder import market_files
from ipo_core.study.preparation import Study
from ipo_tasks.store import user_code
from ipo_tasks.store.fingerprint import file_digest
from ipo_tasks.store.home import folder, replacing

OPTION_FILES = ("holdings", "trades", "orders", "custodian")
"""The options of a job that name a file."""


def input_paths(study: Study) -> list[Path]:
    """The market folders of a study, and the files that its keys name."""
    paths = []
    for case in (own for each in study.cases for own in each.with_trials):
        variant, experiment = case.variant, case.variant.experiment
        blocks = [case.model, variant.strategy.scenarios, experiment.backtest, variant.block("liabilities")]
        blocks += [experiment.projection.scenarios] * (study.job == "project")
        paths += [
            experiment.data.path,
            *(file for each in blocks if each for file in each.input_files().values()),
        ]
    return list(dict.fromkeys(filter(None, paths)))


def _files(path: Path) -> list[Path]:
    return sorted(market_files(path)[0].values()) if path.is_dir() else [path]


def content_digest(path: Path) -> str:
    return _listing_digest([(file.name, file_digest(file)) for file in _files(path)])


def _listing_digest(listing: list[tuple[str, str]]) -> str:
    return hashlib.sha256(repr(listing).encode()).hexdigest()[:32]


def keep_copy(path: Path) -> str:
    """Stores a market folder or a file. Returns the copy's place under the home's `inputs`."""
    kept = folder("inputs") / content_digest(path)
    kept.mkdir(exist_ok=True)
    for file in _files(path):
        if not (kept / file.name).exists():
            with replacing(kept / file.name) as copy:
                copy.write(file.read_bytes())
    return kept.name if path.is_dir() else f"{kept.name}/{path.name}"


def copied_files(copy: str) -> list[Path]:
    """The files of a stored copy, whichever of them today's ipo would read."""
    place = folder("inputs") / copy
    return sorted(place.glob("[!.]*")) if place.is_dir() else [place]


def is_intact(copy: str) -> bool:
    """Whether a stored copy still has the content that it is named after."""
    listing = [(file.name, file_digest(file)) for file in copied_files(copy)]
    return _listing_digest(listing) == Path(copy).parts[0]


def keep_plugins(study: Study) -> dict[str, str]:
    """The same for plugin files, by path. Each is stored as it was run, even if it has been edited since."""
    run = {
        function.source.path: function.source for function in user_code.functions(study) if function.source
    }
    copies = {str(path): keep_copy(path) for path in study.experiment.plugins if path not in run}
    for path, source in run.items():
        kept = folder("inputs") / _listing_digest([(path.name, source.digest)])
        kept.mkdir(exist_ok=True)
        with replacing(kept / path.name) as copy:
            copy.write(source.text)
        copies[str(path)] = f"{kept.name}/{path.name}"
    return copies


def redirected(settings: Any, beside: Path, copies: Mapping[str, str], key: str = "") -> Any:
    """The settings with every path turned to its copy. Swept paths are relative to the folder `beside`."""
    if isinstance(settings, dict):
        return {name: redirected(value, beside, copies, name) for name, value in settings.items()}
    if isinstance(settings, list):
        return [redirected(value, beside, copies, key) for value in settings]
    # A plugin's keys have any names. Paths are held as absolute ones, unless they are swept.
    if (
        isinstance(settings, str)
        and key != "name"
        and (settings in copies or "." in key or key.lower() == "path")
    ):
        original = settings if settings in copies else str((beside / Path(settings).expanduser()).resolve())
        return str(folder("inputs") / copies[original]) if original in copies else settings
    return settings
