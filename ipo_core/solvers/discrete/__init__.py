"""Searches over a Program's switches. The continuous solver sizes every setting that they try."""
