"""MLflow's own app behind the guard, for `mlflow server --app-name ipo`.

It opens an experiment on ipo's saved view. MLflow otherwise opens every experiment on an empty page about
language models, and no setting changes that.
"""

from pathlib import Path

import flask
from mlflow.server import app as _pages
from mlflow.server.fastapi_app import app as _unguarded

from ipo_flows.servers.guard import Guard

app = Guard(_unguarded)
_SCRIPT = Path(__file__).with_name("mlflow_landing.js").read_bytes()


@_pages.after_request
def _with_script(response: flask.Response) -> flask.Response:
    if flask.request.path == "/" and response.status_code == 200:
        response.direct_passthrough = False
        response.set_data(
            response.get_data().replace(b"</head>", b"<script>" + _SCRIPT + b"</script></head>", 1)
        )
    return response
