"""A covariance that is kept as a root and a diagonal, so that a wide one need never be formed."""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats, product


class Covariance(NamedTuple):
    """root' root + diag(residual)."""

    root: Floats
    """(rank, series)"""
    residual: Floats
    """(series,)"""

    @classmethod
    def of(cls, returns: Floats, probability: Floats) -> "Covariance":
        """Of (scenarios, series) returns."""
        centred = returns - probability @ returns
        centred *= np.sqrt(probability)[:, None]
        return cls(centred, np.zeros(returns.shape[1]))

    @property
    def variances(self) -> Floats:
        return np.einsum("ij,ij->j", self.root, self.root) + self.residual

    def times(self, weights: Floats) -> Floats:
        return product(self.root, weights) @ self.root + self.residual * weights

    def deviation(self, weights: Floats) -> float:
        return float(np.sqrt((product(self.root, weights) ** 2).sum() + self.residual @ weights**2))

    def matrix(self) -> Floats:
        matrix = self.root.T @ self.root
        matrix[np.diag_indices(len(matrix))] += self.residual
        return matrix

    def full_root(self) -> Floats:
        """R, with at most as many rows as columns, such that R'R is the covariance."""
        root = self.root
        if self.residual.any():
            root = np.vstack([root, np.diag(np.sqrt(self.residual))])
        return root if root.shape[0] <= root.shape[1] else np.asarray(np.linalg.qr(root, mode="r"))
