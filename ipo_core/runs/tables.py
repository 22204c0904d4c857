"""Lays decisions out as result tables."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.analysis import contributions
from ipo_core.analysis.option_table import option_rows, option_table
from ipo_core.errors import Note
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.instruments.overlay import carry, overlay, total_overlay
from ipo_core.ledger.costs import Paid
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.risk_parts import RiskParts
from ipo_core.ledger.simulator import maturities
from ipo_core.ledger.weights import Weights
from ipo_core.market.universe import Universe
from ipo_core.runs.notes import Occurrence, note_table, study_notes
from ipo_core.study.case import Case
from ipo_core.study.lazy import LazyTables
from ipo_core.study.preparation import Study

_COLUMNS = {
    "positions": ["kind", "name", "weight"],
    "exposures": ["currency", "assets", "cash", "overlay", "exposure", "carry"],
    "rules": ["rule", "binds", "slack", "shadow_price", "objective", "gain_per_point_bp", "names"],
}
LONG_TABLES = (*_COLUMNS, "active_weights")
_Risk = tuple[tuple[Any, ...], Universe, RiskParts]


class DecisionTables:
    """Collects decisions under `strategy` and a second key, `point` or `date`."""

    def __init__(self, key: str) -> None:
        self.key = key
        self.notes: list[Occurrence] = []
        self._summaries: list[dict[str, Any]] = []
        self._rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _COLUMNS}
        self._extra: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._active: list[tuple[Any, ...]] = []
        self._options: list[tuple[Any, ...]] = []
        self.risks: list[_Risk] = []

    def note(self, strategy: str, at: Any, notes: Iterable[Note]) -> None:
        self.notes += [(strategy, at, note) for note in notes]

    def add(self, case: Case, row: int, at: Any, decision: Decision, paid: Paid | None, **first: Any) -> None:
        """`paid` is a share of wealth; `first` are columns that go before the decision's own."""
        keys = (case.name, at)
        summary = {"strategy": case.name, self.key: at, **first, **decision.columns()}
        self._summaries.append(summary)
        self.note(*keys, decision.notes)
        objective = decision.objective or ""
        # One point of wealth is 0.01, and a basis point 0.0001.
        self._rows["rules"] += [
            (
                *keys,
                state.label,
                state.binds,
                state.slack,
                state.price,
                objective,
                100 * state.price,
                state.names,
            )
            for state in decision.constraints
        ]
        for name, table in decision.tables.items():
            labels = pd.DataFrame({"strategy": case.name, self.key: at}, index=table.index)
            self._extra[name].append(pd.concat([labels, table], axis=1))
        weights, universe = decision.weights, case.market.universe
        if weights is None or paid is None:
            return
        if decision.risk_parts:
            self.risks.append(((case.name, at), universe, decision.risk_parts))
        net, market = weights.net_forwards(universe), case.market
        periods = (
            decision.until_next_trade.horizon
            if decision.until_next_trade
            else case.schedule.horizon(row - case.schedule.lag)
        )
        curve, time = market.curve(row), market.time_ahead(periods, row)
        growth = curve.growth(time)
        if curve.basis:
            terms = ForwardTerms(universe.pairs, tuple(maturities(market, case.schedule, row)))
            growth = growth * terms.at_horizon(curve, time)[0]
        earned = carry(net, growth)
        assets = universe.membership @ weights.assets
        legs = weights.legs(universe)
        columns = (assets, weights.cash, legs, assets + weights.cash + legs, earned)
        self._rows["exposures"] += [
            (*keys, *cells) for cells in zip(universe.currencies, *np.array(columns).tolist(), strict=True)
        ]
        if (path := case.references.paths.get("benchmark")) and not path.index:
            self._active += [(*keys, *cells) for cells in _active(universe, weights, path.holdings(row)[0])]
        if case.job != "backtest":  # which lists them on its rolls too
            self._options += map(keys.__add__, option_rows(weights.options, market, row))
        self._rows["positions"] += map(keys.__add__, weights.rows(universe))
        summary |= {
            "total_overlay": total_overlay(overlay(universe.pairs, weights.forwards)),
            "carry": float(earned.sum()),
        }
        summary["margin"] = case.costs.margin * weights.gross
        summary |= {f"cost_{kind}": cost for kind, cost in paid._asdict().items()}

    def tables(self, summary: str) -> dict[str, pd.DataFrame]:
        """Every table but the notes and the risks, the one with a row a decision under `summary`."""
        # A fund can run out of money before its first trade.
        tables = {summary: pd.DataFrame(self._summaries or {"strategy": [], self.key: [], "status": []})}
        for name, columns in _COLUMNS.items():
            tables[name] = pd.DataFrame(self._rows[name], columns=["strategy", self.key, *columns])
        if self._options:
            tables["options"] = option_table(self._options, ["strategy", self.key])
        if self._active:
            columns = ["strategy", self.key, "kind", "name", "weight", "benchmark", "active"]
            tables["active_weights"] = pd.DataFrame(self._active, columns=columns)
        tables |= {name: pd.concat(parts, ignore_index=True) for name, parts in self._extra.items()}
        if tables["positions"].empty:
            types = {"strategy": str, self.key: int, "kind": str, "name": str, "weight": float}
            tables["positions"] = tables["positions"].astype(types)
        for table in tables.values():
            if self.key == "date" and "date" in table:
                table["date"] = pd.to_datetime(table["date"]).astype("datetime64[ns]")
        return tables

    def with_notes(self, study: Study, summary: str) -> dict[str, pd.DataFrame]:
        return self.tables(summary) | {"notes": note_table(study, study_notes(study) + self.notes, self.key)}


def risk_tables(risks: list[_Risk], keys: list[str]) -> LazyTables:
    """The contributions to each risk, under these `keys`, and their sums by group."""
    return LazyTables({name: partial(make, risks, keys) for name, make in RISK_TABLES.items() if risks})


def _contributions(risks: list[_Risk], keys: list[str]) -> pd.DataFrame:
    rows = [(*labels, *row) for labels, universe, parts in risks for row in parts.rows(universe)]
    table = pd.DataFrame(rows, columns=[*keys, *contributions.COLUMNS])
    return table.astype({"date": "datetime64[ns]"} if "date" in keys else {})


def _contributions_by_group(risks: list[_Risk], keys: list[str]) -> pd.DataFrame:
    universes = {labels[0]: universe for labels, universe, _ in risks}
    return contributions.by_group(_contributions(risks, keys), universes)


RISK_TABLES = {"risk_contributions": _contributions, "risk_by_group": _contributions_by_group}


def _active(
    universe: Universe, own: Weights, benchmark: Weights
) -> Iterator[tuple[str, str, float, float, float]]:
    """(kind, name, weight, the benchmark's, their difference) of whatever either holds."""
    assets = np.array([own.assets, benchmark.assets])
    for kind, labels, weights in (
        ("asset", universe.assets, assets),
        ("class", universe.classes, assets @ universe.class_membership),
        ("exposure", universe.currencies, np.array([own.exposure(universe), benchmark.exposure(universe)])),
    ):
        for label, mine, its in zip(labels, *weights.tolist(), strict=True):
            if max(abs(mine), abs(its)) > 1e-14:
                yield kind, label, mine, its, mine - its
