"""`ipo up` is stopped in the middle of a backtest and started again, once for all of these tests."""

import datetime as dt
import json
from types import SimpleNamespace

import httpx
import pytest

from tests.flows.driving import (
    assert_holds,
    flow_state,
    mlflow_runs,
    pieces,
    prefect_client,
    record_of,
    start,
    until,
)

pytestmark = pytest.mark.servers
LEAP = "0 0 29 2 *"
FILE = f"""
schedules:
  - {{name: kept, flow: frontier, cron: {LEAP}}}
  - {{name: paused, flow: frontier, cron: {LEAP}}}
  - {{name: removed, flow: frontier, cron: {LEAP}}}
  - {{name: deleted, flow: frontier, cron: {LEAP}}}
  - {{name: released, flow: backtest, cron: {LEAP}}}
  - {{name: released-paused, flow: backtest, cron: {LEAP}}}
"""


def deployment(up, name):
    with prefect_client(up.prefect) as client:
        return client.read_deployment_by_name(f"{name}/{name}")


def schedules(up, name):
    return {each.slug: each for each in deployment(up, name).schedules}


def save(up, text):
    said = up.process.output.count("\nSchedules ")
    (draft := up.home / "draft.yaml").write_text(text)
    draft.replace(up.home / "schedules.yaml")
    up.process.until(lambda: up.process.output.count("\nSchedules ") > said, "the file was taken")


def set_in_the_ui(up):
    """By the requests that the UI makes."""
    frontier, backtest, scenarios = (
        deployment(up, name).id for name in ("frontier", "backtest", "scenarios")
    )
    ids = {name: each.id for flow in ("frontier", "backtest") for name, each in schedules(up, flow).items()}
    mine = [
        {"schedule": {"interval": 1e9, "anchor_date": "2020-01-01T00:00:00Z"}},
        {"schedule": {"cron": LEAP, "timezone": "UTC"}, "slug": "mine"},
    ]
    # A version before the merge left no memory of the file, and never removed one schedule among several.
    (up.home / f"prefect/schedules-{backtest}.json").unlink()
    left = mine[1] | {"slug": "left-over", "parameters": {"timezone": "UTC"}}
    with prefect_client(up.prefect) as client:
        for method, path, body in (
            ("POST", f"{frontier}/schedules", mine),
            ("POST", f"{backtest}/schedules", [*mine, left]),
            ("PATCH", f"{frontier}/schedules/{ids['paused']}", {"active": False}),
            ("PATCH", f"{backtest}/schedules/{ids['released-paused']}", {"active": False}),
            ("DELETE", f"{frontier}/schedules/{ids['deleted']}", None),
            ("PATCH", scenarios, {"parameters": {"workers": 1}, "concurrency_limit": 1}),
            ("POST", f"{scenarios}/pause_deployment", None),
        ):
            client.request(method, f"/deployments/{path}", json=body).raise_for_status()


@pytest.fixture(scope="module")
def restart(up, study, tmp_path_factory):
    out, earlier = tmp_path_factory.mktemp("restart"), (up.home / "schedules.yaml").read_text()
    save(up, FILE)
    set_in_the_ui(up)
    before = {name: schedules(up, name) for name in ("frontier", "backtest")}
    old, cached = up.prefect, pieces(up.home)
    words = ("backtest", study.file, "--out", out, "--fresh", "--workers", 1)
    # Through MLflow's server, so that both stop.
    with start(up.home, *words, MLFLOW_TRACKING_URI=up.mlflow.url) as command:
        command.until(lambda: pieces(up.home) - cached, "the work began")
        (worker,) = command.workers
        worker.suspend()
        up.stop()
        worker.resume()
        command.until((out / "manifest.json").exists, "the result")
        # Only a hang takes this long.
        told = command.finish(patience=60)
    owed = record_of(up.home, out)
    up.start()
    yield SimpleNamespace(out=out, told=told, owed=owed, before=before, old=old)
    save(up, earlier)


def test_the_backtest_is_written_says_what_was_not_recorded_and_is_recorded_later(up, restart, study, inside):
    assert_holds(restart.out, study.backtest)
    assert "The Prefect server stopped during the run" in restart.told and "`ipo sync`" in restart.told
    until(lambda: flow_state(up.prefect, restart.owed["prefect_run"]).is_completed(), "the end in Prefect")
    assert not restart.owed["logged"] and record_of(up.home, restart.out)["logged"]
    # As if `ipo up` had only begun to log it.
    begun = record_of(up.home, restart.out) | {"logged": False}
    (up.home / "runs" / begun["id"] / "run.json").write_text(json.dumps(begun))
    assert "not in MLflow" in inside(up.home, "runs")
    assert f"Logged {restart.owed['id']}" in inside(up.home, "sync")
    _, parent, children = mlflow_runs(up.mlflow, begun)
    assert parent.info.status == "FINISHED" and len(children) == 3


def test_the_old_token_is_refused(up, restart):
    assert httpx.post(f"{up.prefect.url}/api/flows/filter", headers=restart.old.login).status_code == 401


def test_what_was_set_in_the_ui_survives_the_restart_and_a_save(up, restart):
    def states(found):
        return {name: (each.id, each.active, each.schedule) for name, each in found.items()}

    # The runner applies the deployments too, and has done so once it polls.
    began = dt.datetime.now(dt.UTC)
    until(lambda: (deployment(up, "rebalance").last_polled or began) > began, "the runner")
    frontier, backtest = (states(restart.before[name]) for name in ("frontier", "backtest"))
    assert states(schedules(up, "frontier")) == frontier and not frontier["paused"][1]
    left = backtest["left-over"]
    assert states(schedules(up, "backtest")) == backtest | {"left-over": (left[0], False, left[2])}
    for remark in ("paused was paused", "deleted was deleted", "left-over seems", "scenarios is paused"):
        assert remark in up.process.output

    changed = FILE.replace("name: removed", "name: added").replace("name: released,", "name: other,")
    changed = changed.replace("name: kept", "name: kept, active: false")
    save(
        up, changed.replace("paused, flow: frontier, cron: 0", "paused, flow: frontier, fresh: true, cron: 5")
    )
    now = schedules(up, "frontier")
    assert {name: each.active for name, each in now.items()} == {
        **dict.fromkeys((None, "mine", "added"), True),
        **dict.fromkeys(("kept", "paused"), False),
    }
    assert now["paused"].schedule.cron == "5 0 29 2 *" and now["paused"].parameters["fresh"]
    assert set(schedules(up, "backtest")) == {None, "mine", "left-over", "other", "released-paused"}
    scenarios = deployment(up, "scenarios")
    assert scenarios.paused and scenarios.parameters == {"workers": 1}
    assert scenarios.global_concurrency_limit.limit == 1
