"""Known payments into and out of a fund, at the nodes of a tree."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError, within
from ipo_core.market.universe import Universe
from ipo_core.scenarios.tree import Stage
from ipo_core.settings import Count, Currency, Number, Settings

_LARGEST = 100


class CashFlow(Settings):
    amount: Number
    """Positive is received. It is a share of starting wealth at today's exchange rate."""
    currency: Currency | None = None
    """The amount is fixed in this currency, so its base value moves along the tree. Default: the base."""
    stage: Count | None = None
    """Pay at every node that ends this stage, counted from 1. The last stage is the leaves."""
    node: Annotated[Count, Field(lt=2**53)] | None = None
    """Pay at this node alone, numbered as in the scenario file or in scenarios.csv."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.stage is None) == (self.node is None):
            raise ValueError("Give either stage or node")
        if 0 in (self.stage, self.node):
            raise ValueError("Today's cash is part of the starting book. Add it to the holdings instead")
        if abs(self.amount) > _LARGEST:
            raise ValueError(
                f"amount: {self.amount:g} means that many times starting wealth. Give a share, such as -0.02"
            )
        return self


def locate_flow(flow: CashFlow, universe: Universe, nodes: Sequence[Ints]) -> tuple[int, slice | Ints, int]:
    """The flow's stage (from 0), its places among that stage's `nodes`, and its currency."""
    with within("currency"):
        currency = universe.currency_index(flow.currency or universe.base)
    if flow.stage is not None:
        if flow.stage > len(nodes):
            with within("stage"):
                raise InputError(f"the tree ends at stage {len(nodes)}. Give an earlier one, or add stages.")
        return flow.stage - 1, slice(None), currency
    for depth, numbers in enumerate(nodes):
        if len(at := np.flatnonzero(numbers == flow.node)):
            return depth, at, currency
    with within("node"):
        raise InputError(f"the tree has no node {flow.node}. `ipo scenarios` lists its nodes.")


def flow_values(
    flows: Sequence[CashFlow], due: Floats, universe: Universe, stages: Sequence[Stage], nodes: Sequence[Ints]
) -> list[Floats]:
    """For each stage, (nodes, currencies): what arrives, valued in the base at that node's exchange rates.

    `due` are the (stages, currencies) flows of the fund itself, valued at today's.
    """
    values = [np.tile(own, (len(stage.parent), 1)) for stage, own in zip(stages, due, strict=True)]
    for flow in flows:
        depth, at, currency = locate_flow(flow, universe, nodes)
        values[depth][at, currency] += flow.amount
    moved = np.ones((1, len(universe.currencies) - 1))
    for stage, value in zip(stages, values, strict=True):
        moved = moved[stage.parent] * (1 + stage.returns[:, len(universe.assets) :])
        value[:, 1:] *= moved
    return values
