"""The types of the blocks that have a `kind`: a model and a generator."""

from typing import TYPE_CHECKING, Annotated, Any, Union

from pydantic import Field, SerializeAsAny, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from ipo_core.errors import InputError, nearest, within
from ipo_core.models.base.model import Model
from ipo_core.plugins.function import Block
from ipo_core.plugins.kinds import UserBlock
from ipo_core.plugins.registry import BUILT_IN, Registry
from ipo_core.scenarios.generator import Generator
from ipo_core.settings import normalise_key


def _one_of(name: Block) -> Any:
    """The type of a block that is one of the kinds in the load's Registry."""

    def validate(block: Any, built_in: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        block = {"kind": block} if isinstance(block, str) else block
        if not isinstance(block, dict):
            return block if isinstance(block, UserBlock) else built_in(block)
        registry = (info.context or {}).get("registry") or Registry()
        kinds = registry.kinds(name)
        block = {"kind" if normalise_key(key) == "kind" else key: value for key, value in block.items()}
        if "kind" not in block:
            raise InputError(f"the key `kind` is missing. Choose from: {', '.join(kinds)}.")
        if normalise_key(block["kind"]) not in kinds:
            with within("kind"):
                raise InputError(
                    f"'{block['kind']}' is unknown. {nearest(normalise_key(block['kind']), kinds)} "
                    "If it is a function of your own, name its file under `plugins`."
                )
        block["kind"] = normalise_key(block["kind"])
        return registry.user_block(name, block, info.context) or built_in(block)

    choice = Union[tuple(BUILT_IN[name].values())]  # type: ignore[valid-type]  # noqa: UP007
    return Annotated[choice, Field(discriminator="kind"), WrapValidator(validate), SerializeAsAny()]


if TYPE_CHECKING:
    AnyModel = Model
    AnyGenerator = Generator
else:
    AnyModel = _one_of("model")
    AnyGenerator = _one_of("scenarios")
