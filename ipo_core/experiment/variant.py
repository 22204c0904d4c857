"""One strategy, with any swept or tuned values in place."""

import datetime as dt
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ipo_core.backtest.execution import Bands
from ipo_core.experiment.experiment import Experiment, Strategy
from ipo_core.ledger.collateral import Collateral
from ipo_core.ledger.costs import Costs
from ipo_core.ledger.option_programme import OptionSettings
from ipo_core.ledger.schedule import HedgeProgramme
from ipo_core.mandate.mandate import Mandate
from ipo_core.mandate.references import Reference
from ipo_core.market.calendar import row_of
from ipo_core.market.market import Market
from ipo_core.scenarios.generator import Generator

OVERRIDDEN = ("costs", "mandate", "forwards", "options", "collateral", "bands", "benchmark", "liabilities")
"""The experiment's blocks that a strategy overrides key by key."""


@dataclass(frozen=True, eq=False)
class Variant:
    name: str
    number: int
    """The strategy's place in the file."""
    swept: dict[str, Any]
    experiment: Experiment
    """With this strategy alone, and the swept values in place."""
    rolls_from: dt.date | None = None
    """An earlier date than its backtest's start, from which rolls and recurring flows count."""
    candidates: tuple["Variant", ...] = ()
    """Those of its `tune` block. Each has the same name."""
    tuned: dict[str, Any] = field(default_factory=dict)
    """A candidate's values."""
    scored_on: Generator | None = None
    """The scenarios of another strategy, on which a frontier scores a rule that has none."""

    @property
    def label(self) -> str:
        return self.name + suffix(self.tuned)

    @property
    def untuned(self) -> "Variant":
        return replace(self.with_strategy(tune=None), candidates=())

    def with_each(self, change: Callable[["Variant"], "Variant"]) -> "Variant":
        """With the change made to it and to its candidates."""
        return replace(change(self), candidates=tuple(map(change, self.candidates)))

    @property
    def strategy(self) -> Strategy:
        return self.experiment.strategies[0]

    def block(self, name: str) -> Any:
        """One of the OVERRIDDEN: the experiment's, with the keys that the strategy gives."""
        own = getattr(self.strategy, name)
        given = {key: getattr(own, key) for key in own.model_fields_set}
        if isinstance(own, Reference) and {"weights", "index", "cash_flows"} & set(given):
            if "cash_flows" in given or getattr(getattr(self.experiment, name), "cash_flows", None):
                return own
            given = {key: getattr(own, key) for key in Reference.model_fields} | given
        return getattr(self.experiment, name).model_copy(update=given)

    @property
    def costs(self) -> Costs:
        return self.block("costs")

    @property
    def mandate(self) -> Mandate:
        return self.block("mandate")

    @property
    def forwards(self) -> HedgeProgramme:
        return self.block("forwards")

    @property
    def options(self) -> OptionSettings:
        return self.block("options")

    @property
    def collateral(self) -> Collateral:
        return self.block("collateral")

    def anchor_row(self, market: Market) -> int | None:
        """That of `rolls_from`."""
        return row_of(market.dates, self.rolls_from, forward=True) if self.rolls_from else None

    def with_backtest(self, **keys: Any) -> "Variant":
        backtest = self.experiment.backtest.model_copy(update=keys)
        return replace(self, experiment=self.experiment.model_copy(update={"backtest": backtest}))

    def with_strategy(self, **keys: Any) -> "Variant":
        strategies = [self.strategy.model_copy(update=keys)]
        return replace(self, experiment=self.experiment.model_copy(update={"strategies": strategies}))

    @cached_property
    def bands(self) -> Bands:
        return self.block("bands")


def shown(value: Any) -> str:
    if isinstance(value, list | dict | bool) or value is None:
        return json.dumps(value, default=str, ensure_ascii=False).replace('"', "")
    return str(value)


def suffix(values: dict[str, Any]) -> str:
    return f"[{','.join(f'{key}={shown(value)}' for key, value in values.items())}]" if values else ""
