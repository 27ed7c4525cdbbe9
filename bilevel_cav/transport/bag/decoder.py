"""Deserializing a bag's messages: by its own definitions, or else by those that we know."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from bilevel_cav.transport.typestore import typestore

ROS1 = "ros1msg"  # the encoding of a definition whose messages are serialized as in ROS 1
# The layout of vision_msgs 4, which is not among the standard packages.
_VISION = {
    "Detection3DArray": "std_msgs/Header header\nDetection3D[] detections",
    "Detection3D": "std_msgs/Header header\nObjectHypothesisWithPose[] results\n"
    "BoundingBox3D bbox\nstring id",
    "ObjectHypothesisWithPose": "ObjectHypothesis hypothesis\n"
    "geometry_msgs/PoseWithCovariance pose",
    "ObjectHypothesis": "string class_id\nfloat64 score",
    "BoundingBox3D": "geometry_msgs/Pose center\ngeometry_msgs/Vector3 size",
}


class Channel(NamedTuple):
    topic: str
    type: str  # such as nav_msgs/msg/Odometry
    encoding: str = ""  # of the definition: ros2msg, ros2idl or ros1msg
    definition: str = ""


class Decoder:
    def __init__(self, given: Typestore | None) -> None:
        self._given = given
        self._defined: dict[tuple[str, str, str], Typestore | None] = {}  # by the bag itself

    def decode(self, channel: Channel, data: bytes) -> Any | None:
        key = (channel.type, channel.encoding, channel.definition)
        if key not in self._defined:
            self._defined[key] = _from_definition(channel)
        defined = self._defined[key]
        for store in (defined,) if defined else self._known():
            try:
                if channel.encoding == ROS1:
                    return store.deserialize_ros1(data, channel.type)
                return store.deserialize_cdr(data, channel.type)
            except Exception:  # an unknown type, or generated code that meets bad bytes
                continue
        return None

    def _known(self) -> Iterator[Typestore]:
        if self._given:
            yield self._given
        yield typestore()
        yield older_types(Stores.ROS2_HUMBLE)
        yield older_types(Stores.ROS2_FOXY)


@cache
def older_types(release: Stores) -> Typestore:
    """Return the types of a release whose bags hold no definitions."""
    store = get_typestore(release)
    types = {}
    for name, text in _VISION.items():
        types.update(get_types_from_msg(text, f"vision_msgs/msg/{name}"))
    store.register(types)
    return store


def _from_definition(channel: Channel) -> Typestore | None:
    with suppress(Exception):  # none, or one that is incomplete or does not parse
        types = {}
        if channel.encoding == "ros2idl":
            for part in filter(str.strip, re.split(r"={80}\nIDL: .*\n", channel.definition)):
                types.update(get_types_from_idl(part))
        elif channel.definition:
            types = get_types_from_msg(channel.definition, channel.type)
        store = get_typestore(Stores.EMPTY)
        store.register(types)
        store.get_msgdef(channel.type)
        return store
    return None
