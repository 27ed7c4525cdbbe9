"""JSON Schemas of the files as people write them, where a preset or `defaults` fills the gaps."""

from __future__ import annotations

import re
from typing import Any

from bilevel_cav.model.demand import Vehicle
from bilevel_cav.model.disturbances import Fault, Obstacle
from bilevel_cav.model.fleet import FleetFile
from bilevel_cav.model.road.junction import Lane, Layout, Movement
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.section import Section, section_in
from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.model.units import UNITS, unit_of

FILES: dict[str, type[Section]] = {"scenario": Scenario, "fleet": FleetFile}
DRAFT = "https://json-schema.org/draft/2020-12/schema"
WHOLE = (Vehicle, Obstacle, Fault, Lane, Movement, Layout)  # nothing fills in their required keys
REQUIRED = {Scenario: ["preset"], FleetFile: ["robots"]}
NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
COMPASS = r"^[nsewNSEW][A-Za-z _-]*$"
NETWORK_KEYS = {
    "network": {"type": "string", "description": "A map, whose junction replaces the roads"},
    "config": {"type": "string", "description": "A .sumocfg, whose trips are taken too"},
    "junction": {"type": ["string", "number"], "description": "Its id in that map"},
    "keep_left": {"type": "boolean", "description": "For an OpenStreetMap file"},
}
TABLE_KEYS = {"junction": {"type": ["string", "number"], "description": "One of the table's"}}
Schema = dict[str, Any]


def json_schema(kind: str) -> Schema:
    top = FILES[kind]
    schema = top.model_json_schema()
    definitions = schema["$defs"]
    for section in _sections(top):
        _loosen(schema if section is top else definitions[section.__name__], section)
    if kind == "scenario":
        definitions["Intersection"]["properties"] |= NETWORK_KEYS
        definitions["Counts"]["properties"] |= TABLE_KEYS
        _also(definitions["Demand"]["properties"]["counts"], {"type": "string"})
        rates = definitions["RoadRates"]["properties"]
        rates["through"] = rates["straight"]
    return {"$schema": DRAFT} | schema | {"title": f"bilevel_cav {kind}"}


def _sections(top: type[Section]) -> list[type[Section]]:
    inner = (section_in(field.annotation) for field in top.model_fields.values())
    nested = (each for section in inner if section for each in _sections(section))
    return list(dict.fromkeys([top, *nested]))


def _loosen(schema: Schema, section: type[Section]) -> None:
    """Allow what the file's reader takes beyond the model's own types."""
    if section not in WHOLE:
        schema["required"] = REQUIRED.get(section, [])
    for key, field in section.model_fields.items():
        own = schema["properties"][key]
        own.pop("title", None)
        if "enum" in own:
            own["enum"] += [ROS_TYPES[word] for word in own["enum"] if word in ROS_TYPES]
        elif section_in(field.annotation):
            if "additionalProperties" in own:  # by name, where an entry may be left empty
                _also(own["additionalProperties"], {"type": "null"})
            elif "items" not in own and section not in WHOLE:
                _also(own, {"type": "null"})
        elif field.annotation in (str, str | None):
            _also(own, {"type": ["number", "boolean"]})  # as YAML reads an id such as 7 or no
        elif section is Vehicle and key in ("road", "to"):
            _also(own, {"type": "string", "pattern": COMPASS})
        elif field.annotation in (float, float | None, tuple[float, ...]):
            unit = unit_of(field)
            names = "|".join(map(re.escape, UNITS[unit])) if unit else ""
            _also(own.get("items", own), {"type": "string", "pattern": f"^{NUMBER} ?({names})?$"})


def _also(schema: Schema, alternative: Schema) -> None:
    notes: Schema = {key: schema.pop(key) for key in ("description", "default") if key in schema}
    alternatives = [*schema.get("anyOf", [dict(schema)]), alternative]
    schema.clear()
    schema.update(notes, anyOf=alternatives)
