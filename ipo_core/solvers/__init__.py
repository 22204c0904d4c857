"""The solver-neutral Program, and the solvers that take it."""
