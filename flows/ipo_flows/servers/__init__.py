"""The embedded Prefect and MLflow servers, the deployments and their schedules."""
