"""Prefect tasks, cache keys, result files and MLflow tracking."""
