"""What a number depends on besides the settings and the data: the code and its libraries."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

import ipo_core

_LIBRARIES = (
    *("ipo", "numpy", "pandas", "scipy", "pydantic", "pyarrow", "statsmodels", "arch", "pyvinecopulib"),
    *("cvxpy", "clarabel", "highspy", "daqp", "qdldl", "holidays", "pyscipopt", "deap", "prefect", "mlflow"),
)


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    for library in _LIBRARIES:
        try:
            found[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            found[library] = "absent"
    return found


@cache
def code_digest() -> str:
    """Covers every source file of the core."""
    core = Path(ipo_core.__file__).parent
    digest = hashlib.sha256()
    for path in sorted(core.rglob("*.py")):
        digest.update(path.relative_to(core).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
