"""Where a bag's transforms say that each sensor sits."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pydantic import ValidationError

from bilevel_cav.model.jit import Array
from bilevel_cav.model.readings import Mount
from bilevel_cav.model.rotation import angles_of
from bilevel_cav.transport.bag.reader import RawMessage
from bilevel_cav.transport.decode import rotation_of, vector_of
from bilevel_cav.transport.frames import BODY_FRAMES, OPTICAL_AXES

MAX_DYNAMIC_MESSAGES = 500  # messages, after which only static transforms are read


class TransformTree:
    """Each frame's parent, with the rotation and the translation into it."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array, Array]] = {}
        self._count = 0

    def wants(self, raw: RawMessage) -> bool:
        early = self._count < MAX_DYNAMIC_MESSAGES or raw.topic.endswith("tf_static")
        # The second is the type's name in old ROS 1 bags.
        return early and raw.type.endswith(("/TFMessage", "/tfMessage"))

    def add(self, message: Any | None) -> None:
        self._count += 1
        for edge in message.transforms if message else ():
            self._parents[edge.child_frame_id.lstrip("/")] = (
                edge.header.frame_id.lstrip("/"),
                rotation_of(edge.transform.rotation),
                vector_of(edge.transform.translation),
            )

    def mount(self, frame: str) -> Mount | None:
        """Return a frame's place on the lowest base frame that it hangs from, if any."""
        rotation = OPTICAL_AXES.T if "optical" in frame else np.eye(3)
        shift = np.zeros(3)
        frame = frame.lstrip("/")
        found = None
        for _ in self._parents:  # no chain is longer, though one may loop
            if frame not in self._parents:
                break
            frame, turn, offset = self._parents[frame]
            rotation = turn @ rotation
            shift = turn @ shift + offset
            if frame.endswith(BODY_FRAMES):
                x, y, z = shift
                found = [x, y, max(z, 0.0), *angles_of(rotation)]
        if found is None or not math.isfinite(sum(found)):
            return None
        rounded = [round(value, 3) + 0.0 for value in found]  # the sum turns -0.0 into 0.0
        try:
            return Mount(**dict(zip(Mount.model_fields, rounded, strict=True)))
        except ValidationError:  # too far away to be on the body
            return None
