"""The four deployments, and the process that runs them.

python -m ipo_flows.servers.deployments LIMIT SCHEDULES
"""

import json
import sys
from collections.abc import Sequence

from prefect import get_client, serve
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.schedules import Cron

from ipo_flows.backtest import backtest
from ipo_flows.frontier import frontier
from ipo_flows.rebalance import rebalance
from ipo_flows.scenarios import scenarios
from ipo_flows.servers.schedules import ScheduledRun
from ipo_tasks.store.fingerprint import versions

_SECONDS_BETWEEN_POLLS = 2


def deployments(schedules: Sequence[ScheduledRun]) -> list[RunnerDeployment]:
    """Each is named after its flow, since the UI lists deployments by their own names."""
    return [
        flow.to_deployment(  # type: ignore[misc]
            flow.name,
            schedules=[
                Cron(
                    each.cron, each.timezone, active=each.active, parameters=each.parameters(), slug=each.name
                )
                for each in schedules
                if each.flow == flow.name
            ]
            or None,
            version=versions()["ipo"],
            tags=["ipo"],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        for flow in (frontier, backtest, scenarios, rebalance)
    ]


def deploy(schedules: Sequence[ScheduledRun]) -> None:
    with get_client(sync_client=True) as client:
        for deployment in deployments(schedules):
            applied = client.read_deployment(deployment.apply())  # type: ignore[arg-type]
            # Prefect takes no schedules to mean that the schedules stay as they are.
            for old in () if deployment.schedules else applied.schedules:
                client.delete_deployment_schedule(applied.id, old.id)


def main() -> None:
    schedules = [ScheduledRun.model_validate(each) for each in json.loads(sys.argv[2])]
    # Schedules stay active while nothing serves them, so that a run that falls due then is made up for.
    serve(
        *deployments(schedules),
        limit=int(sys.argv[1]),
        query_seconds=_SECONDS_BETWEEN_POLLS,
        pause_on_shutdown=False,
        print_starting_message=False,
    )


if __name__ == "__main__":
    main()
