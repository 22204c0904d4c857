"""The decorators `rule` and `generator`, and running a plugin file to collect what it defines."""

import inspect
import sys
from collections.abc import Callable
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple, TypeVar

from ipo_core.errors import InputError
from ipo_core.files import file_bytes
from ipo_core.plugins.function import Block, Source, UserFunction, blamed_on
from ipo_core.plugins.registry import check_definition, two_definitions
from ipo_core.settings import normalise_key

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _FileFunction(UserFunction):
    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the file's text as it was loaded, and runs that."""
        return _function_in, (self.source, self.block, self.kind)


class _Definition(NamedTuple):
    function: UserFunction
    within: CodeType
    """The script, cell or function that defined it."""


_Definitions = dict[tuple[Block, str], _Definition]
_IN_THIS_PROCESS: _Definitions = {}
_LOADING: ContextVar[tuple[Source, _Definitions] | None] = ContextVar("loading", default=None)


def rule(kind: str, *, within_mandate: bool = False) -> Callable[[_Function], _Function]:
    """Makes `function(past, **keys)` a fixed rule that experiments can name as `model: {kind: ...}`.

    The function returns weights by asset, with base cash under the base currency's name, and any forwards
    by pair. With `within_mandate` they are moved to the nearest portfolio that the mandate allows.
    """
    return _decorator("model", kind, within_mandate)


def generator(kind: str) -> Callable[[_Function], _Function]:
    """Makes `function(past, horizon, rng, **keys)` a generator, to be named as `scenarios: {kind: ...}`.

    The function returns a DataFrame with the columns of a scenario file.
    """
    return _decorator("scenarios", kind, False)


def _decorator(block: Block, kind: str, within_mandate: bool) -> Callable[[_Function], _Function]:
    if not isinstance(kind, str) or not kind.strip():
        raise InputError('the decorator needs a name. Write it as @ipo_core.rule("momentum").')

    def define(call: _Function) -> _Function:
        if not inspect.isfunction(inspect.unwrap(call)):
            raise InputError(f"'{kind}' is a {type(call).__name__}. Decorate a function.")
        source, definitions = _LOADING.get() or (None, _IN_THIS_PROCESS)
        function = _FileFunction if source else UserFunction
        new = _Definition(
            function(block, normalise_key(kind), call, source, within_mandate), sys._getframe(1).f_code
        )
        check_definition(new.function)
        old = definitions.get(key := (block, new.function.kind))
        if old and (source or not _runs_again(old, new)):
            raise two_definitions(old.function, new.function)
        definitions[key] = new
        return call

    return define


def _runs_again(old: _Definition, new: _Definition) -> bool:
    """The same function, from a notebook cell or a script that was edited and run once more."""
    first, second = old.function, new.function
    same_name = (first.call.__module__, first.call.__qualname__) == (
        second.call.__module__,
        second.call.__qualname__,
    )
    return same_name and (old.within is not new.within or first.defined_at == second.defined_at)


def defined_in_this_process() -> list[UserFunction]:
    return [definition.function for definition in _IN_THIS_PROCESS.values()]


def defined_in_file(path: Path) -> list[UserFunction]:
    """Runs the file."""
    try:
        source = Source(path, file_bytes(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return _run(source)


def _run(source: Source) -> list[UserFunction]:
    module, definitions = ModuleType(f"ipo_plugin_{source.digest[:16]}"), _Definitions()
    module.__file__ = str(source.path)
    sys.modules[module.__name__] = module  # dataclasses and pickles look their module up there
    token = _LOADING.set((source, definitions))
    try:
        with blamed_on(module.__file__, 1, "the plugin cannot be loaded"):
            exec(compile(source.text, module.__file__, "exec"), vars(module))
    finally:
        _LOADING.reset(token)
    return [definition.function for definition in definitions.values()]


_run_once = lru_cache(maxsize=32)(_run)


def _function_in(source: Source, block: Block, kind: str) -> UserFunction:
    """For a worker, which runs each version of a file once."""
    return next(each for each in _run_once(source) if (each.block, each.kind) == (block, kind))
