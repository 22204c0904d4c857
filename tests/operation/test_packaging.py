import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.flows.driving import Process, environment, until

ROOT = Path(__file__).parents[2]
CONSTRAINTS = ROOT / ".ci/constraints.txt"
WITHOUT_GROUPS = """
import sys, time
from ipo_tasks.execution import children
children._HAS_GROUPS = False
children.start("timeit", "-n1", "import subprocess; subprocess.run(['sleep', '600'])", log="test")
time.sleep(600)
"""


@pytest.mark.parametrize(
    ("name", "faulty"),
    [
        ("qdldl", "0.1.7.post4"),
        ("typer", "0.17.5"),
        ("prefect-dask", "0.3.5"),
        ("highspy", "1.12.0"),
        ("pydantic", "2.13.0"),
    ],
)
def test_versions_that_do_not_work_are_excluded(name, faulty):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = [
        *project["dependencies"],
        *(line for extra in project["optional-dependencies"].values() for line in extra),
    ]
    bounds = [each.specifier for each in map(Requirement, lines) if each.name == name]
    assert bounds and not any(faulty in bound for bound in bounds)


def test_no_two_builds_share_a_tag():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"].values()
    built = [service for service in services if "build" in service]
    tags = [service["image"] for service in built if "image" in service]
    assert built and len(set(tags)) == len(tags)


def test_without_process_groups_a_killed_command_still_leaves_nothing(tmp_path):
    """That is how it goes on Windows."""
    with Process([sys.executable, "-c", WITHOUT_GROUPS], environment(tmp_path)) as command:
        until(lambda: len(command.descendants) == 3, "the watchdog, a child and its child")
        command.popen.kill()
        command.finish(-9)


def test_the_image_installs_the_versions_that_ci_tests():
    assert "PIP_CONSTRAINT=/src/constraints.txt" in (image := (ROOT / "deployments/Dockerfile").read_text())
    assert "COPY .ci/constraints.txt /src/" in image and "==" not in image
    assert "!.ci/constraints.txt" in (ROOT / ".dockerignore").read_text().split()
    pinned = {
        canonicalize_name(each.name): each for each in map(Requirement, CONSTRAINTS.read_text().split())
    }
    for needed in map(
        Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    ):
        (pin,) = pinned[canonicalize_name(needed.name)].specifier
        assert pin.version in needed.specifier
