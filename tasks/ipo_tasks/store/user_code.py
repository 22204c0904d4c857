"""The user's rules and generators in a study, for the manifest."""

import inspect
from collections.abc import Iterable
from typing import Any

from ipo_core.plugins.function import UserFunction
from ipo_core.plugins.kinds import UserBlock
from ipo_core.study.case import Case
from ipo_core.study.preparation import Study


def functions(study: Study) -> list[UserFunction]:
    return functions_of(own for case in study.cases for own in case.with_trials)


def functions_of(cases: Iterable[Case]) -> list[UserFunction]:
    blocks: Iterable[object] = (
        block for case in cases for block in (case.model, case.variant.strategy.scenarios)
    )
    return list(dict.fromkeys(block.function for block in blocks if isinstance(block, UserBlock)))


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
