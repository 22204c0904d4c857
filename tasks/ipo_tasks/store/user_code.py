"""What a user's rules and generators depend on, for cache keys and the manifest."""

import ast
import inspect
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ipo_core.plugins.function import UserFunction
from ipo_core.plugins.kinds import UserBlock
from ipo_core.settings import Settings
from ipo_core.study.preparation import Study

_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("purelib", "platlib")]


def functions(study: Study) -> list[UserFunction]:
    blocks: Iterable[object] = (
        block for case in study.cases for block in (case.model, case.variant.strategy.scenarios)
    )
    return list(dict.fromkeys(block.function for block in blocks if isinstance(block, UserBlock)))


def can_be_cached(study: Study) -> bool:
    """A function from a script or a notebook may use any variable there, and no key can cover those."""
    return all(function.source for function in functions(study))


def fingerprint(block: Settings | None) -> object:
    """Changes with the block's plugin file, the files that its keys name, and the modules that it imports."""
    if not isinstance(block, UserBlock) or not block.function.source:
        return None
    source = block.function.source
    stamps = [
        (str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in sorted(_imported(source.text))
    ]
    return source.digest, block.canonical(), stamps


def _imported(text: bytes) -> set[Path]:
    """One file of each installed package that the source imports, and all of the user's own modules."""
    found: set[Path] = set()
    waiting = [text]
    while waiting:
        for name in _top_level_imports(waiting.pop()) - {"ipo_core", *sys.stdlib_module_names}:
            for file in _files_of(name) - found:
                found.add(file)
                if file.suffix == ".py" and not _is_installed(file):
                    waiting.append(file.read_bytes())
    return found


def _top_level_imports(text: bytes) -> set[str]:
    names = []
    with suppress(SyntaxError):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
    return {name.partition(".")[0] for name in names}


def _files_of(name: str) -> set[Path]:
    try:
        spec = find_spec(name)
    except ValueError:  # such as __main__
        return set()
    if spec is None:
        return set()
    folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
    own = {file for folder in folders if not _is_installed(folder) for file in folder.rglob("*.py")}
    return own | ({Path(spec.origin)} if spec.origin and Path(spec.origin).is_file() else set())


def _is_installed(path: Path) -> bool:
    return any(map(path.is_relative_to, _INSTALLED))


def described(function: UserFunction) -> dict[str, Any]:
    """For the manifest: the whole file's text, or without a file, the function's as far as it is known."""
    entry: dict[str, Any] = {"block": function.block, "kind": function.kind}
    if source := function.source:
        return entry | {
            "file": str(source.path),
            "digest": source.digest,
            "source": source.text.decode(errors="replace"),
        }
    try:
        text = inspect.getsource(function.call)
    except OSError:
        text = None
    return entry | {"file": None, "digest": None, "source": text}
