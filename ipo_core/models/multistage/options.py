"""Options through a tree. Rates and smiles stay at today's, so later options differ only by their spot."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.instruments.option_weights import NewOptions, OptionWeights, joined_greeks, log_growth
from ipo_core.instruments.options import Options
from ipo_core.instruments.state import MarketState
from ipo_core.mandate.option_positions import OptionPositions
from ipo_core.models.base.context import DecisionContext
from ipo_core.pathwise import on_some_path
from ipo_core.solvers.linear import Linear


@dataclass(frozen=True, eq=False)
class OptionStage:
    """What becomes of one stage's options: the open ones, and then the new. Arrays are (children, items)."""

    new: NewOptions | None
    """Those that may be dealt at the parents."""
    gains: Floats
    """On a size of 1, as is `worth`."""
    worth: Floats
    growth: Floats
    """Of the size."""
    stays: Bools
    """(items,)"""
    staying: OptionWeights | None
    """Those items at the children."""

    def arrival(self, held: Sequence[OptionPositions], parent: Ints) -> tuple[Linear, OptionPositions | None]:
        """What the expired ones pay at the children, and those that are still open."""
        bought, sold = (
            Linear.stacked(*side).at(parent) for side in zip(*((e.bought, e.sold) for e in held), strict=True)
        )
        paid, at = ((bought - sold) * (self.worth * ~self.stays)).total(), np.flatnonzero(self.stays)
        if self.staying is None:
            return paid, None
        return paid, OptionPositions(self.staying, (bought * self.growth)[at], (sold * self.growth)[at])


def option_stages(context: DecisionContext, times: Sequence[float]) -> Iterator[OptionStage]:
    """`times` are from today to the start of each stage, and to the end of the last.

    An option pays at the end of the stage that is nearest to its expiry, and its currency's legs are then
    dealt anew.
    """
    assert context.scenarios
    state: MarketState = context.state
    held, new = context.held.open_options, context.new_options
    for depth, stage in enumerate(context.scenarios.stages):
        time, nothing = times[depth + 1] - times[depth], np.zeros((len(stage.parent), 0))
        if depth:
            new = _offer(context, state, held, times[depth:])
        if not (held or new or context.option_programme):
            yield OptionStage(None, nothing, nothing, nothing, np.zeros(0, dtype=bool), None)
            continue
        state, own = state.take(stage.parent), [each for each in (held, new) if each]
        units = [_below(unit, stage.parent) for each in own for unit in each.units]
        later, mean_logs = (
            state.moved(stage.returns, time),
            stage.mean(log_growth(stage.returns))[stage.parent],
        )
        gains = worth = growth = nothing
        if units:
            options = OptionWeights(tuple(units), joined_greeks(units, state), nothing)
            gains = options.gains(state, stage.returns, time, mean_logs)
            worth, growth = (
                gains + options.greeks.value,
                (later.curve.spot / state.curve.spot)[:, options.currencies],
            )
        lasting = [unit.due - later.curve.time > time / 2 for unit in units]
        staying = [unit for unit, lasts in zip(units, lasting, strict=True) if lasts]
        held, state = OptionWeights.held(staying, later, 1.0) if staying else None, later
        stays = np.repeat(np.array(lasting, dtype=bool), [len(unit.names) for unit in units])
        yield OptionStage(new, gains, worth, growth, stays, held)


def _below(options: Options, parent: Ints) -> Options:
    """At each child of the nodes that hold them."""
    strikes, amounts = (
        part[parent] if part.ndim > 1 else part for part in (options.strikes, options.amounts)
    )
    return replace(options, strikes=strikes, amounts=amounts)


def _offer(
    context: DecisionContext, state: MarketState, held: OptionWeights | None, times: Sequence[float]
) -> NewOptions | None:
    """At the nodes of a later stage, which starts at the first of the `times`."""
    if (programme := context.option_programme) is None:
        return None
    tenor, step = programme.schedule.tenor, times[1] - times[0]
    life = tenor.years * context.market.calendar.time_a_year if tenor else step
    if (stages := round(life / step)) and stages < len(times):
        life = times[stages] - times[0]
    due_to_roll = context.mandate.allowed_currencies.copy()
    if held:
        due_to_roll[held.currencies[on_some_path(held.sizes != 0)]] = False
    return programme.legs.offer(state, state.curve.time + life, due_to_roll)
