"""A strategy's benchmark and liabilities: checked, joined to its scenarios, and shown to its model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import get_args

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.backtest.benefit_path import BenefitPath
from ipo_core.backtest.reference_path import Block, ReferencePath, funding_ratios
from ipo_core.errors import InputError, within
from ipo_core.experiment.variant import Variant
from ipo_core.ledger.benefits import Benefits
from ipo_core.ledger.decision import ReferenceName
from ipo_core.ledger.flows import Flows
from ipo_core.ledger.record import BacktestRecord
from ipo_core.ledger.schedule import Schedule
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.mandate.references import Liabilities, Reference, ReferenceToday
from ipo_core.market.indices import Index, with_indices
from ipo_core.market.market import Market
from ipo_core.pathwise import PerPath
from ipo_core.scenarios.source import ScenarioSource
from ipo_core.scenarios.tree import Scenarios

Paths = dict[tuple[object, ...], ReferencePath]
"""The paths of one study, so that strategies share them."""


def _path(
    shared: Paths, settings: Reference, market: Market, schedule: Schedule, block: Block
) -> ReferencePath:
    key = (id(market), block, settings.canonical(), schedule)
    return shared.setdefault(key, ReferencePath(settings, market, schedule, block))


def _benefit_path(shared: Paths, variant: Variant, market: Market, schedule: Schedule) -> ReferencePath:
    settings, dialect = variant.block("liabilities"), variant.experiment.data.format
    if (key := (id(market), settings.canonical(), schedule)) not in shared:
        with within("liabilities", "cash_flows"):
            first = schedule.rows[0] if variant.rolls_from is None else variant.anchor_row(market) or 0
            benefits = Benefits.read(settings.cash_flows, settings.growth, market, first, dialect)
        shared[key] = BenefitPath(settings, market, schedule, "liabilities", benefits)
    return shared[key]


@dataclass(frozen=True, eq=False)
class ReferenceSet:
    paths: Mapping[ReferenceName, ReferencePath]
    own: ReferencePath | None = None
    """The model's `own_benchmark`."""
    modelled: tuple[ReferencePath, ...] = ()
    """Those that the model or a cap on risk needs scenarios for."""
    indices: tuple[Index, ...] = ()
    """Theirs that the scenarios hold, after the market's own assets."""
    judged_against: ReferencePath | None = None
    """What a backtest is compared with, unless that is another strategy."""
    capped: frozenset[ReferenceName | None] = frozenset()
    """Those that a cap on risk is measured against."""

    @classmethod
    def of(
        cls,
        variant: Variant,
        market: Market,
        schedule: Schedule,
        mandate: ResolvedMandate,
        shared: Paths,
        *,
        capped: bool,
    ) -> "ReferenceSet":
        """`capped`: the mandate's caps on risk apply."""
        paths, model, schedule = {}, variant.strategy.model, replace(schedule, lag=0)
        for name in get_args(ReferenceName):
            settings = variant.block(name)
            if isinstance(settings, Liabilities):
                settings.check()
            if settings.input_files():
                paths[name] = _benefit_path(shared, variant, market, schedule)
            elif settings.canonical() != "{}":
                paths[name] = _path(shared, settings, market, schedule, name)
        own = _path(shared, model.own_benchmark, market, schedule, "model") if model.own_benchmark else None
        for path in filter(None, (*paths.values(), own)):
            path.check()
        caps = list(mandate.risk_limits.items()) if capped else []
        needs: list[tuple[ReferenceName | None, str, tuple[str, ...]]] = [
            (model.reference, "the model", ("model",))
        ]
        needs += [
            (cap.relative_to, f"'{label.text}'", ("mandate", label.text.split(":")[0])) for label, cap in caps
        ]
        generator = variant.strategy.scenarios
        if generator and generator.means.needs_benchmark:
            needs.append(("benchmark", "an equilibrium without `weights`", ("scenarios", "means")))
        reads: ReferenceName | None = "liabilities" if model.reads_funding_ratio else None
        for needed, user, keys in [*needs, (reads, "the model", ("model",))]:
            if needed and needed not in paths:
                with within(*keys):
                    raise InputError(
                        f"{user} needs the `{needed}` block. Add it, with `weights` or an `index`"
                        f"{', or `cash_flows`' * (needed == 'liabilities')}."
                    )
        for number, limit in enumerate(mandate.limits):
            if limit.active is not None and ("benchmark" not in paths or paths["benchmark"].index):
                with within("mandate", "limits", number):
                    raise InputError("active() needs a `benchmark` that has `weights`. Add one.")
        modelled = tuple(dict.fromkeys(filter(None, (*(paths[name] for name, _, _ in needs if name), own))))
        drawn = [index for path in modelled for index in path.indices]
        against = frozenset(cap.relative_to for _, cap in caps)
        if model.joins_index and generator and generator.keeps_factor_law:
            if any(paths[name].indices for name in against if name):
                with within("mandate"):
                    raise InputError(
                        "this model's factor copula leaves an index out of its scenarios, so it cannot cap "
                        "the risk against one. Give the reference `weights`, or use other scenarios."
                    )
            drawn = []
        if generator and generator.gives_covariance and drawn:
            with within("scenarios", "covariance"):
                raise InputError(
                    "it has no place for an index. Give the reference `weights`, or remove this key."
                )
        evaluation, judge = variant.experiment.evaluation, paths.get("benchmark")
        if evaluation.benchmark is not None:
            index = evaluation.reference(market)
            judge = _path(shared, index, market, schedule, "evaluation") if index else None
        return cls(paths, own, modelled, tuple(dict.fromkeys(drawn)), judge, against)

    def widened(self, market: Market, allowed: Bools) -> tuple[Market, Bools]:
        """The market and the assets that the strategy's scenarios are drawn for."""
        for path in self.modelled:
            market, allowed = path.with_own_indices(market), allowed | path.members
        return with_indices(market, self.indices), np.r_[allowed, np.ones(len(self.indices), dtype=bool)]

    def market_portfolio(self, widened: Market) -> Reference:
        """The benchmark as weights of the widened market's assets."""
        path = self.paths["benchmark"]
        if path.index:
            return Reference(weights={widened.universe.assets[self._column(path.index, path.market)[0]]: 1.0})
        return path.settings

    def check_history(self, source: ScenarioSource) -> None:
        """Raises InputError unless the first date's scenarios will describe what the model needs."""
        described, date = source.subset(source.first_row).assets, source.market.date_at(source.first_row)
        for path in self.modelled:
            own = [at for index in path.indices for at in self._column(index, path.market)]
            members = np.flatnonzero(path.members)
            if not described[own].all() or (len(members) and not described[members].any()):
                with path.place("index" if path.index else "cash_flows" if own else "weights"):
                    raise InputError(
                        f"the scenarios cannot describe it on {date}: it needs a whole window of its own "
                        "returns, or a column in a scenario file. Shorten the window, or start later."
                    )

    def _column(self, index: Index, market: Market) -> list[int]:
        """An index's among the widened assets, if it is there."""
        return [len(market.universe.assets) + at for at, each in enumerate(self.indices) if each == index]

    @cached_property
    def liabilities(self) -> Liabilities | None:
        settings = self.paths["liabilities"].settings if "liabilities" in self.paths else None
        return settings if isinstance(settings, Liabilities) else None

    @property
    def cash_flows(self) -> BenefitPath | None:
        """The liabilities, if they are such."""
        path = self.paths.get("liabilities")
        return path if isinstance(path, BenefitPath) else None

    @property
    def key(self) -> list[object]:
        """What it depends on, besides the settings and the market."""
        return list(self.cash_flows.benefits) if self.cash_flows else []

    def on_paths(self, market: Market) -> "ReferenceSet":
        """The liabilities alone, on a market that has many paths."""
        owed = self.paths.get("liabilities")
        return ReferenceSet({"liabilities": replace(owed, market=market)} if owed else {})

    def funding_ratios(self, record: BacktestRecord, flows: Flows) -> Floats | None:
        """(dates, ...), as results give them. They are NaN once nothing is owed."""
        if self.liabilities is None:
            return None
        owed = self.cash_flows
        ratios = owed.funding_ratios(record, flows) if owed else self._moved(record, record.last_row)[0]
        return np.where(np.isinf(ratios), np.nan, ratios)

    def _moved(self, record: BacktestRecord, last_row: int) -> Floats:
        """(2, dates, ...): the stated ratio up to `last_row`, before and after each date's flow."""
        assert self.liabilities
        arrays = self.paths["liabilities"].levels, record.wealth, record.value, record.flows
        return funding_ratios(self.liabilities, *(each[: last_row - record.first_row + 1] for each in arrays))

    def funding_ratio(self, row: int, value: PerPath, record: BacktestRecord | None = None) -> PerPath:
        """Of a fund that has this `value` after the flows of `row`, and this `record` since its start."""
        if self.cash_flows:
            return self.cash_flows.funding_ratio(row, value)
        if self.liabilities is None:
            return None
        return self._moved(record, row)[1, -1] if record else self.liabilities.funding_ratio

    def funding_ratio_after(self, wealth: float, flow: float) -> float | None:
        """Of a fund that has the stated ratio and this `wealth`, once the `flow` has come in."""
        if self.liabilities is None or self.cash_flows:
            return None
        return float(funding_ratios(self.liabilities, *np.array([[1.0], [1.0], [wealth], [flow]]))[1, 0])

    def today(
        self, row: int, scenarios: Scenarios | None, funding_ratio: float | None
    ) -> dict[ReferenceName, ReferenceToday]:
        """`scenarios` are the widened ones."""
        found = {}
        for name, path in self.paths.items():
            scale = 1 / funding_ratio if name == "liabilities" and funding_ratio else 1.0
            found[name] = replace(self.of_date(path, row, scenarios), scale=scale)
            if name in self.capped and scenarios and len(scenarios.stages) > 1:
                first = self.of_date(path, row, replace(scenarios, stages=scenarios.stages[:1]))
                found[name] = replace(found[name], first_stage=replace(first, scale=scale))
        return found

    def of_date(self, path: ReferencePath, row: int, scenarios: Scenarios | None) -> ReferenceToday:
        if path.indices:
            valuation = path.benefits.on(path.market, row) if isinstance(path, BenefitPath) else None
            today = ReferenceToday(
                None, index=path.index, valuation=valuation, in_indices=partial(path.in_indices, row)
            )
            if (
                not (scenarios and scenarios.stages)
                or (returns := self._returns(path, row, scenarios)) is None
            ):
                return today
            forecast = self._returns(path, row, scenarios.recentred())
            return replace(today, index_returns=returns, forecast_index_returns=forecast)
        held = path.holdings(row)
        if scenarios is None or not scenarios.stages:
            return ReferenceToday(held[0])
        book, notes = path.described(row, held, scenarios.eligible[: len(path.members)])
        if notes and path not in self.modelled:
            return ReferenceToday(held[0])
        return ReferenceToday(held[0], book, notes=tuple(notes))

    def _returns(self, path: ReferencePath, row: int, scenarios: Scenarios) -> Floats | None:
        own = [self._index_returns(index, path.market, scenarios) for index in path.indices]
        return None if any(each is None for each in own) else path.index_shares(row) @ np.array(own)

    def _index_returns(self, index: Index, market: Market, scenarios: Scenarios) -> Floats | None:
        """(scenarios,) in the base, if the widened `scenarios` describe the index."""
        columns, currencies = self._column(index, market), market.universe.currencies
        if not columns or not scenarios.eligible[columns[0]]:
            return None
        if index[1] in currencies[1:]:
            columns.append(len(scenarios.eligible) + currencies.index(index[1]) - 1)
        return np.prod(1 + scenarios.flat().stages[0].returns[:, columns], axis=1) - 1
