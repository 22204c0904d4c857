"""Searches over a Program's indicators. The continuous solver sizes every setting that they try."""
