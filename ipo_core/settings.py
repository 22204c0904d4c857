"""The base of every block of the experiment file."""

import importlib
import json
import pkgutil
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Give a number, not yes or no")
    return value


def _number(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        return float(value.strip()[:-1] + "e-2")
    return _not_a_flag(value)


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path.cwd())
    return Path(folder, path.expanduser()).resolve()


# Decimals, which may also be typed with a percent sign.
Number = Annotated[float, BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_number)]
Probability = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_not_a_flag)]
PositiveCount = Annotated[int, Field(ge=1), BeforeValidator(_not_a_flag)]
Currency = Annotated[str, AfterValidator(str.upper)]
# A path relative to the experiment file, held as an absolute one.
UserPath = Annotated[Path, AfterValidator(_beside_the_file)]


class Settings(BaseModel):
    """Immutable, and refuses unknown keys. A string under a field is its description in the schema."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    def canonical(self) -> str:
        """One text for equal settings. Defaults are left out, so a new key changes no seed."""
        values = self.model_dump(mode="json", exclude_defaults=True)
        return json.dumps(values, sort_keys=True)


_Kind = TypeVar("_Kind", bound=Settings)


def kinds_in(package: ModuleType, base: type[_Kind]) -> dict[str, type[_Kind]]:
    """The subclasses of `base` in a package's modules that declare `kind: Literal[...]`, by kind."""
    found = {}
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        for member in vars(importlib.import_module(module.name)).values():
            if isinstance(member, type) and issubclass(member, base):
                found.update(dict.fromkeys(get_args(member.model_fields["kind"].annotation), member))
    return dict(sorted(found.items()))
