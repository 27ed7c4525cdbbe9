"""The base of every validated mapping in a scenario file."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, model_validator

from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.model.units import converted, unit_of


class Section(BaseModel):
    """Immutable, with no unknown key and no NaN. Each field's description states its unit.

    Values are taken as people type them: a choice in any case, a number or a date as a name, and
    a number in quotes or with a unit.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        readers = _readers(cls)
        return {key: readers[key](v) if key in readers else v for key, v in given.items()}


def parts(annotation: Any) -> Iterator[Any]:
    """Yield a type, and every type within it."""
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from parts(argument)


def section_in(annotation: Any) -> type[Section] | None:
    """Return the section that a field holds, whether alone, in a list or by name."""
    classes = (p for p in parts(annotation) if get_origin(p) is None and isinstance(p, type))
    return next((kind for kind in classes if issubclass(kind, Section)), None)


def choices_in(annotation: Any) -> tuple[Any, ...]:
    literals = (part for part in parts(annotation) if get_origin(part) is Literal)
    return tuple(choice for literal in literals for choice in get_args(literal))


def choice(choices: tuple[Any, ...], value: Any) -> Any:
    """Return the choice that `Fail-Safe` or `nav_msgs/msg/Odometry` spells, or else the value."""
    return _spellings(choices).get(re.sub(r"[\s-]", "_", str(value).strip().lower()), value)


@cache
def _spellings(choices: tuple[Any, ...]) -> dict[str, Any]:
    spellings = {str(known).lower(): known for known in choices}
    for known in choices:
        if full := ROS_TYPES.get(known, "").lower():
            spellings[full] = spellings[full.replace("/msg/", "/")] = known
    return spellings


def _name(value: Any) -> Any:
    """Return the text of a name that YAML took for a number or a date."""
    return str(value) if isinstance(value, int | float | datetime.date) else value


def number_of(value: Any, unit: str | None) -> Any:
    """Return the number that a value spells, in this unit, or else the value."""
    if isinstance(value, bool):  # pydantic would take `yes` for 1
        return str(value)
    if isinstance(value, str):  # YAML leaves 5e-3 as text, and pydantic takes no 1e3 for an integer
        text = value.replace("\N{MINUS SIGN}", "-")
        try:
            number = float(text)
        except ValueError:
            return value if (quantity := converted(text, unit)) is None else quantity
        return value if value.isdigit() else number
    return value


def _numbers(value: Any, unit: str | None) -> Any:
    if isinstance(value, dict):
        return {str(key): number_of(item, unit) for key, item in value.items()}
    return [number_of(item, unit) for item in value] if isinstance(value, list) else value


@cache
def _readers(section: type[Section]) -> dict[str, Callable[[Any], Any]]:
    readers: dict[str, Callable[[Any], Any]] = {}
    for key, field in section.model_fields.items():
        if choices := choices_in(field.annotation):
            readers[key] = partial(choice, choices)
        elif field.annotation in (str, str | None):
            readers[key] = _name
        elif field.annotation in (int, float, int | None, float | None):
            readers[key] = partial(number_of, unit=unit_of(field))
        elif not section_in(field.annotation) and float in parts(field.annotation):
            readers[key] = partial(_numbers, unit=unit_of(field))
    return readers
