"""Means other than the sample's: equilibrium, shrinkage, forward rates and forecasts by date."""
