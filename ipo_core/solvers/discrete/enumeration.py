"""Accounts for every setting of a few indicators, sizing only those that no bound rules out."""

from dataclasses import replace

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.solvers.discrete.search import Search, Trial
from ipo_core.solvers.discrete.search_space import SearchSpace
from ipo_core.solvers.program import TOLERANCE
from ipo_core.solvers.solver import PERCENT, Objective


class _Floors:
    """Under each setting's objective, a line in the target. It holds along the whole frontier."""

    def __init__(self, space: SearchSpace, settings: Bools) -> None:
        self._space, self._settings = space, settings.astype(float)
        self._level, self._slope = np.full(len(settings), -np.inf), np.zeros(len(settings))

    def at(self, target: float) -> np.ndarray:
        return self._level + self._slope * target

    def learn(self, trial: Trial, target: float) -> None:
        changes, duals = self._space.changes(trial.solution), trial.solution.duals
        if changes is None or duals is None:
            return
        when_off, when_on = changes
        floor = trial.value + when_off.sum() + self._settings @ (when_on - when_off)
        higher = floor > self.at(target)
        self._level[higher], self._slope[higher] = floor[higher] - duals.target * target, duals.target


class Enumeration:
    """Cycles of forwards are settings like any other, so the proof is complete."""

    def __init__(self, space: SearchSpace) -> None:
        free = np.flatnonzero(~space.needed & ~space.barred)
        settings = np.tile(space.needed, (2 ** len(free), 1))
        settings[:, free] = (np.arange(len(settings))[:, None] >> np.arange(len(free))) & 1
        settings = settings[space.allows(settings)]
        self._space = space
        self._settings = settings[np.argsort(-settings.sum(axis=1), kind="stable")]
        self._place = {setting.tobytes(): place for place, setting in enumerate(self._settings)}
        self._floors: dict[tuple[Objective, bool], _Floors] = {}

    def _floors_of(self, objective: Objective) -> _Floors:
        key = (replace(objective, target=None, seed=0), objective.target is None)
        if key not in self._floors:
            self._floors[key] = _Floors(self._space, self._settings)
        return self._floors[key]

    def run(self, search: Search, start: Bools | None, budget: float) -> None:
        objective, nearest = search.objective, search.nearest
        floors, target = self._floors_of(objective), objective.target or 0.0
        waiting, unsolved = np.ones(len(self._settings), dtype=bool), np.inf
        # The objective of `nearest` is minus the return, or the risk.
        most = self._space.cap.unscaled if self._space.cap else 0.0
        allowed = (most if objective.target is None else -target) + 10 * TOLERANCE / PERCENT
        easier_floors = nearest and self._floors_of(nearest.objective)
        while True:
            if easier_floors:
                waiting &= easier_floors.at(0.0) <= allowed
            bounds = np.where(waiting, floors.at(target), np.inf)
            lowest = bounds.min(initial=np.inf)
            spent = search.solves >= budget or (search.solves > 0 and search.seconds_left() <= 0)
            if lowest >= search.cutoff or spent:
                return search.prove(min(lowest, unsolved))
            place = None if start is None else self._place.get(start.tobytes())
            if place is None or not bounds[place] < search.cutoff:
                place = int(bounds.argmin())
            trial = search.size(self._settings[place])
            waiting[place] = False
            floors.learn(trial, target)
            start = search.trimmed(trial) if trial is search.best else None
            if trial.failed:
                unsolved = min(unsolved, bounds[place])
            elif trial.solution.x is None and nearest and easier_floors:
                easier_floors.learn(nearest.size(trial.on), 0.0)
