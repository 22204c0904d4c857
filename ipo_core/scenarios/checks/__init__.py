"""Tests of scenarios: for arbitrage, against history and for stability."""
