"""Validation of mappings against pydantic models, and the types that the models are made of."""

from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema

from bsr_cli.config.scalars import NUMBER, chosen, flag, number, text, whole
from bsr_cli.config.tree import Node


class Schema(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True
    )


S = TypeVar("S", bound=Schema)


def validated(schema: type[S], node: Node) -> S:
    """A mapping as a `schema`, or an error at the line of its first bad key."""
    fields = {field.alias or name: field for name, field in schema.model_fields.items()}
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


def listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


_AS_TEXT = {"type": "string", "pattern": f"^(?:{NUMBER})$"}

Text = Annotated[str, BeforeValidator(text)]
Flag = Annotated[bool, BeforeValidator(flag)]
Number = Annotated[
    float, BeforeValidator(number), WithJsonSchema({"anyOf": [{"type": "number"}, _AS_TEXT]})
]
Whole = Annotated[int, BeforeValidator(whole)]


FORMAT = 1


class Heading(Schema):
    format: Annotated[Whole, Field(ge=1, le=FORMAT)] = FORMAT
    """The version of this file format."""
    title: Text = ""
    """The heading of the report."""
