"""CVaR on a tree, by an interior-point method that eliminates the leaves and then the nodes."""

from ipo_core.solvers.tree.solver import TreeSolver

__all__ = ["TreeSolver"]
