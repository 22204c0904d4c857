"""Rolling out-of-sample backtests."""

from collections.abc import Mapping

import pandas as pd

from ipo_core.backtest.track import Track
from ipo_core.backtest.walk import Walk
from ipo_core.experiment.experiment import Experiment
from ipo_core.market.market import Market
from ipo_core.portfolio.costs import Paid
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.weights import Weights
from ipo_core.runs.judging import judge
from ipo_core.runs.result import Result
from ipo_core.runs.study import Case, Study, prepare
from ipo_core.runs.tables import DecisionTables
from ipo_core.runs.threads import one_thread
from ipo_core.scenarios.tree import Scenarios


class Chain:
    """One case's backtest, fed the scenarios of its dates in order."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._walk = Walk(case.market, case.costs, case.rows[0], case.last_row)
        self._memory: dict[str, object] = {}

    def step(self, row: int, scenarios: Scenarios | None) -> None:
        def decide(held: Weights, wealth: float, first: bool) -> Decision:
            situation = self.case.situation(
                row, scenarios, held, wealth=wealth, first_purchase=first, memory=self._memory
            )
            return self.case.model.decide(situation).noting(*situation.left_out())

        with self.case.running():
            self._walk.trade(row, decide, scenarios.notes if scenarios else ())

    def finish(self) -> Track:
        with self.case.running():
            return self._walk.finish()


def collect_backtest(study: Study, tracks: Mapping[str, Track]) -> Result:
    """The result, from each case's track. Cases that are missing are left out."""
    tables = DecisionTables(study, "date")
    done = [(case, tracks[case.name]) for case in study.cases if case.name in tracks]
    curves = []
    for case, track in done:
        dates = case.market.dates.astype("datetime64[ns]")
        curves.append(
            pd.DataFrame({"strategy": case.name, "date": dates[track.rows], "wealth": track.wealth})
        )
        tables.note(case.name, None, case.notes)
        for row, note in track.notes:
            tables.note(case.name, dates[row], [note])
        for row, decision in track.decisions.items():
            at = row - track.first_row
            paid = Paid(*track.paid[at] / track.wealth[at])
            tables.add(case, row, dates[row], decision, paid, turnover=track.turnover[at])
    laid_out = {"wealth": pd.concat(curves, ignore_index=True), **tables.tables("decisions")}
    rules = laid_out["rules"].groupby(["strategy", "rule"], sort=False)
    laid_out["binding"] = rules.agg(
        decisions=("binds", "size"),
        bound=("binds", "sum"),
        share=("binds", "mean"),
        mean_gain_per_point_bp=("gain_per_point_bp", "mean"),
    ).reset_index()
    return Result(study, laid_out | judge(study, done))


@one_thread()
def run_backtest(experiment: Experiment, *, market: Market | None = None) -> Result:
    """Every strategy's backtest, in this process. The result has `.wealth`, `.positions` and `.metrics`."""
    study = prepare(experiment, "backtest", market)
    tracks: dict[str, Track] = {}
    for group in study.sharing():
        chains = [Chain(case) for case in group]
        for row in group[0].rows:
            scenarios = group[0].scenarios(row)
            for chain in chains:
                chain.step(row, scenarios)
        tracks |= {chain.case.name: chain.finish() for chain in chains}
    return collect_backtest(study, tracks)
