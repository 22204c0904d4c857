"""MLflow's own app behind the guard, for `mlflow server --app-name ipo`."""

from mlflow.server.fastapi_app import app as _unguarded

from ipo_flows.servers.guard import Guard
from ipo_flows.servers.reports import Reports

app = Guard(Reports(_unguarded))
