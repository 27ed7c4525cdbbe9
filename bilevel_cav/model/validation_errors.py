"""Turns pydantic's errors into lines that each name a key, what is wrong, and the remedy."""

from __future__ import annotations

import difflib
import math
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from bilevel_cav.model.section import Section, choices_in, section_in
from bilevel_cav.model.units import UNITS, degrees_remedy, unit_of
from bilevel_cav.model.yaml_text import Keys

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_KINDS = {
    "int": "a whole number",
    "float": "a number, such as 0.5",
    "bool": "true or false",
    "string": "a word",
    "tuple": "a list, as [a, b] or as lines that start with `- `",
    "dict": "a mapping, as {key: value} or as indented lines",
    "model": "a mapping, as {key: value} or as indented lines",
}


def describe_errors(error: ValidationError, top: type[Section]) -> Iterator[tuple[Keys, str]]:
    """Yield the keys of each fault, and a sentence on it. Faults that follow are left out."""
    findings = error.errors(include_url=False)
    misspelt = {f["loc"][:-1] for f in findings if f["type"] == "extra_forbidden"}
    parents = {f["loc"][:n] for f in findings for n in range(len(f["loc"]))}
    for finding in findings:
        keys = finding["loc"]
        if keys in parents or (finding["type"] == "missing" and keys[:-1] in misspelt):
            continue
        sentence = _sentence(finding, top)
        yield keys, f"{key_text(keys)}: {sentence}" if keys else sentence


def key_text(keys: Keys) -> str:
    return "".join(f"[{k}]" if isinstance(k, int) else f".{k[:40]}" for k in keys).lstrip(".")


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return the remedy for a word that is not one of the known."""
    names = [str(name) for name in known]
    if close := difflib.get_close_matches(str(word)[:80].lower(), names, n=1):
        return f"did you mean {close[0]}?"
    return f"use one of {', '.join(names[:40])}"


def range_text(field: FieldInfo) -> str:
    """Return the bounds of a number, as in `0 to 5` or `above 0 and at most 5`."""
    bounds = {
        key: f"{round(bound) if bound % 1 == 0 else bound:,}"
        for key in _BOUNDS
        for rule in field.metadata
        if (bound := getattr(rule, key, None)) is not None
    }
    if bounds.keys() == {"ge", "le"}:
        return f"{bounds['ge']} to {bounds['le']}"
    return " and ".join(f"{_BOUNDS[key]} {bound}" for key, bound in bounds.items())


def _sentence(finding: Mapping[str, Any], top: type[Section]) -> str:
    kind = finding["type"]
    value = finding["input"]
    context = finding.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    section, field = _find(top, finding["loc"])
    if kind == "extra_forbidden" or field is None:
        return f"unknown key; {_key_remedy(str(finding['loc'][-1]), section, top)}"
    about = f" ({field.description})" if field.description else ""
    shown = reprlib.repr(value)
    if kind == "missing":
        return f"is missing; add it{about}"
    if value is None:
        return f"has no value; give one{about}"
    if kind == "literal_error":
        return f"{shown} is unknown; {suggestion(value, choices_in(field.annotation))}"
    if isinstance(value, float) and not math.isfinite(value):
        return f"{shown} is not a finite number; write one, or leave the key out{about}"
    unit = unit_of(field)
    if kind.startswith(("greater_than", "less_than")):
        if unit == "rad" and isinstance(value, int | float) and abs(value) > 1:
            about += f"; {degrees_remedy(value)}"
        return f"{shown} is out of range; make it {range_text(field)}{about}"
    if kind.endswith("too_long"):
        return f"is {len(value):,} long; shorten it to the limit of {context['max_length']:,}"
    if kind.endswith("too_short"):
        return f"is {len(value)} long; make it at least {context['min_length']}"
    if expected := _KINDS.get(kind.split("_")[0]):
        if kind.startswith("float"):
            expected += f", bare or in {', '.join(UNITS[unit])}" if unit else ", with no unit"
        return f"{shown} does not fit; write {expected}"
    return f"{shown}: {finding['msg']}"


def _find(top: type[Section], keys: Keys) -> tuple[type[Section], FieldInfo | None]:
    """Return the section that holds the last key, and its field if it has one."""
    section = top
    field = None
    named = False  # the field is a mapping by name
    for key in keys:
        if named or isinstance(key, int):  # an item of the field, not a key of a section
            named = False
            continue
        section = (field and section_in(field.annotation)) or section
        field = section.model_fields.get(key)
        named = field is not None and get_origin(field.annotation) is dict
    return section, field


def _key_remedy(key: str, section: type[Section], top: type[Section]) -> str:
    if re.match(r"\w+[:=]", key):
        return "write it as `key: value`, with a space after the colon"
    if key.isdigit():
        return "write decimals with a point, not a comma"
    remedy = suggestion(key, section.model_fields)
    if places := list(_places_of(key, top, "")):
        belongs = f"it belongs {' or '.join(places[:3])}"
        return (
            f"{remedy} Otherwise {belongs}"
            if remedy.endswith("?")
            else f"{belongs}; check the indentation"
        )
    return remedy


def _places_of(key: str, section: type[Section], path: str) -> Iterator[str]:
    """Yield each place within a section where this key is known."""
    if key in section.model_fields:
        yield f"under {path[1:]}" if path else "at the top"
    for name, field in section.model_fields.items():
        if inner := section_in(field.annotation):
            item = ".NAME" if get_origin(field.annotation) is dict else ""
            yield from _places_of(key, inner, f"{path}.{name}{item}")
