"""The JSON Schema of experiment configs, for editors."""

from typing import Any, get_args

from bsr_cli.config.expectations import Bounds, KnownDifference, Leeway, expectable_values
from bsr_cli.config.experiment import Labels
from bsr_cli.config.keys import KEYS, KINDS, key_of, settings_schema
from bsr_cli.config.layout import PlotLayout, TableLayout
from bsr_cli.config.sweep import Range
from bsr_cli.config.values import Heading, Schema
from bsr_cli.method.catalog import CYCLE_WITH_STEPS, SMOOTHER_NAMES
from bsr_cli.support.constants import Status

Json = dict[str, Any]

# Behind a validator, pydantic keeps its own words for these.
_LIMITS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}


def config_schema() -> Json:
    """It describes the canonical spelling. bsr itself also reads other letter cases and ε, ν, γ."""
    settings = _object(settings_schema(*KEYS))["properties"]
    settings["smoother"]["enum"] = list(SMOOTHER_NAMES)
    cycle = settings["cycle"]
    cycle["anyOf"] = [{"enum": cycle.pop("enum")}, {"pattern": f"^{CYCLE_WITH_STEPS}$"}]
    swept = {key: _swept(key, single) for key, single in settings.items()}
    swept["parameters"] = {
        "description": "Values of the parameters that the problem file names.",
        "type": "object",
        "additionalProperties": {"anyOf": swept["omega"]["anyOf"]},
    }
    reference = _any(settings["nu"] | {"description": "A reference value."}, _object(Bounds))
    expected = {name: reference for kind in KINDS for name in expectable_values(kind)}
    expected["status"] = {"enum": list(get_args(Status))}
    expectation = _object(
        Leeway,
        where=_ref("settings"),
        known_difference=_object(KnownDifference),
        **{
            name: _one_or_many(_ref("reference") if one is reference else one)
            for name, one in expected.items()
        },
    )
    by_key = {key: _ref(f"settings/properties/{key}") for key in swept}
    experiment = _object(
        Labels,
        kind={"enum": list(KINDS)},
        **by_key,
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


def _object(model: type[Schema], **more: Json) -> Json:
    schema = model.model_json_schema()
    del schema["title"]
    schema["properties"] = {key: _tidy(one) for key, one in schema["properties"].items()} | more
    return schema


def _tidy(schema: Json) -> Json:
    """Without pydantic's titles, and without the None that stands for a key left out."""
    options = [one for one in schema.get("anyOf", [schema]) if one != {"type": "null"}]
    tidy = schema | options[0] if len(options) == 1 else schema | {"anyOf": options}
    if len(options) == 1 and "anyOf" not in options[0]:
        tidy.pop("anyOf", None)
    if tidy.get("items") == {"type": "string"}:  # a list of names may be one name
        tidy["type"] = ["array", "string"]
    return {_LIMITS.get(k, k): v for k, v in _without_defaults(tidy).items() if k != "title"}


def _without_defaults(part: Any) -> Any:
    """At any depth, since some versions of pydantic leave one in a type that is shared."""
    if isinstance(part, dict):
        return {key: _without_defaults(value) for key, value in part.items() if key != "default"}
    return list(map(_without_defaults, part)) if isinstance(part, list) else part


def _swept(key: str, single: Json) -> Json:
    one = {name: value for name, value in single.items() if name != "description"}
    options = _one_or_many(one)["anyOf"]
    if not key_of(key).nesting and one.get("type") not in ("string", "boolean"):
        options.append(_ref("range"))
    return {"description": single["description"], "anyOf": options}


def _one_or_many(one: Json) -> Json:
    return _any(one, {"type": "array", "items": one, "minItems": 1})


def _any(*options: Json) -> Json:
    return {"anyOf": list(options)}


def _ref(name: str) -> Json:
    return {"$ref": f"#/definitions/{name}"}
