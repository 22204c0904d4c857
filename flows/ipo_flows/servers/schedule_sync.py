"""Carries the schedules file's changes to Prefect, and leaves alone what was set in Prefect's UI.

It is a three-way merge. The home keeps what the file last said of each deployment, and only what differs
from that is written.
"""

import json
from collections.abc import Sequence
from typing import Any

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.objects import DeploymentSchedule
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule

from ipo_flows.servers.schedules import ScheduledRun
from ipo_tasks.store.home import folder, write_json


def sync_schedules(
    client: SyncPrefectClient, deployment: DeploymentResponse, schedules: Sequence[ScheduledRun]
) -> list[str]:
    """`schedules` are the file's for this deployment. Returns remarks for the user."""
    memory = folder("prefect") / f"schedules-{deployment.id}.json"
    before = json.loads(memory.read_bytes()) if memory.exists() else {}
    now = {each.name: _definition(each) for each in schedules}
    stored = {each.slug: each for each in deployment.schedules if each.slug}
    for name, definition in now.items():
        if name in stored:
            if changes := _changes(before.get(name, {}), definition):
                client.update_deployment_schedule(deployment.id, stored[name].id, **_arguments(changes))
        elif definition != before.get(name):
            new = DeploymentScheduleCreate(slug=name, **_arguments(definition))
            client.create_deployment_schedules(deployment.id, [new])
    remarks = []
    for name in sorted(stored.keys() - now.keys()):
        if name in before:
            client.delete_deployment_schedule(deployment.id, stored[name].id)
        elif not memory.exists() and stored[name].active and _looks_like_the_files(stored[name]):
            client.update_deployment_schedule(deployment.id, stored[name].id, active=False)
            remarks.append(
                f"The schedule {name} seems to have been removed from the file, and has been paused. "
                "Resume or delete it in Prefect's UI."
            )
    write_json(memory, now)
    return remarks + _differences(now, client.read_deployment_schedules(deployment.id))


def _definition(schedule: ScheduledRun) -> dict[str, Any]:
    when = {"cron": schedule.cron, "timezone": schedule.timezone}
    return {"schedule": when, "parameters": schedule.parameters(), "active": schedule.active}


def _arguments(definition: dict[str, Any]) -> dict[str, Any]:
    return {key: CronSchedule(**value) if key == "schedule" else value for key, value in definition.items()}


def _changes(before: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
    """With nothing known of the past, a schedule that is paused stays so."""
    return {key: value for key, value in now.items() if value != (before or {"active": True}).get(key)}


def _looks_like_the_files(schedule: DeploymentSchedule) -> bool:
    """The file gives each schedule its own time zone as a parameter."""
    return schedule.parameters.get("timezone", "") == getattr(schedule.schedule, "timezone", None)


def _differences(file: dict[str, dict[str, Any]], stored: Sequence[DeploymentSchedule]) -> list[str]:
    by_name, remarks = {each.slug: each for each in stored}, []
    for name, definition in file.items():
        found, wanted = by_name.get(name), _arguments(definition)
        if found is None:
            change = "deleted"
        elif found.active != wanted["active"]:
            change = "turned on" if found.active else "paused"
        elif (found.schedule, found.parameters) != (wanted["schedule"], wanted["parameters"]):
            change = "edited"
        else:
            continue
        remarks.append(f"The schedule {name} was {change} in Prefect's UI, and stays so.")
    return remarks
