"""The ledger, and the walk through time that drives it."""
