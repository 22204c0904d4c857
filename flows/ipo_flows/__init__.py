"""Prefect flows, the command line and the embedded servers."""
