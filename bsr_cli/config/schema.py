"""Build the JSON Schema of experiment configs, for editors."""

import re
from typing import Any, get_args

from pydantic.json_schema import GenerateJsonSchema

from bsr_cli.config.expectations import Bounds, KnownDifference, Leeway, expectable
from bsr_cli.config.experiment import Labels
from bsr_cli.config.keys import KEYS, KINDS, OF_STIFFNESS, SHARE, key_of, settings_schema
from bsr_cli.config.layout import PlotLayout, TableLayout
from bsr_cli.config.sweep import Range
from bsr_cli.config.values import Heading, Schema
from bsr_cli.method.catalog import CYCLE_WITH_STEPS, RELAXATIONS, SMOOTHER_NAMES
from bsr_cli.support.constants import Status

JsonSchema = dict[str, Any]

# Behind a validator, pydantic keeps its own words for these.
_LIMITS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}


def config_schema() -> JsonSchema:
    """Return the schema, in the canonical spelling. bsr also reads other cases and ε, ν, γ."""
    settings = _object(settings_schema(*KEYS))["properties"]
    settings["smoother"]["enum"] = list(SMOOTHER_NAMES)
    settings["relaxation"]["anyOf"] = [{"enum": list(RELAXATIONS)}, {"pattern": r"^\w+$"}]
    cycle = settings["cycle"]
    cycle["anyOf"] = [{"enum": cycle.pop("enum")}, {"pattern": f"^{CYCLE_WITH_STEPS}$"}]
    swept = {key: _swept(key, single) for key, single in settings.items()}
    swept["parameters"] = {
        "description": "Values of the parameters that the problem file names.",
        "type": "object",
        "additionalProperties": {"anyOf": swept["omega"]["anyOf"]},
    }
    swept["options"] = {
        "description": "Values of your own relaxation's keywords.",
        "type": "object",
    }
    reference = _any(settings["nu"] | {"description": "A reference value."}, _object(Bounds))
    references = _one_or_many(_ref("reference"))
    expected = {key: references for kind in KINDS.values() for key in expectable(kind.values)}
    expected["status"] = _one_or_many({"enum": list(get_args(Status))})
    known = _object(KnownDifference)
    expectation = _object(Leeway, where=_ref("settings"), known_difference=known, **expected)
    expectation["patternProperties"] = {f"^({SHARE}|{re.escape(OF_STIFFNESS)})": references}
    experiment = _object(
        Labels,
        kind={"enum": list(KINDS)},
        **{key: _ref(f"settings/properties/{key}") for key in swept},
        coupled=_one_or_many(_ref("settings")),
        table=_object(TableLayout),
        plot=_any({"type": "boolean"}, _object(PlotLayout)),
        expect=_one_or_many(_ref("expectation")),
    )
    del experiment["required"]  # `defaults` may hold the kind
    named = {"allOf": [_ref("experiment")], "required": ["name"]}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        **_object(
            Heading,
            math=experiment["properties"]["math"],
            defaults=_ref("experiment"),
            experiments={"type": "array", "items": named},
        ),
        "required": ["experiments"],
        "definitions": {
            "experiment": experiment,
            "settings": {"type": "object", "properties": swept, "additionalProperties": False},
            "range": _object(Range),
            "expectation": expectation,
            "reference": reference,
        },
    }


class _Plain(GenerateJsonSchema):
    """This generator omits defaults, and the None that stands for a key left out."""

    def default_schema(self, schema: Any) -> JsonSchema:
        return self.generate_inner(schema["schema"])

    nullable_schema = default_schema


def _object(model: type[Schema], **more: JsonSchema) -> JsonSchema:
    schema = model.model_json_schema(schema_generator=_Plain)
    del schema["title"]
    schema["properties"] = {key: _tidy(one) for key, one in schema["properties"].items()} | more
    return schema


def _tidy(schema: JsonSchema) -> JsonSchema:
    if schema.get("items") == {"type": "string"}:  # a list of names may be one name
        schema["type"] = ["array", "string"]
    return {_LIMITS.get(key, key): value for key, value in schema.items() if key != "title"}


def _swept(key: str, single: JsonSchema) -> JsonSchema:
    one = {name: value for name, value in single.items() if name != "description"}
    options = _one_or_many(one)["anyOf"]
    if not key_of(key).nesting and one.get("type") not in ("string", "boolean"):
        options.append(_ref("range"))
    return {"description": single["description"], "anyOf": options}


def _one_or_many(one: JsonSchema) -> JsonSchema:
    return _any(one, {"type": "array", "items": one, "minItems": 1})


def _any(*options: JsonSchema) -> JsonSchema:
    return {"anyOf": list(options)}


def _ref(name: str) -> JsonSchema:
    return {"$ref": f"#/definitions/{name}"}
