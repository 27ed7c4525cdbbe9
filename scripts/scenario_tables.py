"""Writes the parameter tables of docs/scenarios.md from the model, below that page's marker."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_origin

import yaml
from pydantic.fields import FieldInfo

from bilevel_cav.model.presets import presets
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.section import Section, choices_in, section_in
from bilevel_cav.model.validation_errors import range_text

PAGE = Path(__file__).resolve().parents[1] / "docs" / "scenarios.md"
COMMAND = "scripts/run python scripts/scenario_tables.py"
MARKER = f"<!-- The rest is written by: {COMMAND} -->\n"
ITEM = {tuple: "[]", dict: ".NAME"}


def page() -> str:
    """Return the page as it should be."""
    prose = PAGE.read_text(encoding="utf-8").partition(MARKER)[0]
    lines = tables(Scenario, "", list(presets().values()), {})
    return prose + MARKER + "\n".join(lines) + "\n"


def tables(
    section: type[Section], path: str, given: list[dict[str, Any]], seen: dict[type[Section], str]
) -> Iterator[str]:
    """Yield the lines for a section and those within it. `given` is what each preset says of it."""
    if seen.setdefault(section, path) != path:
        yield from ("", f"### `{path}`", "", f"As `{seen[section]}`.")
        return
    summary = (section.__doc__ or "").strip().splitlines()[0]
    yield from ("", f"### `{path}`" if path else "### Top level", "", summary, "")
    yield from ("| Key | Default | Allowed | Meaning |", "|---|---|---|---|")
    inner = {}
    for key, field in section.model_fields.items():
        if kind := section_in(field.annotation):
            inner[key] = kind
        else:
            default = default_text(field, [values.get(key) for values in given])
            yield f"| `{key}` | {default} | {allowed_text(field)} | {field.description} |"
    for key, kind in inner.items():
        field = section.model_fields[key]
        item = ITEM.get(get_origin(field.annotation), "")
        own = field.default.model_dump() if isinstance(field.default, Section) else {}
        values = [{} if item == "[]" else values.get(key) or own for values in given]
        if item == ".NAME":
            values = [named.get("default", {}) for named in values]
        yield from tables(kind, f"{path}.{key}{item}".lstrip("."), values, seen)


def default_text(field: FieldInfo, given: list[Any]) -> str:
    if field.is_required() and None in given:
        return "required"
    texts = [value_text(field.default if value is None else value) for value in given]
    return texts[0] if len(set(texts)) == 1 else " / ".join(texts)


def value_text(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, float):
        return f"{value:g}"
    return "" if value is None else yaml.safe_dump(value).splitlines()[0]


def allowed_text(field: FieldInfo) -> str:
    choices = [f"`{choice}`" for choice in choices_in(field.annotation)]
    return ", ".join(choices) or range_text(field)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
