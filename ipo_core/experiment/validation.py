"""Validates an experiment's plain data, and turns pydantic's findings into places and remedies."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field, ValidationError
from pydantic_core import ErrorDetails

from ipo_core.errors import InputError, nearest, within
from ipo_core.experiment.experiment import Experiment, PluginFiles
from ipo_core.experiment.origin import Keys, Origin
from ipo_core.experiment.text import read_yaml
from ipo_core.plugins.defining import defined_in_file, defined_in_this_process
from ipo_core.plugins.registry import Registry
from ipo_core.settings import Settings, normalise_key

_MOST_SHOWN = 10
_Settings = TypeVar("_Settings", bound=Settings)


def problems(error: ValidationError, given: Any) -> list[tuple[Keys, str]]:
    """Each problem's keys and message. Of a union's alternatives, only the one that the user meant."""
    found = [(_keys(details, given), details) for details in error.errors()]
    meant = [keys for keys, details in found if not _wrong_shape(details)]
    chosen: dict[Keys, str] = {}
    for keys, details in found:
        if not (_wrong_shape(details) and any(other[: len(keys)] == keys for other in meant)):
            chosen.setdefault(keys, _message(details))
    return list(chosen.items())


def validated(given: dict[str, Any], origin: Origin) -> Experiment:
    """Runs the experiment's plugin files first, since they add kinds."""
    with _explained(given, origin):
        plugins = {key: value for key, value in given.items() if normalise_key(key) == "plugins"}
        files = _Plugins.model_validate(plugins, context={"folder": origin.folder}).plugins
    with origin.locating(), within("plugins"):
        in_files = [function for file in dict.fromkeys(files) for function in defined_in_file(file)]
        registry = Registry.of([*defined_in_this_process(), *in_files])
    with _explained(given, origin):
        experiment = Experiment.model_validate(given, context={"folder": origin.folder, "registry": registry})
    experiment._origin, experiment._registry = origin, registry.named_in(str(given))
    return experiment


class _Plugins(Settings):
    plugins: PluginFiles = Field(default=[])


@contextmanager
def _explained(given: Any, origin: Origin) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        lines = [f"{origin.place(keys)}: {message}" for keys, message in problems(error, given)]
        raise InputError("\n".join(lines[:_MOST_SHOWN])) from None


def _wrong_shape(details: ErrorDetails) -> bool:
    is_block = isinstance(details["input"], dict | list)
    return details["type"].endswith("_type") or (details["type"] == "literal_error" and is_block)


def _keys(details: ErrorDetails, given: Any) -> Keys:
    """The error's location without the labels that pydantic gives to a union's members."""
    keys: list[str | int] = []
    for part in details["loc"]:
        typed = {normalise_key(key): key for key in given} if isinstance(given, dict) else {}
        if normalise_key(part) in typed:
            keys.append(str(typed[normalise_key(part)]))
            given = given[typed[normalise_key(part)]]
        elif isinstance(given, list) and isinstance(part, int) and part < len(given):
            keys.append(part)
            given = given[part]
    if details["type"] == "missing":
        keys.append(details["loc"][-1])
    return (*keys, *getattr(details.get("ctx", {}).get("error"), "keys", ()))


def _message(details: ErrorDetails) -> str:
    kind, value, context = details["type"], details["input"], details.get("ctx", {})
    shown = "nothing" if value is None else f"'{str(value)[:60]}'"
    if kind == "missing":
        return "this is missing. Add it."
    if kind == "value_error":
        message = str(context["error"])
        return message if message.endswith((".", "?")) else f"{message}."
    if kind == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{shown} is not a choice. {nearest(str(value), choices)}"
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        return f"found {shown}. Give keys with values, as in {{key: value}}."
    if kind.startswith("date"):
        return f"{shown} is not a date. Write it as 2019-12-31."
    hint = ""
    if kind == "float_parsing" and "," in str(value):
        hint = " Write decimals with a point."
    elif kind.startswith("less_than") and context.get("le", context.get("lt")) == 1:
        hint = " Give a decimal such as 0.3, or write 30%."
    return f"found {shown}. {details['msg'].replace('Input should', 'It must')}.{hint}"


def settings_from(
    model: type[_Settings], given: Any, origin: Origin | None, flags: Mapping[str, str] | None = None
) -> _Settings:
    """Mistakes are placed in the file of `origin`, or else at the key's flag, which `flags` may rename."""

    def place(keys: Keys) -> str:
        if origin:
            return origin.place(keys)
        key = str(keys[0])
        return "--" + (flags or {}).get(key, key).replace("_", "-")

    try:
        return model.model_validate(given, context={"folder": origin.folder} if origin else None)
    except ValidationError as error:
        lines = [f"{place(keys)}: {message}" for keys, message in problems(error, given)]
        raise InputError("\n".join(lines[:_MOST_SHOWN])) from None


def read_settings(model: type[_Settings], file: Path) -> _Settings:
    given, lines = read_yaml(file)
    return settings_from(model, given, Origin(file, lines))
