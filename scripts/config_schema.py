"""The JSON Schema of a config file: pydantic's, plus the short forms, the models' options and `extends`."""

import inspect
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from shelfcast.config.schema import Config
from shelfcast.models.registry import MODELS, model_class

Schema = dict[str, Any]
_EXTENDS = {
    "description": "A config, or a list of them, that this one changes. Paths are relative to this file.",
    "anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}],
}


class _WithShortForms(GenerateJsonSchema):
    """A validator that runs before a field or a section lets it be written in a way that pydantic cannot see."""

    def function_before_schema(self, schema: Any) -> Schema:
        found = super().function_before_schema(schema)
        if found.get("type") != "array":
            return found
        name = {"type": ["string", "integer"]}
        return {"anyOf": [name, {**found, "items": name}, {"type": "null"}]}

    def model_schema(self, schema: Any) -> Schema:
        found, section = super().model_schema(schema), schema["cls"]
        # A base may supply any key.
        found.pop("required", None)
        words = [word for field in found["properties"].values() for word in field.get("enum", [])]
        words += [field["default"] for field in found["properties"].values() if isinstance(field.get("default"), str)]
        short = [value for value in dict.fromkeys([True, False, "local", *words]) if _accepts(section, value)]
        return {"anyOf": [found, {"enum": short}]} if short and section.__name__ != "ModelSpec" else found

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def config_schema() -> Schema:
    options = {name: model_class(name).Options for name in MODELS}
    wanted = [(section, "validation") for section in dict.fromkeys([Config, *options.values()])]
    references, whole = models_json_schema(wanted, schema_generator=_WithShortForms)
    sections = whole["$defs"]
    names = {name: references[section, "validation"]["$ref"].split("/")[-1] for name, section in options.items()}
    spec = sections["ModelSpec"]["properties"]
    own = {"type": "string", "pattern": "[.:]", "description": "The import path of your own model."}
    members = {
        f"model.{name}": {
            **sections[section],
            "title": name,
            "description": (inspect.getdoc(model_class(name)) or "").split("\n\n")[0],
            "properties": {"name": {"const": name}, "label": spec["label"], **sections[section]["properties"]},
        }
        for name, section in names.items()
    }
    choices = [{"$ref": f"#/$defs/{member}", "required": ["name"]} for member in members]
    anything = {"type": "object", "properties": {"name": own}, "required": ["name"]}
    sections["ModelSpec"] = {"anyOf": [{"enum": list(MODELS)}, own, *choices, anything]}
    config = sections.pop("Config")
    edits = {
        "type": "object",
        "properties": {name: {"anyOf": [{"type": "boolean"}, {"$ref": f"#/$defs/model.{name}"}]} for name in MODELS},
        "additionalProperties": {"type": ["boolean", "object"]},
    }
    config["properties"]["models"]["anyOf"].insert(1, edits)
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        **config,
        "title": "shelfcast config",
        "properties": {"extends": _EXTENDS, **config["properties"]},
        "if": {"not": {"required": ["extends"]}},
        "then": {"required": ["data", "horizon"], "properties": {"data": {"required": ["sales"]}}},
        "$defs": {name: found for name, found in sections.items() if name not in names.values()} | members,
    }


def _accepts(section: type[BaseModel], value: Any) -> bool:
    try:
        section.model_validate(value)
    except ValidationError:
        return False
    return True
