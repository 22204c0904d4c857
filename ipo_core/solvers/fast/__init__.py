"""Solvers that exploit the shape of a flat Program: few variables, and many scenarios."""
