"""Gives scenarios new means and leaves them their risk, in a flat set and at every stage of a tree."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.scenarios.estimates import CONSTANT
from ipo_core.scenarios.tree import Stage, scaled

Change = Callable[[Stage], Floats]
"""From a stage whose every parent has children to compare, their new (nodes, variables) returns."""


def at_estimate(returns: Floats, old: Floats, new: Floats, horizon: int) -> Floats:
    """The same for an estimate that must leave the returns' covariance as it is, if it can.

    Over one period nothing has compounded, and a shift keeps that covariance, as the papers' models do.
    """
    return returns + (new - old) if horizon == 1 else scaled(returns, old, new)


def to_means(means: Mapping[int, float]) -> Change:
    """Scales each node's children to these means, by variable."""

    def change(stage: Stage) -> Floats:
        old = stage.mean(stage.returns)
        new = old.copy()
        new[:, list(means)] = list(means.values())
        return scaled(stage.returns, old[stage.parent], new[stage.parent])

    return change


def changed(
    stage: Stage, change: Change, parent_chances: Floats, *, is_drawn: bool, fewest: int = 2
) -> Stage:
    """The stage after `change`. `parent_chances` are the (parents,) unconditional probabilities.

    An only child that took its node's mean would be certain, so the children of all nodes with under `fewest`
    are changed as one set. And the mean of n drawn children holds 1/n of their variance, which fixing it
    would remove: so if `is_drawn`, siblings are first spread out by as much.
    """
    if len(parent_chances) == 1:
        return replace(stage, returns=change(stage))
    chances = parent_chances[stage.parent] * stage.probability
    order, pooled = _with_small_families_pooled(stage, chances, fewest)
    after = change(pooled)
    if is_drawn and (power := _power_that_keeps_variance(pooled, after, chances[order])) is not None:
        wider = (1 + pooled.returns) ** power - 1
        old, new = (pooled.mean(each)[pooled.parent] for each in (wider, pooled.returns))
        after = change(replace(pooled, returns=np.where(power > 1, scaled(wider, old, new), pooled.returns)))
    return replace(stage, returns=after[np.argsort(order)])


def _with_small_families_pooled(stage: Stage, chances: Floats, fewest: int) -> tuple[Ints, Stage]:
    """The stage with those children as siblings under one last parent, and each node's old place."""
    is_pooled = np.bincount(stage.parent)[stage.parent] < fewest
    order = np.argsort(is_pooled, kind="stable")
    parent = np.unique(np.where(is_pooled, len(is_pooled), stage.parent), return_inverse=True)[1]
    shares = is_pooled * chances if chances[is_pooled].any() else 1.0 * is_pooled
    probability = np.where(is_pooled, shares / (shares.sum() or 1.0), stage.probability)
    interest = None if stage.interest is None else stage.interest[order]
    return order, Stage(parent[order], probability[order], stage.returns[order], interest)


def _power_that_keeps_variance(stage: Stage, after: Floats, chances: Floats) -> Floats | None:
    """(variables,): raising growth to it restores the variance of log growth that `after` lost, if any."""
    # A change of one period may shift a return below -100%, which is floored later.
    old, new = (np.log(np.maximum(1 + returns, CONSTANT)) for returns in (stage.returns, after))
    between_old, between_new = (
        chances @ (stage.mean(logs)[stage.parent] - chances @ logs) ** 2 for logs in (old, new)
    )
    within = chances @ (old - stage.mean(old)[stage.parent]) ** 2
    lost = np.where(within > CONSTANT**2, between_old - between_new, 0.0)
    power = np.sqrt(1 + lost.clip(0) / np.maximum(within, CONSTANT**2))
    return power if power.max() > 1 + 1e-9 else None
