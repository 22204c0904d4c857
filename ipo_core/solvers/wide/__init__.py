"""Variance over hundreds or thousands of assets, by an interior-point method on dense kernels."""
