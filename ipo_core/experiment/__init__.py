"""The experiment file: its keys, its reading and its sweeps."""
