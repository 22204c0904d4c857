"""The deployments, and the process that runs them: `python -m ipo_flows.servers.deployments LIMIT`."""

import sys
from collections.abc import Sequence
from contextlib import suppress

from prefect import get_client, serve
from prefect.client.orchestration import SyncPrefectClient
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.exceptions import ObjectNotFound

from ipo_flows.backtest import backtest
from ipo_flows.check import check
from ipo_flows.frontier import frontier
from ipo_flows.month_end import month_end
from ipo_flows.performance import performance
from ipo_flows.project import project
from ipo_flows.rebalance import rebalance
from ipo_flows.scenarios import scenarios
from ipo_flows.servers.schedule_sync import sync_schedules
from ipo_flows.servers.schedules import ScheduledRun
from ipo_tasks.store.fingerprint import versions

_SECONDS_BETWEEN_POLLS = 2
_SET_IN_THE_UI = {
    *("schedules", "parameters", "tags", "description"),
    *("concurrency_limit", "concurrency_options", "job_variables", "enforce_parameter_schema"),
}


def deployments(client: SyncPrefectClient) -> list[RunnerDeployment]:
    """Each is named after its flow, since the UI lists deployments by their own names."""
    found = []
    for flow in (frontier, backtest, scenarios, project, rebalance, check, performance, month_end):
        deployment = RunnerDeployment.from_flow(
            flow,
            flow.name,
            version=versions()["ipo"],
            tags=["ipo"],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        # Prefect's update leaves alone what is unset, but its runner takes an unset `paused` for false.
        deployment.model_fields_set.difference_update(_SET_IN_THE_UI)
        with suppress(ObjectNotFound):
            deployment.paused = client.read_deployment_by_name(deployment.full_name).paused
        found.append(deployment)
    return found


def deploy(schedules: Sequence[ScheduledRun]) -> tuple[list[str], list[str]]:
    """The names of the schedules that will run, and remarks on where Prefect differs from the file."""
    active, remarks = [], []
    with get_client(sync_client=True) as client:
        for deployment in deployments(client):
            applied = client.read_deployment(deployment.apply())  # type: ignore[arg-type]
            remarks += sync_schedules(client, applied, [s for s in schedules if s.flow == applied.name])
            if applied.paused:
                remarks.append(f"The deployment {applied.name} is paused in Prefect's UI.")
            else:
                running = [each for each in client.read_deployment_schedules(applied.id) if each.active]
                active += [each.slug or f"an unnamed one of {applied.name}" for each in running]
    return active, remarks


def main() -> None:
    with get_client(sync_client=True) as client:
        served = deployments(client)
    # Schedules stay active while nothing serves them, so that a run that falls due then is made up for.
    serve(
        *served,
        limit=int(sys.argv[1]),
        query_seconds=_SECONDS_BETWEEN_POLLS,
        pause_on_shutdown=False,
        print_starting_message=False,
    )


if __name__ == "__main__":
    main()
