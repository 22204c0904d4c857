"""The rule that keeps a given book's assets, and hedges them."""

from typing import ClassVar, Literal

from ipo_core.ledger.weights import Weights
from ipo_core.mandate.mandate import Mandate
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.fixed import FixedRule


class Hold(FixedRule):
    """Keeps the assets and the cash as they are, and hedges by `hedge_ratio`."""

    holds_assets: ClassVar[bool] = True

    kind: Literal["hold"]

    def holds_any_history(self, mandate: Mandate, *, in_backtest: bool) -> bool:
        return not self.reads_the_past(mandate)

    def wanted(self, context: DecisionContext) -> Weights:
        held = context.held
        return Weights.with_base_cash(context.universe, held.assets / held.invested)
