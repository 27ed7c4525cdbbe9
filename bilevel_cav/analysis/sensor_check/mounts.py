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
from bilevel_cav.transport.decode import rotation_of
from bilevel_cav.transport.frames import BODY_FRAMES, OPTICAL_AXES

ENOUGH = 500  # messages, after which only static transforms are read


class TransformTree:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array, Array]] = {}
        self._read = 0

    def wants(self, record: RawMessage) -> bool:
        early = self._read < ENOUGH or record.topic.endswith("tf_static")
        return early and record.type in ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")

    def add(self, message: Any | None) -> None:
        self._read += 1
        for edge in message.transforms if message else ():
            shift = edge.transform.translation
            self._parents[edge.child_frame_id.lstrip("/")] = (
                edge.header.frame_id.lstrip("/"),
                rotation_of(edge.transform.rotation),
                np.array([shift.x, shift.y, shift.z]),
            )

    def mount(self, frame: str) -> Mount | None:
        """Return a frame's place on the lowest base frame that it hangs from, if any."""
        rotation, shift = OPTICAL_AXES.T if "optical" in frame else np.eye(3), np.zeros(3)
        frame, found = frame.lstrip("/"), None
        for _ in self._parents:  # no chain is longer, though one may loop
            if frame not in self._parents:
                break
            frame, turn, offset = self._parents[frame]
            rotation, shift = turn @ rotation, turn @ shift + offset
            if frame.endswith(BODY_FRAMES):
                found = [*shift[:2], max(shift[2], 0.0), *angles_of(rotation)]
        if found is None or not math.isfinite(sum(found)):
            return None
        try:
            return Mount(
                **{key: round(v, 3) + 0.0 for key, v in zip(Mount.model_fields, found, strict=True)}
            )
        except ValidationError:  # too far away to be on the body
            return None
