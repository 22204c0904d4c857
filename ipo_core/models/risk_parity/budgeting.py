"""The arithmetic of risk budgets (Maillard, Roncalli and Teiletche, 2010)."""

import numpy as np
from scipy.sparse import diags_array

from ipo_core.arrays import Floats
from ipo_core.risk.cvar import CVaR
from ipo_core.risk.quantiles import value_at_risk

_NEWTON_STEPS = 200
# From so many assets on, conjugate gradients are quicker than a factorisation.
_MANY = 300
_ON_THE_EDGE = 1e-6


def contributions(weights: Floats, covariance: Floats) -> Floats:
    """Each asset's share of the portfolio's variance, which is also its share of the volatility."""
    parts = weights * (covariance @ weights)
    return parts / parts.sum() if parts.sum() > 0 else np.zeros(len(parts))


def contribution_slopes(weights: Floats, covariance: Floats) -> Floats:
    """(assets, assets): the derivatives of `contributions` by the weights."""
    marginal = covariance @ weights
    variance = weights @ marginal
    slopes = (weights / variance)[:, None] * covariance
    slopes -= np.outer(2 * weights * marginal / variance**2, marginal)
    slopes[np.diag_indices(len(weights))] += marginal / variance
    return slopes


def budgeted(covariance: Floats, budgets: Floats) -> Floats | None:
    """Weights that sum to 1 and contribute the positive `budgets`, by Spinu's (2013) damped Newton method.

    It minimises y'Cy / 2 - sum_i budget_i ln(y_i) for the correlations C, where y_i (Cy)_i = budget_i.
    None if there are no such weights, which is when some portfolio of the assets has no variance.
    """
    deviation = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(deviation, deviation)
    pull = budgets / budgets.min()  # the damping is safe when every coefficient of a logarithm is at least 1
    y = np.sqrt(pull)
    y *= np.sqrt(pull.sum() / max(y @ correlation @ y, 1e-12))
    for _ in range(_NEWTON_STEPS):
        if y @ correlation @ y < 1e-10 * (y @ y):
            break
        gradient = correlation @ y - pull / y
        step = _newton_step(correlation, pull / y**2, gradient)
        size = np.abs(step / y).max()
        y = y - step / (1 + size * (size > 0.3))
        if size < 1e-10:
            return y / deviation / (y / deviation).sum()
    return None


def _newton_step(correlation: Floats, diagonal: Floats, gradient: Floats) -> Floats:
    """Solves (correlation + diag(diagonal)) step = gradient."""
    if len(gradient) >= _MANY:
        from scipy.sparse.linalg import aslinearoperator, cg

        hessian = aslinearoperator(correlation) + aslinearoperator(diags_array(diagonal))
        step, failed = cg(hessian, gradient, rtol=1e-8, maxiter=100, M=diags_array(1 / (1 + diagonal)))
        if not failed:
            return step
    return np.asarray(np.linalg.solve(correlation + np.diag(diagonal), gradient), float)


def cvar_contributions(
    weights: Floats, returns: Floats, chances: Floats, measure: CVaR, aims: Floats
) -> Floats:
    """Each asset's share of the CVaR, from (scenarios, assets) returns.

    An optimum leaves several scenarios on the tail's edge, and any split of the edge among them is right.
    This takes the one that comes nearest to the `aims`.
    """
    from scipy.optimize import lsq_linear

    portfolio = returns @ weights
    if (risk := measure.of(portfolio, chances)) <= 0:
        return np.zeros(len(weights))
    tail, parts = -measure.gradient(portfolio, chances), -returns * weights / risk
    edge = (np.abs(portfolio + value_at_risk(portfolio, chances, measure.alpha)) < _ON_THE_EDGE) & (
        chances > 0
    )
    if 1 < edge.sum() <= 4 * len(weights):
        # The last row is weighted so heavily that the edge keeps its total.
        rows = np.vstack([parts[edge].T, np.full(edge.sum(), 1e5)])
        sides = np.r_[aims - tail[~edge] @ parts[~edge], 1e5 * tail[edge].sum()]
        tail[edge] = lsq_linear(rows, sides, (0, measure.share_limits(chances)[edge]), "bvls").x
    shares = tail @ parts
    return shares / shares.sum()
