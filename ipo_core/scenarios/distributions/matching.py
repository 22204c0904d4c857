"""Equally likely outcomes with given skewness, kurtosis and correlations, for many nodes at once.

Hoyland, Kaut and Wallace (2003) alternate a cubic transform of each margin with a Cholesky transform
for the correlations, and each undoes part of the other. Here all the cubics are solved together, by a
Newton step that allows for the Cholesky transform after it, which converges quadratically.
"""

import numpy as np

from ipo_core.arrays import Floats

TOLERANCE = 1e-3
_AIM = 1e-7
_ROUNDS = 40
_STARTS = 4


def loadings_of(correlation: Floats) -> Floats:
    """(variables, rank), whose product with its transpose is the correlation matrix."""
    values, vectors = np.linalg.eigh(correlation)
    kept = values > 1e-10
    if kept.all():
        return np.asarray(np.linalg.cholesky(correlation), dtype=float)
    return vectors[:, kept] * np.sqrt(values[kept])


def matched(
    rng: np.random.Generator, nodes: int, count: int, loadings: Floats, skewness: Floats, kurtosis: Floats
) -> Floats:
    """(nodes, count, variables), standardised. Means, variances and correlations are exact.

    `count` must exceed the rank. A node that stays further than `TOLERANCE` from a skewness or
    kurtosis starts again from a new draw, and keeps its best attempt.
    """
    best, misses = np.zeros((nodes, loadings.shape[1], count)), np.full(nodes, np.inf)
    targets, infeasibility_error = np.concatenate([skewness, kurtosis]), np.arange(nodes)
    for _ in range(_STARTS):
        factors, miss = _solve(
            rng.standard_normal((len(infeasibility_error), *best.shape[1:])), loadings, targets
        )
        better = miss < misses[infeasibility_error]
        best[infeasibility_error[better]], misses[infeasibility_error[better]] = factors[better], miss[better]
        # Targets that none of many nodes can meet are out of reach, not unlucky.
        if not (miss > TOLERANCE).any() or (len(infeasibility_error) >= 20 and miss.min() > TOLERANCE):
            break
        infeasibility_error = infeasibility_error[miss > TOLERANCE]
    return (loadings @ best).mT


def _whitened(factors: Floats) -> Floats:
    """The Cholesky transform: (nodes, rank, count) with zero means and the identity as covariance."""
    factors = factors - factors.mean(axis=2, keepdims=True)
    return np.linalg.inv(np.linalg.cholesky(factors @ factors.mT / factors.shape[2])) @ factors


def _errors(factors: Floats, loadings: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The moments' gradients in each margin, (nodes, 2 variables, count), and their distance from target."""
    margins = loadings @ factors
    squares = margins * margins
    cubes = squares * margins
    reached = np.concatenate([cubes.sum(axis=2), np.vecdot(squares, squares)], axis=1) / factors.shape[2]
    return np.concatenate([3 * squares, 4 * cubes], axis=1), targets - reached


def _solve(draws: Floats, loadings: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt rounds from `draws`. Gives the factors and each node's largest miss."""
    result = _whitened(_whitened(draws))
    factors, (gradients, errors) = result, _errors(result, loadings, targets)
    misses, moving = np.abs(errors).max(axis=1), np.arange(len(draws))
    damping = np.full(len(draws), 1.0)
    for _ in range(_ROUNDS):
        trial = _whitened(factors + _step(factors, gradients, errors, loadings, damping))
        new_gradients, new_errors = _errors(trial, loadings, targets)
        worse = np.vecdot(new_errors, new_errors) >= np.vecdot(errors, errors)
        trial[worse], new_gradients[worse], new_errors[worse] = (
            factors[worse],
            gradients[worse],
            errors[worse],
        )
        damping = np.where(worse, np.maximum(damping * 8, 1e-3), np.maximum(damping / 5, 1e-9))
        result[moving], misses[moving] = trial, np.abs(new_errors).max(axis=1)
        going = (misses[moving] > _AIM) & (damping < 1e6)
        if not going.any():
            break
        moving, damping = moving[going], damping[going]
        factors, gradients, errors = trial[going], new_gradients[going], new_errors[going]
    return result, misses


def _step(factors: Floats, gradients: Floats, errors: Floats, loadings: Floats, damping: Floats) -> Floats:
    """The least change that removes the errors and keeps means and covariances, both to first order.

    A moment's gradient in the factors is a row of loadings times a polynomial of its margin. The part
    of the polynomial that the factors span can only rotate them; the rest can reshape them.
    """
    count = factors.shape[2]
    rows = np.vstack([loadings, loadings])
    spanned = gradients @ factors.mT / count
    rest = gradients - gradients.mean(axis=2, keepdims=True) - spanned @ factors
    crossed = spanned @ rows.T
    gram = (rest @ rest.mT / count + spanned @ spanned.mT / 2) * (rows @ rows.T) - crossed * crossed.mT / 2
    gram += damping[:, None, None] * np.eye(len(rows))
    pulls = rows.T * np.linalg.solve(gram, errors[..., None]).mT
    turn = pulls @ spanned
    return pulls @ rest + (turn - turn.mT) / 2 @ factors
