"""Dynamic conditional correlations (Engle, 2002) of standardised residuals."""

from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.scenarios.distributions.correlations import needed_shrinkage, toward_identity, unit_diagonal
from ipo_core.scenarios.distributions.garch import LEAST_OBSERVATIONS
from ipo_core.scenarios.distributions.margins import LEAST_DOF, MOST_DOF, student_log_density
from ipo_core.scenarios.estimates import standardised
from ipo_core.scenarios.process import PIECE_VALUES

# Keeps the matrices invertible when one series is a combination of others.
_RIDGE = 1e-8


@dataclass(frozen=True, eq=False)
class Dcc:
    """Q' = (1 - a - b) target + a z z' + b Q. The correlations are Q with a unit diagonal."""

    a: float
    b: float
    target: Floats
    """(series, series)."""
    q: Floats
    """(series, series): Q for the next period."""
    dof: float | None = None
    """Of the multivariate Student t; None for the normal."""
    notes: tuple[Note, ...] = ()

    def next_q(self, q: Floats, residuals: Floats) -> Floats:
        news = residuals[..., :, None] * residuals[..., None, :]
        return self.a * news + (self.b * q + (1 - self.a - self.b) * self.target)

    def through(self, residuals: Floats) -> "Dcc":
        """The model after seeing (rows, series) `residuals`."""
        q = self.q
        for row in residuals:
            q = self.next_q(q, row)
        return replace(self, q=q)

    def residuals(self, rng: np.random.Generator, q: Floats, count: int) -> Floats:
        """(nodes, count, series) with unit variances, given (nodes, 1 or count, series, series) `q`."""
        shocks = rng.standard_normal((len(q), count, len(self.target)))
        if self.dof is not None:
            shocks *= np.sqrt((self.dof - 2) / rng.chisquare(self.dof, (len(q), count, 1)))
        return np.matvec(np.linalg.cholesky(unit_diagonal(q)), shocks)

    def log_likelihood(self, residuals: Floats) -> float:
        """The mean over (rows, series) `residuals`, starting from `q`."""
        total, q, size = 0.0, self.q, len(self.target)
        piece = max(1, PIECE_VALUES // size**2)
        for at in range(0, len(residuals), piece):
            rows = residuals[at : at + piece]
            qs = np.empty((len(rows) + 1, size, size))
            qs[0], qs[1:] = q, self.next_q(np.zeros(1), rows)
            for row in range(len(rows)):
                qs[row + 1] += self.b * qs[row]
            q = qs[-1]
            total += self._log_densities(qs[:-1], rows).sum()
        return total / len(residuals)

    def _log_densities(self, qs: Floats, rows: Floats) -> Floats:
        roots = np.linalg.cholesky(unit_diagonal(qs))
        size, solved = rows.shape[1], np.zeros_like(rows)
        # Forward substitution for all dates at once: numpy has no batched triangular solve.
        for i in range(size):
            solved[:, i] = (rows[:, i] - np.vecdot(roots[:, i], solved)) / roots[:, i, i]
        distances, volume = np.vecdot(solved, solved), np.log(np.einsum("tii->ti", roots)).sum(axis=1)
        if self.dof is None:
            return -(distances + size * np.log(2 * np.pi)) / 2 - volume
        stretch = self.dof / (self.dof - 2)
        return student_log_density(distances * stretch, self.dof, size) + size * np.log(stretch) / 2 - volume


def fit_dcc(residuals: Floats, student: bool) -> Dcc:
    """By likelihood, targeting the covariance of (rows, series) `residuals`, none of them constant."""
    from scipy.optimize import minimize

    rows, size = residuals.shape
    if not size:
        return Dcc(0.0, 0.0, np.eye(0), np.eye(0))
    weights = np.full(rows, 1 / rows)
    _, deviation, standard = standardised(residuals, weights)
    intensity, notes = needed_shrinkage(standard, weights, asked=False)
    correlation = toward_identity(standard.T @ standard / rows, max(intensity, _RIDGE))
    target = correlation * np.outer(deviation, deviation)
    dynamic = size > 1 and rows >= LEAST_OBSERVATIONS and not intensity

    def model(point: Floats) -> Dcc:
        # b is a share of what a leaves, so that simple bounds keep a + b below 1. The tenth evens the scales.
        a = float(point[0]) / 10 * dynamic
        b = float(point[1]) * (1 - a) * (a > 0)
        return Dcc(a, b, target, target, 1 / float(point[2]) if student else None, notes)

    def loss(point: Floats) -> float:
        return -model(point).log_likelihood(residuals)

    free = 3 if student else 2
    bounds = [(1e-6, 5.0), (0.0, 0.999), (1 / MOST_DOF, 1 / LEAST_DOF)][:free]
    grid = [np.array([a, b, 1 / 8][:free]) for a in (0.05, 0.3) for b in (0.3, 0.8, 0.97)]
    start = min(grid, key=loss)
    answer = minimize(loss, start, method="SLSQP", bounds=bounds, options={"ftol": 1e-8})
    if size > 1 and not dynamic:
        notes += (_constant(f"{rows} returns of {size} series are too few for dynamic correlations"),)
    elif not (answer.success and answer.fun <= loss(start)):
        notes += (_constant("The fit of dynamic correlations did not converge"),)
        dynamic, answer.x = False, start
    return model(answer.x).through(residuals)


def _constant(reason: str) -> Note:
    return Note("constant_correlation", f"{reason}, so they are held constant.")
