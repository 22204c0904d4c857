"""The JSON Schema of an experiment file, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from ipo_core.experiment.experiment import Experiment
from ipo_core.plugins.registry import BUILT_IN
from ipo_core.settings import one_or_more

_PERCENT = {"type": "string", "pattern": r"^\s*[-+]?[0-9.]+\s*%\s*$"}


class _AsTyped(GenerateJsonSchema):
    """Also allows what the settings convert before they check: 30% for a number, a number for a name."""

    def float_schema(self, schema: Any) -> dict[str, Any]:
        return {"anyOf": [super().float_schema(schema), _PERCENT]}

    def str_schema(self, schema: Any) -> dict[str, Any]:
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def function_before_schema(self, schema: Any) -> dict[str, Any]:
        inner = super().function_before_schema(schema)
        return (
            inner | {"type": ["array", "string"]} if schema["function"]["function"] is one_or_more else inner
        )

    def model_schema(self, schema: Any) -> dict[str, Any]:
        block = super().model_schema(schema)
        return block | {"type": ["object", "string"]} if schema["cls"].shorthand else block

    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        """A block of one of several kinds, or just the name of its kind."""
        blocks, built_in = super().tagged_union_schema(schema)["oneOf"], {"enum": list(schema["choices"])}
        own = {"type": "string", "not": built_in}
        return {
            "anyOf": [
                {"type": "object", "required": ["kind"], "oneOf": blocks},
                built_in,
                {"type": "object", "required": ["kind"], "properties": {"kind": own}},
                own,
            ]
        }

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def experiment_schema() -> dict[str, Any]:
    """A kind that is not built in is allowed only beside `plugins`."""
    built_in = {
        block: {
            "anyOf": [
                {"enum": [*kinds, None]},
                {"type": "object", "properties": {"kind": {"enum": list(kinds)}}},
            ]
        }
        for block, kinds in BUILT_IN.items()
    }
    return {
        "$schema": _AsTyped.schema_dialect,
        **Experiment.model_json_schema(schema_generator=_AsTyped),
        "if": {"required": ["plugins"]},
        "else": {"properties": {"strategies": {"items": {"properties": built_in}}}},
    }
