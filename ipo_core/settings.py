"""The base of every block of the experiment file."""

import datetime as dt
import importlib
import json
import pkgutil
from pathlib import Path
from types import ModuleType, UnionType
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, Union, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from ipo_core.errors import InputError, nearest


def _a_currency(code: str) -> str:
    if not (len(code := code.strip()) == 3 and code.isascii() and code.isalpha()):
        raise ValueError(f"'{code}' is not a currency code. Write three letters, such as USD")
    return code.upper()


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Give a number, not yes or no")
    return value


def _not_a_number(value: Any) -> Any:
    if isinstance(value, int | float) or (isinstance(value, str) and value.strip().isdigit()):
        raise ValueError("Write a date as 2019-12-31")
    return value


def _number(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        return float(value.strip()[:-1] + "e-2")
    return _not_a_flag(value)


def one_or_more(value: Any) -> Any:
    """Lets one text stand for a list of one, and an empty key for an empty list."""
    return [value] if isinstance(value, str) else [] if value is None else value


def normalise_key(word: Any) -> str:
    """A key or a choice as it is spelt in the settings, whatever its letter case."""
    return str(word).strip().lower().replace("-", "_").replace(" ", "_")


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    if get_origin(annotation) in (Union, UnionType, Annotated):
        return [choice for part in get_args(annotation) for choice in _choices(part)]
    return []


def _relative_to_the_file(path: Path, info: ValidationInfo) -> Path:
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
Date = Annotated[dt.date, BeforeValidator(_not_a_number)]
Currency = Annotated[str, AfterValidator(_a_currency)]
# A path relative to the experiment file, held as an absolute one.
UserPath = Annotated[Path, AfterValidator(_relative_to_the_file)]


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

    shorthand: ClassVar[str | None] = None
    """The key that a lone text stands for, in place of the block."""
    withdrawn: ClassVar[dict[str, str]] = {}
    """Keys that are refused with a remedy of their own, in place of the nearest name."""

    @model_validator(mode="wrap")
    @classmethod
    def _known_keys(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """A wrong key hides no other mistake, but for the missing key that it was meant to be."""
        if cls.shorthand and isinstance(given, str | Path):
            given = {cls.shorthand: given}
        if not isinstance(given, dict):
            return validate(given)
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        known, mistakes = {}, list[Any]()
        for typed, value in given.items():
            key = normalise_key(typed)
            if key in fields and key not in known:
                is_choice = isinstance(value, str) and normalise_key(value) in _choices(
                    fields[key].annotation
                )
                known[key] = normalise_key(value) if is_choice else value
                continue
            unknown = cls.withdrawn.get(key) or f"unknown key. {nearest(key, fields)}"
            error = InputError("this key is given twice. Remove one." if key in known else unknown)
            error.keys = (str(typed),)
            mistakes.append({"type": "value_error", "loc": (), "input": given, "ctx": {"error": error}})
        if not mistakes:
            return validate(known)
        try:
            validate(known)
        except ValidationError as others:
            mistakes += [each for each in others.errors() if each["type"] != "missing" or each["loc"][1:]]
        raise ValidationError.from_exception_data(cls.__name__, mistakes)

    def input_files(self) -> dict[str, Path]:
        """The files that this block reads, by key."""
        return {}

    def canonical(self) -> str:
        """One text for equal settings. Defaults are left out, so a new key changes no seed."""
        values = self.model_dump(mode="json", exclude_defaults=True)
        return json.dumps(values, sort_keys=True)


_Kind = TypeVar("_Kind")


def kinds_in(package: ModuleType, base: type[_Kind]) -> dict[str, type[_Kind]]:
    """The subclasses of `base` in a package's modules that state a `kind`, by kind."""
    found: dict[str, type[_Kind]] = {}
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        for member in vars(importlib.import_module(module.name)).values():
            kind = _kind_of(member) if isinstance(member, type) and issubclass(member, base) else None
            if kind and (first := found.setdefault(kind, member)) is not member:
                raise TypeError(
                    f"{first.__module__}.{first.__name__} and {member.__module__}.{member.__name__} both "
                    f"have the kind '{kind}'. Give one of them a kind of its own."
                )
    return dict(sorted(found.items()))


def _kind_of(member: type) -> str | None:
    """Settings state theirs as `kind: Literal[...]`, and other classes as a plain attribute."""
    if issubclass(member, Settings):
        return next(iter(get_args(member.model_fields["kind"].annotation)), None)
    return getattr(member, "kind", None)
