"""MLflow's own app behind the guard, for `mlflow server --app-name ipo`."""

from mlflow.server.fastapi_app import app as _unguarded

from ipo_flows.servers.guard import Guard

app = Guard(_unguarded)
