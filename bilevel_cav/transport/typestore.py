"""ROS message types where there is no ROS: the standard ones, and those of `msg/`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from bilevel_cav.model.resources import share
from bilevel_cav.transport.conversions import encode, type_name

# The command of an Ackermann base, whose package is not among the standard ones.
_ACKERMANN = {
    "ackermann_msgs/msg/AckermannDrive": "float32 steering_angle\nfloat32 steering_angle_velocity\n"
    "float32 speed\nfloat32 acceleration\nfloat32 jerk",
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
}
_ZEROS: dict[str, type] = {"string": str, "bool": bool, "float32": float, "float64": float}
_DTYPES = {"byte": "uint8", "char": "uint8"}


@cache
def typestore() -> Typestore:
    store = get_typestore(Stores.ROS2_JAZZY)
    own = {f"bilevel_cav/msg/{p.stem}": p.read_text("utf-8") for p in share("msg").glob("*.msg")}
    types = {}
    for name, text in (own | _ACKERMANN).items():
        types.update(get_types_from_msg(text, name))
    store.register(types)
    return store


def blank(name: str) -> Any:
    """Return an empty rosbags message."""
    kind, makers = _recipe(name)
    return kind(*[make() for make in makers])


def serialize(value: Any, topic: str = "") -> bytes:
    """Return what ROS would send for one of the core's dataclasses."""
    return bytes(typestore().serialize_cdr(encode(value, blank, topic), type_name(type(value))))


@cache
def _recipe(name: str) -> tuple[type, list[Callable[[], Any]]]:
    """Return a message's class, and what makes each of its fields."""
    store = typestore()
    _, fields = store.fielddefs[name]
    return store.types[name], [_maker(*kind) for _, kind in fields]


def _maker(node: Nodetype, detail: Any) -> Callable[[], Any]:
    """Return what makes one empty field."""
    if node == Nodetype.BASE:
        base_type, _ = detail
        return _ZEROS.get(base_type, int)
    if node == Nodetype.NAME:
        return partial(blank, detail)
    (inner, element), length = detail
    length = length if node == Nodetype.ARRAY else 0
    if inner == Nodetype.BASE:
        base_type, _ = element
        if base_type != "string":
            return partial(np.zeros, length, np.dtype(_DTYPES.get(base_type, base_type)))
    make = _maker(inner, element)
    return lambda: [make() for _ in range(length)]
