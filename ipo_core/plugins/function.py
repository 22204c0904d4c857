"""A user's function: where it was written, the keys that it takes, and calling it."""

import hashlib
import inspect
import pickle
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_type_hints

from pydantic import create_model

from ipo_core.errors import InputError
from ipo_core.settings import Number, Settings, UserPath, normalise_key

Block = Literal["model", "scenarios"]
_GIVEN = {"model": ("past",), "scenarios": ("past", "horizon", "rng")}
_AS_KEYS = {float: Number, float | None: Number | None, Path: UserPath, Path | None: UserPath | None}


class Source(NamedTuple):
    """A plugin file as it was when the experiment was loaded."""

    path: Path
    text: bytes

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.text).hexdigest()


@dataclass(frozen=True, eq=False)
class UserFunction:
    block: Block
    kind: str
    call: Callable[..., Any]
    source: Source | None
    """None for a function that was defined in the caller's own script or notebook."""
    within_mandate: bool = False

    @property
    def title(self) -> str:
        return f"the {'rule' if self.block == 'model' else 'generator'} '{self.kind}'"

    @cached_property
    def defined_at(self) -> tuple[str, int]:
        code = inspect.unwrap(self.call).__code__
        return code.co_filename, code.co_firstlineno

    @property
    def place(self) -> str:
        return "{}, line {}".format(*self.defined_at)

    @cached_property
    def keywords(self) -> type[Settings]:
        """Its parameters after those that ipo gives it, as keys checked against their annotations."""
        given, parameters = _GIVEN[self.block], list(inspect.signature(self.call).parameters.values())
        if len(parameters) < len(given) or any(
            each.kind not in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
            for each in parameters[: len(given)]
        ):
            raise InputError(f"{self.place}: {self.title} must take {', '.join(given)} first. Add them.")
        for parameter in parameters[len(given) :]:
            name = parameter.name
            is_plain = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
            if not is_plain or name != normalise_key(name) or name.startswith("_") or hasattr(Settings, name):
                raise InputError(
                    f"{self.place}: '{parameter}' of {self.title} cannot be a key of an experiment. "
                    "Give each setting a parameter of its own with a plain lower-case name."
                )
        with self.blamed("cannot be set up"):
            hints = get_type_hints(self.call, include_extras=True)
            fields: dict[str, Any] = {
                each.name: (
                    _key_type(hints.get(each.name), each.default),
                    ... if each.default is each.empty else each.default,
                )
                for each in parameters[len(given) :]
            }
            keywords = create_model(self.kind, __base__=Settings, **fields)
            keywords.model_rebuild(force=True)
        return keywords

    @contextmanager
    def blamed(self, what: str) -> Iterator[None]:
        """Turns whatever is raised inside into an InputError with the user's file and line."""
        with blamed_on(*self.defined_at, f"{self.title} {what}"):
            yield

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the function itself, so it does not need the script or the notebook."""
        import cloudpickle

        with self.blamed("cannot be sent to a worker"):
            return _restored, (self.block, self.kind, cloudpickle.dumps(self.call), self.within_mandate)


def _restored(block: Block, kind: str, call: bytes, within_mandate: bool) -> UserFunction:
    return UserFunction(block, kind, pickle.loads(call), None, within_mandate)


def _key_type(annotation: Any, default: Any) -> Any:
    """Without an annotation, a default of a simple type stands for one. A whole number allows any number."""
    if annotation is None:
        by_default = {bool: bool, int: int | Number, float: Number, str: str}
        return by_default.get(type(default), Any)
    return _AS_KEYS.get(annotation, annotation)


@contextmanager
def blamed_on(file: str, line: int, what: str) -> Iterator[None]:
    """`line` stands in if the error has no line of its own in `file`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [line, *(frame.lineno for frame in frames if frame.filename == file)]
        if isinstance(error, SyntaxError) and error.filename == file:
            lines.append(error.lineno)
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if isinstance(error, ModuleNotFoundError):
            cause += ". Install it, or put its code into the plugin file."
        elif "read-only" in cause:
            cause += ". `past` cannot be changed: work on a `.copy()` of its table."
        raise InputError(f"{file}, line {lines[-1]}: {what}: {cause}") from error
