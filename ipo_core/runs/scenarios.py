"""Each strategy's scenarios at one date."""

import pandas as pd

from ipo_core.experiment.experiment import Experiment
from ipo_core.market.market import Market
from ipo_core.runs.result import Result
from ipo_core.runs.study import prepare


def run_scenarios(experiment: Experiment, *, market: Market | None = None) -> Result:
    """The scenarios at `frontier.as_of`, in this process. The result has `.scenarios`."""
    study = prepare(experiment, "scenarios", market)
    frames = []
    for case in study.cases:
        if scenarios := case.scenarios(case.last_row):
            frames.append(scenarios.frame(case.market.universe))
            frames[-1].insert(0, "strategy", case.name)
    return Result(study, {"scenarios": pd.concat(frames, ignore_index=True)})
