"""Fewer scenarios that stand for many, by forward selection (Heitsch and Römisch, 2003 and 2009).

Scenarios are chosen one at a time, each to cut the most from the mean distance to the nearest chosen one,
which takes over the probability. In a tree it also takes over the children, before those are reduced in turn.
The chosen lie nearer the centre than those they stand for, so they are then stretched to the old covariance.
"""

import heapq
from collections.abc import Sequence

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import Note
from ipo_core.risk.cvar import CVaR
from ipo_core.scenarios.distributions.correlations import correlation_of, symmetric_root
from ipo_core.scenarios.estimates import standardised
from ipo_core.scenarios.tree import Stage

# In a larger set, only so many evenly spaced scenarios can be chosen.
_CANDIDATES = 2000


def forward_selection(points: Floats, chances: Floats, count: int) -> tuple[Ints, Ints]:
    """Up to `count` of the (scenarios, series) points, ascending, and for each point its nearest of those."""
    squares, possible = (points**2).sum(axis=1), np.flatnonzero(chances)

    def distances(at: int) -> Floats:
        apart = squares + squares[at] - 2 * (points @ points[at])
        return np.sqrt(np.where(apart > 1e-12 * (1 + squares[at]), apart, 0.0))

    nearest, owner = np.full(len(points), 2 * np.sqrt(squares.max()) + 1), np.zeros(len(points), np.intp)
    # A candidate's gain can only fall as others are chosen, so one that stays ahead of the old gains is best.
    queue = [(-np.inf, int(at)) for at in possible[:: max(1, len(possible) // max(_CANDIDATES, 2 * count))]]
    while queue and count:
        at = heapq.heappop(queue)[1]
        apart = distances(at)
        gain = float(chances @ (nearest - apart).clip(0))
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, at))
        elif gain > 0:
            owner[apart < nearest], nearest, count = at, np.minimum(apart, nearest), count - 1
    return np.unique(owner, return_inverse=True)


def _stretched(
    chosen: Floats, shares: Floats, mean: Floats, deviation: Floats, correlation: Floats
) -> Floats:
    """With this mean and these deviations, and with the correlations too if there are points enough."""
    standard = standardised(chosen, shares)[2]
    if len(chosen) > 2 * len(mean):
        unmixed = standard @ np.linalg.pinv(symmetric_root(correlation_of(standard, shares)), hermitian=True)
        standard = standardised(unmixed @ symmetric_root(correlation), shares)[2]
    return mean + standard * deviation


def reduced(stages: Sequence[Stage], counts: Sequence[int]) -> tuple[tuple[Stage, ...], Note]:
    """A tree with at most `counts` children a node, and what that did to the first stage's tails."""
    kept, became, mass = list[Stage](), np.zeros(1, np.intp), np.ones(1)
    for stage, count in zip(stages, counts, strict=True):
        mass, parents, width = (
            mass[stage.parent] * stage.probability,
            became[stage.parent],
            stage.returns.shape[1],
        )
        values = stage.returns if stage.interest is None else np.hstack([stage.returns, stage.interest])
        became, parts, made = np.zeros(len(mass), np.intp), [], 0
        for members in np.split(np.argsort(parents, kind="stable"), np.bincount(parents).cumsum()[:-1]):
            chances = mass[members] / mass[members].sum()
            mean, deviation, standard = standardised(values[members], chances)
            chosen, owner = forward_selection(standard, chances, count)
            shares, own = np.bincount(owner, chances).astype(float), values[members[chosen]]
            if len(chosen) < len(members):
                own = _stretched(own, shares, mean, deviation, correlation_of(standard, chances))
            parts.append(
                Stage.flat(own[:, :width], shares, None if stage.interest is None else own[:, width:])
            )
            became[members], made = made + owner, made + len(chosen)
        kept.append(Stage.joined(parts))
    return tuple(kept), _note(stages, kept)


def _note(before: Sequence[Stage], after: Sequence[Stage]) -> Note:
    old, new = (
        np.array(
            [CVaR().of(each, stage.probability) for each in (stage.returns - stage.mean(stage.returns)).T]
        )
        for stage in (before[0], after[0])
    )
    changes = np.divide(new - old, old, out=np.zeros_like(old), where=old > 1e-12)
    few = " So few cannot keep the correlations." * (len(after[0].parent) <= 2 * len(old))
    return Note(
        "reduced",
        f"{len(before[-1].parent):,} scenarios were reduced to {len(after[-1].parent):,}. A series' 95% CVaR "
        f"about its mean changed by {changes.min():+.0%} to {changes.max():+.0%}.{few}",
    )
