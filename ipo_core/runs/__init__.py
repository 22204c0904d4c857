"""Whole runs, cut into pieces that the library and the flows execute alike."""
