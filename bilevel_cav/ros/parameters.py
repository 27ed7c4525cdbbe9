"""ROS parameters from pydantic models, so that each is defined once, with its unit and range."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError
from pydantic.fields import FieldInfo
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.section import Section, choices_in
from bilevel_cav.model.validation_errors import describe_errors

Model = TypeVar("Model", bound=Section)
_BUILT_IN = ("use_sim_time", "start_type_description_service")


def take_overrides(node: Node) -> dict[str, Any]:
    """Return the parameters that a node was started with, as a tree, and undeclare them.

    The node must have declared them automatically.
    """
    _refuse_unmatched_files(node, sys.argv)
    tree: dict[str, Any] = {}
    given: dict[str, Any] = node.get_parameters_by_prefix("")  # rclpy annotates them as values
    for name, parameter in given.items():
        if name not in _BUILT_IN:
            node.undeclare_parameter(name)
            *sections, key = name.split(".")
            branch = tree
            for section in sections:
                branch = branch.setdefault(section, {})
            branch[key] = parameter.value
    return tree


def validate(model: type[Model], given: Mapping[str, Any]) -> Model:
    try:
        return model.model_validate(given)
    except ValidationError as error:
        problems = (f"parameter {text}" for _, text in describe_errors(error, model))
        raise InputError("; ".join(problems)) from None


def declare(node: Node, values: Section, keys: Collection[str] | None = None) -> None:
    """Declare every plain value in a model, or under these of its keys. All are read-only."""
    for name, value, field in _leaves(values, ""):
        if keys is None or name.partition(".")[0] in keys:
            node.declare_parameter(name, value, _describe(value, field), ignore_override=True)


def _leaves(values: Section, prefix: str) -> Iterator[tuple[str, Any, FieldInfo]]:
    for key, field in type(values).model_fields.items():
        value = getattr(values, key)
        if isinstance(value, Section):
            yield from _leaves(value, f"{prefix}{key}.")
        elif isinstance(value, bool | int | float | str):
            yield prefix + key, value, field


def _describe(value: Any, field: FieldInfo) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=field.description or "", read_only=True)
    bounds = {
        side: getattr(rule, key)
        for rule in field.metadata
        for key, side in (("ge", "low"), ("gt", "low"), ("le", "high"), ("lt", "high"))
        if hasattr(rule, key)
    }
    if choices := choices_in(field.annotation):
        descriptor.additional_constraints = f"One of {', '.join(choices)}"
    if bounds and isinstance(value, float):
        low, high = bounds.get("low", -sys.float_info.max), bounds.get("high", sys.float_info.max)
        span = FloatingPointRange(from_value=float(low), to_value=float(high))
        descriptor.floating_point_range = [span]
    elif bounds and isinstance(value, int):
        low, high = bounds.get("low", -(2**63)), min(bounds.get("high", 2**63), 2**63 - 1)
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high), step=1)]
    return descriptor


def _refuse_unmatched_files(node: Node, arguments: Sequence[str]) -> None:
    """ROS silently ignores a file's section that lacks the node's namespace."""
    if node.get_namespace() == "/":
        return
    for flag, path in pairwise(arguments):
        if flag == "--params-file":
            for section in yaml.safe_load(Path(path).read_bytes()) or ():
                if str(section).lstrip("/") == node.get_name():
                    raise InputError(
                        f"{path}: the section {section} does not apply to a node in a namespace; "
                        f"name it /**/{node.get_name()} or {node.get_fully_qualified_name()}"
                    )
