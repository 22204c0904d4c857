"""Prefect tasks and what they write: the cache, result folders, the history of runs and MLflow.

`ipo_tasks.results` is public; everything else is internal.
"""
