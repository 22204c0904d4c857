"""Synthetic markets, scenario files and experiments on disk, as a user would have them."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.csv
import yaml

import ipo_core
from ipo_core.arrays import Floats
from ipo_core.market.synthetic import synthetic_market, synthetic_tables


def write_market(folder: Path, **shape: int) -> Path:
    folder.mkdir()
    for name, table in synthetic_tables(**shape).items():
        table.to_csv(folder / f"{name}.csv", index=name != "assets")
    return folder


def write_scenarios(path: Path, count: int, **shape: int) -> Floats:
    """Student t draws with the moments of the synthetic market. Returns the assets' returns in the base."""
    market = synthetic_market(**shape)
    universe, rng = market.universe, np.random.default_rng(0)
    levels = np.hstack([market.prices, [market.spot(row)[1:] for row in range(len(market.dates))]])
    history = levels[1:] / levels[:-1] - 1
    shocks = rng.multivariate_normal(np.zeros(history.shape[1]), np.cov(history.T), count)
    draws = np.maximum(history.mean(axis=0) + shocks * np.sqrt(4 / rng.chisquare(6, (count, 1))), -0.9)
    nodes = pd.DataFrame({"node": np.arange(1, count + 1), "parent": 0, "probability": 1 / count})
    table = nodes.join(pd.DataFrame(draws, columns=list(universe.variables)))
    with path.open("wb") as file:  # ten times as fast as pandas
        file.write(",".join(table).encode() + b"\n")
        pyarrow.csv.write_csv(pyarrow.table(table), file, pyarrow.csv.WriteOptions(include_header=False))
    local, moves = np.split(1 + draws, [len(universe.assets)], axis=1)
    return local * np.hstack([np.ones((count, 1)), moves])[:, universe.currency_of] - 1


def experiment(folder: Path, **keys: Any) -> ipo_core.Experiment:
    path = folder / "experiment.yaml"
    path.write_text(yaml.safe_dump({"name": "benchmark", **keys}, sort_keys=False))
    return ipo_core.load_experiment(path)
