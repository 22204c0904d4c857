"""The kinds of model and of generator that one experiment can name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ipo_core import models
from ipo_core.errors import InputError
from ipo_core.models.base.model import Model
from ipo_core.plugins.function import UserFunction
from ipo_core.plugins.kinds import UserBlock, UserGenerator, UserRule
from ipo_core.scenarios import generators
from ipo_core.scenarios.generator import Generator
from ipo_core.settings import Settings, kinds_in, normalise_key

MODELS = kinds_in(models, Model)  # type: ignore[type-abstract]
GENERATORS = kinds_in(generators, Generator)  # type: ignore[type-abstract]
BUILT_IN: dict[str, Mapping[str, type[Settings]]] = {"model": MODELS, "scenarios": GENERATORS}
_OF_USER: dict[str, type[UserBlock]] = {"model": UserRule, "scenarios": UserGenerator}


@dataclass(frozen=True)
class Registry:
    """The built-in kinds, and the user's functions by block and kind."""

    functions: Mapping[tuple[str, str], UserFunction] = field(default_factory=dict)

    @classmethod
    def of(cls, defined: Iterable[UserFunction]) -> Self:
        functions: dict[tuple[str, str], UserFunction] = {}
        for new in defined:
            old = functions.get((new.block, new.kind))
            # A script may import the file that its experiment names too.
            if old and (old.source or not new.source or Path(old.defined_at[0]).resolve() != new.source.path):
                raise two_definitions(old, new)
            functions[new.block, new.kind] = new
        return cls(functions)

    def named_in(self, text: str) -> "Registry":
        """Without the functions that `text` does not mention, which then need not go to any worker."""
        words = normalise_key(text)
        return Registry({key: function for key, function in self.functions.items() if function.kind in words})

    def kinds(self, block: str) -> list[str]:
        return [*BUILT_IN[block], *(kind for its, kind in self.functions if its == block)]

    def keys(self, block: str, kind: str) -> list[str]:
        """The keys of one of its kinds."""
        if function := self.functions.get((block, kind)):
            return _OF_USER[block].keys_with(function)
        return list(BUILT_IN[block][kind].model_fields)

    def user_block(self, block: str, given: Mapping[Any, Any], context: Any) -> UserBlock | None:
        """The checked settings, if their kind is one of the user's."""
        function = self.functions.get((block, given["kind"]))
        return _OF_USER[block].of(function, given, context) if function else None


def check_definition(function: UserFunction) -> None:
    """Raises InputError if the function cannot be a kind."""
    if function.kind in BUILT_IN[function.block]:
        raise InputError(f"{function.place}: '{function.kind}' is a built-in kind. Choose another name.")
    for key in function.keywords.model_fields.keys() & _OF_USER[function.block].model_fields:
        raise InputError(
            f"{function.place}: `{key}` is a key that ipo itself applies to {function.title}. "
            "Rename the parameter."
        )


def two_definitions(first: UserFunction, second: UserFunction) -> InputError:
    return InputError(f"{second.place}: {second.title} is already defined at {first.place}. Rename one.")
