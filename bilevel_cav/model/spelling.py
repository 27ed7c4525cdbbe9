"""Keys as people type them: `Preset`, `time-limit`, and `traffic.rate` for a key within another."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, get_origin

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.section import Section, section_in

Tree = dict[str, Any]
SYNONYMS = {"through": "straight", "thru": "straight", "uturn": "u_turn"}


def plain_key(key: object) -> str:
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


def respelt(given: Mapping[Any, Any], section: type[Section]) -> Tree:
    """Return a section's mapping with the model's own keys. An unknown key is left as typed."""
    if _is_plain(given, section):
        return dict(given)
    tree: Tree = {}
    for typed, value in given.items():
        first, dot, rest = str(typed).partition(".")
        key = plain_key(first)
        if key not in section.model_fields and SYNONYMS.get(key) in section.model_fields:
            key = SYNONYMS[key]
        field = section.model_fields.get(key)
        if field is None:
            tree[typed] = value
            continue
        by_name = get_origin(field.annotation) is dict
        if dot:
            name, dot, within = rest.partition(".")
            value = {name: {within: value}} if by_name and dot else {rest: value}
        if inner := section_in(field.annotation):
            value = _respelt_items(value, inner, by_name)
        _put(tree, key, value, str(typed))
    return tree


def _is_plain(given: Mapping[Any, Any], section: type[Section]) -> bool:
    """A short cut for the items of a long list."""
    known = section.model_fields
    return all(key in known and not isinstance(v, Mapping | list) for key, v in given.items())


def _respelt_items(value: Any, section: type[Section], by_name: bool = False) -> Any:
    if isinstance(value, list):
        return [_respelt_items(item, section) for item in value]
    if not isinstance(value, Mapping):
        return value
    if by_name:
        return {name: _respelt_items(item, section) for name, item in value.items()}
    return respelt(value, section)


def _put(tree: Tree, key: str, value: Any, typed: str) -> None:
    """Add a value, which may be one more part of a mapping that is there."""
    if key not in tree:
        tree[key] = value
    elif isinstance(tree[key], Mapping) and isinstance(value, Mapping):
        tree[key] = dict(tree[key])
        for inner, item in value.items():
            _put(tree[key], inner, item, typed)
    else:
        raise InputError(f"{typed}: is given twice, in two spellings; keep one")
