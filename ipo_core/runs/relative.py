"""The tables and metrics that judge a backtest against its benchmark and its liabilities."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ipo_core.analysis import active
from ipo_core.analysis.metrics import drawdown, return_metrics, simple_returns
from ipo_core.analysis.track_record import TrackRecord
from ipo_core.arrays import Floats
from ipo_core.ledger.flows import Flows
from ipo_core.study.reference_set import ReferenceSet


@dataclass(frozen=True, eq=False)
class Relative:
    track: TrackRecord
    references: ReferenceSet
    flows: Flows

    @cached_property
    def levels(self) -> dict[str, Floats]:
        """By reference, on the record's dates."""
        dates = len(self.track.record.wealth)
        return {name: path.levels[:dates] for name, path in self.references.paths.items()}

    @cached_property
    def _funding(self) -> Floats | None:
        return self.references.funding_ratios(self.track.record, self.flows)

    def path(self) -> pd.DataFrame:
        funding = {} if self._funding is None else {"funding_ratio": self._funding}
        if owed := self.references.cash_flows:
            funding["liability_value"] = owed.worth[: len(self.track.dates)]
        table = pd.DataFrame({"date": self.track.dates, **self.levels, **funding})
        return table if self.levels else table[:0]

    def attribution(self) -> pd.DataFrame:
        """Empty unless the benchmark has weights."""
        path = self.references.paths.get("benchmark")
        if path is None or path.record is None:
            return pd.DataFrame({"effect": [], "name": [], "annual": [], "whole_period": []})
        return active.attribution(self.track, path.record)

    def metrics(self) -> dict[str, float]:
        found, own = dict[str, float](), self.track.performance
        if "benchmark" in self.levels:
            returns = simple_returns(self.levels["benchmark"])
            its = return_metrics(replace(own, returns=returns), 0.95)
            relative = return_metrics(replace(own, benchmark=returns), 0.95)
            stated = [each.forecast_tracking_error for each in self.track.record.decisions.values()]
            squares = [each**2 for each in stated if each is not None]
            found = {
                "benchmark_return": float(its["annual_return"]),
                "active_return": float(relative["annual_return"] - its["annual_return"]),
                "realised_tracking_error": float(relative["tracking_error"]),
                "forecast_tracking_error": float(np.sqrt(np.mean(squares))) if squares else np.nan,
            }
        return found if self._funding is None else found | funding_metrics(self._funding)


def funding_metrics(ratios: Floats) -> dict[str, float]:
    """From the funding ratio on each date."""
    known = ratios[~np.isnan(ratios)] if not np.isnan(ratios).all() else ratios
    return {
        "funding_ratio_start": float(known[0]),
        "funding_ratio_end": float(ratios[-1]),
        "funding_ratio_lowest": float(known.min()),
        "funding_ratio_worst_fall": float(drawdown(np.log((known / known[0]).clip(1e-300))).max()),
    }
