"""Print the JSON Schema of `params.yaml`, with which editors complete and check that file."""

import json
import re
from collections.abc import Collection
from typing import Any

from crwalk.runtime.template import template
from crwalk.settings.params import PARAMS
from crwalk.settings.preset import Settings
from crwalk.settings.report import RunOptions
from crwalk.settings.target import TARGET
from crwalk.settings.training import SLOTS

BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


def params_schema() -> dict[str, Any]:
    """As the settings' own schema, but a preset or a run may give any part of a section."""
    schema = _partial(Settings.model_json_schema())
    shared, sections = schema["properties"], schema["$defs"]
    shared["skip"] = {"type": "array", "items": {"type": "string"}}
    shared["only"] = {"type": ["array", "null"], "items": {"type": "string"}}
    shared["runs"] = {"type": "object", "additionalProperties": {"$ref": "#/$defs/Run"}}
    subclass = {"type": "object", "required": [TARGET]}
    shared["benchmarks"] = {
        "type": "object",
        "additionalProperties": {
            "anyOf": [{"$ref": "#/$defs/OwnBenchmark"}, subclass, {"type": "null"}]
        },
    }
    for section, name, text in _comments():
        owner = sections.get(_section_name(shared[section])) if section else schema
        if owner and name in owner["properties"]:
            owner["properties"][name]["description"] = text
    sections["Run"] = _run(sections["Train"]["properties"])
    sections["Preset"] = {
        "type": "object",
        "properties": shared | {"extends": {"type": "string"}},
        "additionalProperties": False,
    }
    by_preset = {
        "local": {"type": ["object", "null"], "additionalProperties": shared["local"]},
        "presets": {"type": "object", "additionalProperties": {"$ref": "#/$defs/Preset"}},
    }
    about = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "crwalk's settings",
    }
    return about | schema | {"properties": shared | by_preset}


def _run(settings: Collection[str]) -> dict[str, Any]:
    """A run may list several values of a setting, or reach an argument by a key with dots."""
    properties = _partial(RunOptions.model_json_schema())["properties"]
    for name in settings:
        one = {"$ref": f"#/$defs/Train/properties/{name}"}
        properties[name] = {"anyOf": [one, {"type": "array", "items": one}]}
    return {
        "type": ["object", "null"],
        "properties": properties,
        "patternProperties": {rf"^({'|'.join(SLOTS)}|data|evaluate)\.": {}},
        "additionalProperties": False,
    }


def _partial(node: Any) -> Any:
    if isinstance(node, list):
        return list(map(_partial, node))
    if not isinstance(node, dict):
        return node
    dropped = {"required", "title", "description"}
    if "$ref" in node:
        dropped.add("default")
    kept = {BOUNDS.get(key, key): _partial(v) for key, v in node.items() if key not in dropped}
    if "properties" in node:
        kept.setdefault("additionalProperties", False)
    return kept


def _section_name(field: dict[str, Any]) -> str:
    return field.get("anyOf", [field])[0].get("$ref", "").rpartition("/")[2]


def _comments() -> list[tuple[str, str, str]]:
    """The section, name and comment of each setting, so that only params.yaml explains them."""
    text = (template() / PARAMS).read_text(encoding="utf-8").partition("\npresets:")[0]
    found, section = [], ""
    for indent, name, rest in re.findall(r"^(|  )(\w+):(.*)$", text, re.MULTILINE):
        section = section if indent else name
        if comment := rest.partition(" # ")[2]:
            found.append((section if indent else "", name, comment))
    return found


if __name__ == "__main__":
    print(json.dumps(params_schema(), indent=1))
