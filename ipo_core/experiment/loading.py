"""Loads an experiment from its file or from plain data."""

import datetime as dt
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.errors import InputError
from ipo_core.experiment.experiment import Experiment
from ipo_core.experiment.origin import Origin
from ipo_core.experiment.sweep import names_a_market, variants
from ipo_core.experiment.text import read_yaml
from ipo_core.experiment.validation import validated
from ipo_core.settings import normalise_key


def load_experiment(
    source: str | os.PathLike[str] | Mapping[str, Any], *, data: str | os.PathLike[str] | None = None
) -> Experiment:
    """Reads and checks an experiment: a YAML file, or the same keys in a mapping.

    `data` is a market folder that replaces the experiment's own.
    """
    if isinstance(source, Mapping):
        given, origin = _plain(source), Origin()
    else:
        path = Path(source)
        given, lines = read_yaml(path)
        if not isinstance(given, dict):
            raise InputError(
                f"{path}: an experiment has keys such as `data` and `strategies`. See `ipo init`."
            )
        origin = Origin(path, lines)
        if "name" not in map(normalise_key, given):
            given["name"] = path.stem
    return checked(given, origin, data)


def checked(given: dict[str, Any], origin: Origin, data: str | os.PathLike[str] | None = None) -> Experiment:
    experiment = validated(given, origin)
    if data is not None:
        for key in filter(names_a_market, experiment.sweep):
            raise InputError(
                f"{origin.place(('sweep', key))}: it would override the market given with --data. Remove one."
            )
        market = experiment.data.model_copy(
            update={"path": Path(data).expanduser().resolve(), "synthetic": False}
        )
        experiment = experiment.model_copy(update={"data": market})
    with origin.locating():
        variants(experiment)
    return experiment


def _plain(value: Any) -> Any:
    """NumPy's and pandas' values as those that a file would hold, so that they can be named and stored."""
    if isinstance(value, Mapping | pd.Series):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | pd.Index) or (isinstance(value, np.ndarray) and value.ndim):
        return [_plain(item) for item in value]
    if isinstance(value, dt.datetime | np.datetime64):
        return str(value) if pd.isna(value) else pd.Timestamp(value).date()
    return value.item() if isinstance(value, np.generic | np.ndarray) else value
