"""Variance, by DAQP's dual active-set method (Arnström, Bemporad and Axehill, 2022)."""

import daqp
import numpy as np

from ipo_core.arrays import Floats
from ipo_core.solvers.fast.dense import Candidate, Dense
from ipo_core.solvers.fast.proof import variance_tangent
from ipo_core.solvers.solver import Objective

# A singular covariance gets proximal steps. With DAQP's smaller default it stalls near the highest return.
_SETTINGS = {"primal_tol": 1e-11, "dual_tol": 1e-13, "eps_prox": -1e-4, "eta_prox": 1e-11, "iter_limit": 5000}
_EQUALITY = 5
_INFINITY = 1e30


class QuadraticEngine:
    """Least variance, or the squared trade-off. Along a frontier it keeps its factors and active set."""

    def __init__(self) -> None:
        self._model = daqp.Model()
        self._loaded: tuple[object, ...] | None = None
        self._unit = 1.0

    def solve(self, dense: Dense, objective: Objective) -> Candidate | None:
        appetite, free = objective.reward / objective.aversion, len(dense.free)
        lower = np.maximum(np.concatenate([np.zeros(free), dense.floor(objective.target)]), -_INFINITY)
        upper = np.minimum(np.concatenate([dense.span, dense.ceiling]), _INFINITY)
        # A target that is lifted could stay in the active set, so that too starts afresh.
        key = (dense, appetite, objective.target is None, objective.penalised and objective.aversion)
        if self._loaded == key:
            self._model.update(bupper=upper, blower=lower)
        elif not self._load(dense, objective, appetite, lower, upper):
            return None
        steps, _, status, info = self._model.solve()
        if status <= 0:
            self._loaded = None
            return None
        self._loaded = key
        held = dense.held + dense.loadings @ steps
        factor, tilt, floor = variance_tangent(dense.factors.covariance @ held, held, objective)
        return dense.candidate(steps, -factor * self._unit * info["lam"][free:], tilt, floor)

    def _load(
        self, dense: Dense, objective: Objective, appetite: float, lower: Floats, upper: Floats
    ) -> bool:
        """Minimises half of (variance - appetite x mean + any penalty), in units of the largest variance."""
        exposure = dense.loadings.T @ dense.factors.covariance
        hessian = exposure @ dense.loadings
        gradient = exposure @ dense.held - appetite / 2 * dense.program.returns.mean[dense.free]
        if penalty := objective.penalty_in(dense.program):
            root = penalty.root[:, dense.free]
            hessian += root.T @ root / objective.aversion
            gradient += penalty.gradient(dense.lower)[dense.free] / (2 * objective.aversion)
        self._unit = max(float(hessian.diagonal().max()), 1e-12)
        sense = np.where(lower == upper, _EQUALITY, 0).astype(np.intc)
        self._loaded, self._model = None, daqp.Model()
        self._model.settings = _SETTINGS
        status, _ = self._model.setup(
            hessian / self._unit, gradient / self._unit, dense.matrix, upper, lower, sense
        )
        return bool(status >= 0)
