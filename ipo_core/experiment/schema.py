"""The JSON Schema of an experiment file, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from ipo_core.experiment.experiment import Experiment

_PERCENT = {"type": "string", "pattern": r"^\s*[-+]?[0-9.]+\s*%\s*$"}


class _AsTyped(GenerateJsonSchema):
    """Also allows what the settings convert before they check: 30% for a number, a number for a name."""

    def float_schema(self, schema: Any) -> dict[str, Any]:
        return {"anyOf": [super().float_schema(schema), _PERCENT]}

    def str_schema(self, schema: Any) -> dict[str, Any]:
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        """A block of one of several kinds, or just the name of its kind."""
        blocks = super().tagged_union_schema(schema)["oneOf"]
        return {
            "anyOf": [
                {"type": "object", "required": ["kind"], "oneOf": blocks},
                {"enum": list(schema["choices"])},
            ]
        }

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def experiment_schema() -> dict[str, Any]:
    return {"$schema": _AsTyped.schema_dialect} | Experiment.model_json_schema(schema_generator=_AsTyped)
