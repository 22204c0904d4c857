"""No container engine is needed: each service's own command runs here, on loopback and other ports."""

import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import yaml

import ipo_core
from tests.flows.driving import (
    Process,
    Site,
    assert_holds,
    environment,
    flow_state,
    free_port,
    mlflow_runs,
    prefect_client,
    record_of,
    until,
    write_study,
)

ROOT = Path(__file__).parents[2]


def compose_config(folder, **settings):
    """The compose file, with the example env file and these settings filled in."""
    if not shutil.which("docker-compose"):
        pytest.skip("docker-compose is not on PATH")
    lines = [(ROOT / ".env.example").read_text(), *(f"{name}={value}" for name, value in settings.items())]
    (folder / "env").write_text("\n".join(lines))
    command = ["docker-compose", "--env-file", folder / "env", "-f", ROOT / "docker-compose.yml", "config"]
    return subprocess.run(command, env={"PATH": os.environ["PATH"]}, capture_output=True, text=True)


def test_the_file_is_valid_private_and_needs_a_password(tmp_path):
    assert "set POSTGRES_PASSWORD" in compose_config(tmp_path).stderr
    assert "Set IPO_TOKEN" in compose_config(tmp_path, POSTGRES_PASSWORD="x").stderr
    done = compose_config(tmp_path, POSTGRES_PASSWORD="x", IPO_TOKEN="the-secret-of-the-test")
    assert done.returncode == 0, done.stderr
    services = yaml.safe_load(done.stdout)["services"]
    assert set(services) == {"postgres", "prefect", "mlflow", "worker"}
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert len(ports) == 2 and all("127.0.0.1" in str(port) for port in ports)
    assert all("healthcheck" in service for service in services.values())
    assert "secret" not in str([(each.get("command"), each["healthcheck"]) for each in services.values()])


def start_postgres(stack, port, given):
    """What the image's entry point does with its environment."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        pytest.skip("Debian's PostgreSQL is not installed")
    tools, folder = found[-1].parent, Path(stack.enter_context(tempfile.TemporaryDirectory()))
    (folder / "password").write_text(given["POSTGRES_PASSWORD"])
    # PostgreSQL refuses to run as root.
    user = {"user": "postgres"} if os.geteuid() == 0 else {}
    if user:
        shutil.chown(folder, "postgres")
    login = ["-U", given["POSTGRES_USER"]]
    initdb = [
        tools / "initdb",
        "-D",
        "data",
        "-N",
        "-E",
        "UTF8",
        "-A",
        "scram-sha-256",
        "--pwfile",
        "password",
    ]
    subprocess.run([*initdb, *login], cwd=folder, check=True, capture_output=True, **user)
    place = ["-h", "127.0.0.1", "-p", str(port)]
    server = stack.enter_context(
        Process([tools / "postgres", "-D", "data", "-k", "", *place], None, folder, **user)
    )
    server.until(lambda: not subprocess.run([tools / "pg_isready", "-q", *place]).returncode, "it was ready")
    env = os.environ | {"PGPASSWORD": given["POSTGRES_PASSWORD"]}
    subprocess.run([tools / "createdb", *place, *login, given["POSTGRES_DB"]], env=env, check=True)
    script = ["-v", "ON_ERROR_STOP=1", "-f", ROOT / "deployments/databases.sql", given["POSTGRES_DB"]]
    subprocess.run([tools / "psql", *place, *login, *script], env=env, check=True)


@pytest.mark.servers
def test_the_services_and_a_work_pool_run_on_postgresql(tmp_path):
    from prefect.client.schemas.actions import WorkPoolCreate

    pytest.importorskip("psycopg")
    token = secrets.token_hex(12)
    config = compose_config(tmp_path, POSTGRES_PASSWORD=secrets.token_hex(12), IPO_TOKEN=token)
    services, home = yaml.safe_load(config.stdout)["services"], tmp_path / "state"
    ports = {usual: str(free_port()) for usual in ("5432", "4200", "5000")}
    hosts = {
        f"{name}:{usual}": f"127.0.0.1:{usual}"
        for name, usual in zip(("postgres", "prefect", "mlflow"), ports, strict=True)
    }
    study = write_study(tmp_path / "studies", strategies=[{"name": "equal", "model": "equal_weight"}])

    def local(text):
        text = str(text).replace("0.0.0.0", "127.0.0.1")
        for theirs, ours in hosts.items():
            text = text.replace(theirs, ours)
        for usual, port in ports.items():
            text = port if text == usual else text.replace(f":{usual}", f":{port}")
        return f"{tmp_path}{text}" if text.startswith(("/home", "/artifacts", "/state", "/studies")) else text

    def env(name):
        return environment(
            home, **{key: local(value) for key, value in services[name]["environment"].items()}
        )

    def healthy(name):
        check = map(local, services[name]["healthcheck"]["test"][1:])
        return not subprocess.run(list(check), env=env(name), capture_output=True).returncode

    prefect, mlflow = (Site(f"http://127.0.0.1:{ports[usual]}", token) for usual in ("4200", "5000"))

    def run(deployment, **parameters):
        with prefect_client(prefect) as client:
            found = client.read_deployment_by_name(deployment)
            return client.create_flow_run_from_deployment(found.id, parameters=parameters).id

    with ExitStack() as stack:
        start_postgres(stack, ports["5432"], services["postgres"]["environment"])
        assert healthy("postgres") and not healthy("worker")
        for names in (("prefect", "mlflow"), ("worker",)):
            started = {
                name: stack.enter_context(Process(map(local, services[name]["command"]), env(name), tmp_path))
                for name in names
            }
            for name, process in started.items():
                process.until(lambda name=name: healthy(name), f"{name} was healthy")
        started["worker"].until(lambda: "Ready" in started["worker"].output, "its links")
        for site in (prefect, mlflow):
            assert f"{site.url}/?token={token}" in started["worker"].output
            assert httpx.get(site.url).status_code == 401
        out = tmp_path / "studies/out"
        served = run("backtest/backtest", experiment=str(study), out=str(out), workers=1)
        until(lambda: flow_state(prefect, served).is_final(), "the backtest")
        assert flow_state(prefect, served).is_completed()
        assert_holds(out, ipo_core.run_backtest(ipo_core.load_experiment(study)))
        client, parent, children = mlflow_runs(mlflow, record_of(home, out))
        assert len(children) == 1 and "wealth.csv" in {
            a.path for a in client.list_artifacts(parent.info.run_id)
        }
        started["worker"].popen.terminate()
        started["worker"].finish()

        team = env("worker") | {"PREFECT_HOME": str(tmp_path / "team")}

        def prefect_command(*arguments):
            with Process(["prefect", "--no-prompt", *arguments], team, tmp_path) as command:
                command.finish()

        with prefect_client(prefect) as client:
            client.create_work_pool(WorkPoolCreate(name="ipo", type="process"))
        prefect_command("deploy", "--all", "--prefect-file", ROOT / "deployments/prefect.yaml")
        pooled = run("backtest/backtest", experiment=str(study), workers=1)
        prefect_command("worker", "start", "--pool", "ipo", "--run-once")
        assert flow_state(prefect, pooled).is_completed()
