"""A study with a rule and a generator in a file outside the package."""

CODE = """
from pathlib import Path

import pandas as pd

import ipo_core


@ipo_core.rule("tilt")
def tilt(past, chosen: Path, share: float = 0.5):
    return {chosen.read_text(): share * 1.0, past.base: 1 - share * 1.0}


@ipo_core.generator("recent")
def recent(past, horizon, rng):
    return pd.concat([past.prices, past.fx], axis=1).pct_change().tail(40).sample(30, random_state=rng)
"""
STUDY = """
data: {synthetic: true, base: USD}
plugins: [mine.py]
backtest: {start: 2023-06-30}
evaluation: {resamples: 100}
sweep: {model.share: [0.2, 0.8]}
strategies:
  - {name: tilt, model: {kind: tilt, chosen: chosen.txt}}
  - {name: least risk, model: mean_risk, scenarios: recent}
"""
