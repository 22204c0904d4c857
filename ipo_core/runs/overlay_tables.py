"""The tables and metrics of a strategy that hedges a given book, or follows currency signals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from ipo_core.analysis import collateral, hedge_gains, signal_record
from ipo_core.analysis.track_record import TrackRecord
from ipo_core.instruments.hedging import HedgeRatio
from ipo_core.study.case import Case

_Table = Callable[[TrackRecord], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class OverlayTables:
    cases: Mapping[str, Case]

    def tables(self) -> dict[str, _Table]:
        """Those that any of the cases calls for."""
        found: dict[str, _Table] = {}
        if any(case.mandate.custody for case in self.cases.values()):
            found |= {
                "overlay": self._overlay,
                "collateral": collateral.pool,
                "collateral_calls": collateral.calls,
            }
        if any(map(_signals, self.cases.values())):
            found |= {"signal_returns": self._factor_returns, "signals": self._tested}
        return found

    def metrics(self, track: TrackRecord) -> dict[str, float]:
        if not (case := self.cases[track.name]).mandate.custody:
            return {}
        return hedge_gains.metrics(track, passive_hedge(case)) | collateral.metrics(track)

    def _overlay(self, track: TrackRecord) -> pd.DataFrame:
        return hedge_gains.overlay(track, passive_hedge(self.cases[track.name]))

    def _factor_returns(self, track: TrackRecord) -> pd.DataFrame:
        case = self.cases[track.name]
        return signal_record.factor_returns(track, _signals(case), case.mandate.allowed_currencies)

    def _tested(self, track: TrackRecord) -> pd.DataFrame:
        level = self.cases[track.name].variant.experiment.evaluation.level
        return signal_record.tested(
            self._factor_returns(track), float(track.performance.periods_per_year), level
        )


def passive_hedge(case: Case) -> HedgeRatio:
    stated, benchmark = case.variant.experiment.evaluation.passive_hedge, case.variant.block("benchmark")
    if stated is not None:
        return stated
    return benchmark.hedge_ratio if benchmark.weights else getattr(case.model, "hedge_ratio", 1.0)


def _signals(case: Case) -> list[str]:
    generator = case.variant.strategy.scenarios
    return list(
        dict.fromkeys([*case.model.currency_signals, *(generator.means.signals if generator else ())])
    )
