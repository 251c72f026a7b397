"""Validate mappings against pydantic models, and declare the types of their fields."""

from dataclasses import replace
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema

from bsr_cli.config.scalars import NUMBER, chosen, flag, number, text, whole
from bsr_cli.config.tree import Node

FORMAT = 1
_AS_TEXT = {"type": "string", "pattern": f"^(?:{NUMBER})$"}

S = TypeVar("S", bound="Schema")
Text = Annotated[str, BeforeValidator(text)]
Flag = Annotated[bool, BeforeValidator(flag)]
Number = Annotated[
    float, BeforeValidator(number), WithJsonSchema({"anyOf": [{"type": "number"}, _AS_TEXT]})
]
Whole = Annotated[int, BeforeValidator(whole)]


class Schema(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True
    )


class Heading(Schema):
    format: Annotated[Whole, Field(ge=1, le=FORMAT)] = FORMAT
    """The version of this file format."""
    title: Text = ""
    """The heading of the report."""


def validated(schema: type[S], node: Node, partly: bool = False) -> S:
    """Return a mapping as a `schema`. With `partly`, it may hold other keys besides."""
    fields = {field.alias or name: field for name, field in schema.model_fields.items()}
    if partly:
        node = replace(node, value={k: item for k, item in node.entries.items() if k in fields})
    nodes = node.mapping(fields, [name for name, field in fields.items() if field.is_required()])
    try:
        return schema.model_validate(node.plain())
    except ValidationError as errors:
        error = errors.errors()[0]
        culprit = nodes[str(error["loc"][0])] if error["loc"] else node
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] == "tuple_type":
            message = "needs a list in [brackets], such as one entry for each axis"
        raise culprit.error(message[0].lower() + message[1:]) from None


def choice(literal: Any) -> BeforeValidator:
    return BeforeValidator(lambda value: chosen(value, get_args(literal)))


def listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]
