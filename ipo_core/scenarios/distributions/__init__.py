"""The distributions that generators fit: margins, copulas, GARCH, moments and factor models."""
