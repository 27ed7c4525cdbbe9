"""Tracking whole objects, as a detector or a list of markers reports them."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array, Indices, Mask, kernel
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.perception.boxes import BEARING_ERROR, advanced, box_distance
from bilevel_cav.perception.clustering import within

# A track is a row: the box that is reported, the mean of the boxes measured, how many that mean
# holds, the last box's extents in x and y, how long the trail is, and the trail's rows of time,
# x, y with the newest first.
MEAN, WEIGHT, EXTENTS, LENGTH, SEEN = 7, 12, 13, 15, 16
TRAIL = 20
COLUMNS = SEEN + 3 * TRAIL
MAX_WEIGHT = 40
TOP_SPEED = 75.0  # tolerances a second, at which a new object may move
MISSED = 1.0  # s for which a vehicle that a detector no longer lists is taken to drive on


class ObjectTracker:
    """Gives one source's boxes their velocities, and holds the standing ones still.

    `partial` boxes bound only what shows from the sensor, as a group of lidar returns does.
    """

    def __init__(self, settings: Sensing, partial: bool = False) -> None:
        self._settings, self._partial = settings, partial
        self._tracks: Array = np.empty((0, COLUMNS))
        self._noise = np.zeros(2)  # the variance of a position, and the samples behind it

    def __len__(self) -> int:
        return len(self._tracks)

    def update(
        self, time: float, boxes: Array, x: float, y: float, reach: float, free: Mask | None = None
    ) -> Array:
        """Take boxes in the map frame, and return their velocities.

        They are all that there is within `reach` of `x, y`. Only those that are `free`, by default
        all, may begin to move.
        """
        tolerance, memory = self._settings.tolerance, self._settings.memory
        view = x, y, reach, self._partial
        self._tracks = _update(
            self._tracks, boxes, free, self._noise, time, view, tolerance, memory
        )
        return self._tracks[: len(boxes), 5:MEAN]

    def boxes(self, now: float) -> Array:
        return _reported(self._tracks, now)


class VehicleMemory:
    """The vehicles that a detector lists, and for a moment those that it has missed."""

    def __init__(self) -> None:
        self._boxes = NO_BOXES
        self._seen: Array = np.empty(0)
        self._time = 0.0

    def update(self, time: float, boxes: Array, reach: float) -> None:
        """Take boxes in the map frame. With any `reach`, the list is complete."""
        if not reach:
            old = self.boxes(time)
            missed = ~within(old[:, :2].copy(), boxes, 0.0).any(axis=0)
            missed &= self._seen >= time - MISSED
            self._seen = np.append(np.full(len(boxes), time), self._seen[missed])
            boxes = np.concatenate([boxes, old[missed]])
        elif len(boxes) != len(self._seen):
            self._seen = np.full(len(boxes), -math.inf)
        self._boxes = boxes
        self._time = time

    def boxes(self, now: float) -> Array:
        return self._boxes if now == self._time else advanced(self._boxes, now - self._time)


@kernel
def _reported(tracks: Array, now: float) -> Array:
    boxes = tracks[:, :MEAN].copy()
    for t in range(len(tracks)):
        for axis in range(2):
            boxes[t, axis] += boxes[t, 5 + axis] * (now - tracks[t, SEEN])
    return boxes


@kernel
def _associate(tracks: Array, boxes: Array, time: float, tolerance: float, noise: float) -> Indices:
    """Return each box's track, or -1. Pairs that are each other's nearest go first."""
    owners, taken = np.full(len(boxes), -1), np.full(len(tracks), -1)
    for _ in range(3):
        nearest, least = np.full(len(tracks), -1), np.full(len(tracks), math.inf)
        choice = np.full(len(boxes), -1)
        for b in range(len(boxes)):
            best = math.inf
            for t in range(len(tracks) if owners[b] < 0 else 0):
                age = time - tracks[t, SEEN]
                dx = boxes[b, 0] - tracks[t, 0] - tracks[t, 5] * age
                dy = boxes[b, 1] - tracks[t, 1] - tracks[t, 6] * age
                stride = TOP_SPEED * min(age, 0.3) * (1.0 if tracks[t, LENGTH] < 5 else 0.3)
                gate = tolerance * (2 + stride) + 6 * math.sqrt(noise)
                resized = boxes[b, 3] + boxes[b, 4] - tracks[t, 3] - tracks[t, 4]
                cost = dx * dx + dy * dy + resized * resized / 4
                if taken[t] < 0 and cost < gate * gate:
                    if cost < best:
                        choice[b], best = t, cost
                    if cost < least[t]:
                        nearest[t], least[t] = b, cost
        for b in range(len(boxes)):
            if choice[b] >= 0 and nearest[choice[b]] == b:
                owners[b], taken[choice[b]] = choice[b], b
    return owners


@kernel
def _update(
    tracks: Array,
    boxes: Array,
    free: Mask | None,
    noise: Array,
    time: float,
    view: tuple[float, float, float, bool],
    tolerance: float,
    memory: float,
) -> Array:
    """Return a track for each box, and then those that are only remembered."""
    x, y, reach, partial = view
    if partial:  # what differs between two views is not all noise
        noise[0] = min(noise[0], (tolerance / 4) ** 2)
    owners = _associate(tracks, boxes, time, tolerance, noise[0])
    result, count = np.zeros((len(tracks) + len(boxes), COLUMNS)), len(boxes)
    unseen = np.full(len(tracks), 1)
    for b in range(len(boxes)):
        if owners[b] >= 0:
            unseen[owners[b]] = 0
            for column in range(COLUMNS):
                result[b, column] = tracks[owners[b], column]
        dx, dy = boxes[b, 0] - x, boxes[b, 1] - y
        _discount_growth(result[b], boxes[b], time, (dx, dy) if partial else (0.0, 0.0), tolerance)
        leeway = tolerance + BEARING_ERROR * math.hypot(dx, dy)
        may_move = True if free is None else free[b]
        _measure(result[b], boxes[b], may_move, noise, time, tolerance, leeway)
    for t in range(len(tracks)):
        age = time - tracks[t, SEEN]
        if unseen[t] and age <= memory:
            distance = box_distance(x - tracks[t, 5] * age, y - tracks[t, 6] * age, tracks[t])
            if distance >= reach:
                for column in range(COLUMNS):
                    result[count, column] = tracks[t, column]
                count += 1
    return result[:count]


@kernel
def _measure(
    track: Array, box: Array, free: bool, noise: Array, time: float, tolerance: float, leeway: float
) -> None:
    """Add a measured box to a track. It moves once it has surely gone further than `leeway`."""
    for column in range(COLUMNS - 1, SEEN + 2, -1):
        track[column] = track[column - 3]
    track[SEEN], track[SEEN + 1], track[SEEN + 2] = time, box[0], box[1]
    track[LENGTH] = min(track[LENGTH] + 1, TRAIL)
    trail = track[SEEN:].reshape(TRAIL, 3)[: int(track[LENGTH])]
    least = (tolerance / 20) ** 2
    if len(trail) >= 3:
        _learn_noise(noise, trail, least)
    x, y, vx, vy, span, sureness = _fit_motion(trail, max(noise[0], least))
    travel, moved = math.hypot(vx, vy) * span, track[5] != 0 or track[6] != 0
    if moved:
        moves = sureness > 3 and travel > leeway / 4
    else:
        moves = free and len(trail) >= 3 and sureness > 5.5 + 4 / noise[1] and travel > leeway
    track[5], track[6] = (vx, vy) if moves else (0.0, 0.0)

    # A box is the same after half a turn, or after a quarter with its sides swapped.
    quarters = round((box[2] - track[MEAN + 2]) / (math.pi / 2)) if len(trail) > 1 else 0
    length, width = (box[4], box[3]) if quarters % 2 else (box[3], box[4])
    yaw = box[2] - quarters * math.pi / 2
    astray = math.hypot(box[0] - track[MEAN], box[1] - track[MEAN + 1]) + abs(
        length + width - track[MEAN + 3] - track[MEAN + 4]
    )
    afresh = moves or moved or astray > leeway + 5 * math.sqrt(noise[0])
    track[WEIGHT] = min(track[WEIGHT] + 1, 3 if afresh else MAX_WEIGHT)
    change = 0.0
    for i, value in enumerate((box[0], box[1], yaw, length, width)):
        track[MEAN + i] += (value - track[MEAN + i]) / track[WEIGHT]
        if afresh and i < 2:
            track[MEAN + i] = y if i else x
        lever = max(length, width) / 2 if i == 2 else 1.0
        change = max(change, abs(track[MEAN + i] - track[i]) * lever)
    if afresh or len(trail) == 1 or change > max(tolerance / 5, math.sqrt(noise[0]) / 2):
        for i in range(5):
            track[i] = track[MEAN + i]


@kernel
def _discount_growth(
    track: Array, box: Array, time: float, sight: tuple[float, float], tolerance: float
) -> None:
    """When more or less of a thing shows, shift its trail, so that it follows the steadier edge.

    Along the line of `sight`, if any, that is the near edge: the far one clings to a ray.
    """
    c, s = abs(math.cos(box[2])), abs(math.sin(box[2]))
    for axis, extent in enumerate((c * box[3] + s * box[4], s * box[3] + c * box[4])):
        growth, track[EXTENTS + axis] = extent - track[EXTENTS + axis], extent
        shift = 0.0
        if abs(sight[axis]) > max(abs(sight[1 - axis]), extent / 2):
            shift = growth / 2 if sight[axis] > 0 else -growth / 2
        elif abs(growth) > tolerance:
            expected = track[SEEN + 1 + axis] + track[5 + axis] * (time - track[SEEN])
            shift = math.copysign(growth / 2, box[axis] - expected)
        for i in range(int(track[LENGTH])):
            track[SEEN + 1 + axis + 3 * i] += shift


@kernel
def _learn_noise(noise: Array, trail: Array, least: float) -> None:
    """Learn from how far the middle of the three newest positions is off the others' line."""
    share = (trail[1, 0] - trail[2, 0]) / (trail[0, 0] - trail[2, 0] + 1e-12)
    dx = trail[1, 1] - share * trail[0, 1] - (1 - share) * trail[2, 1]
    dy = trail[1, 2] - share * trail[0, 2] - (1 - share) * trail[2, 2]
    variance = (dx * dx + dy * dy) / (2 * (1 + share**2 + (1 - share) ** 2))
    if noise[1] > 5:  # a turn, or a wrong pairing, is not noise
        variance = min(variance, 9 * max(noise[0], least))
    noise[1] = min(noise[1] + 1, 100)
    noise[0] += (variance - noise[0]) / noise[1]


@kernel
def _fit_motion(trail: Array, noise: float) -> tuple[float, float, float, float, float, float]:
    """Fit a line to as many of the newest rows of time, x, y as one velocity explains.

    The newest row is the first, and `noise` is the variance of a position on each axis. Return the
    newest position, the velocity, the time spanned, and the speed in its standard errors.
    """
    fit = (trail[0, 1], trail[0, 2], 0.0, 0.0, 0.0, 0.0)
    st = sx = sy = stt = stx = sty = squares = 0.0
    for i in range(1, len(trail)):
        t, x, y = trail[i, 0] - trail[0, 0], trail[i, 1] - trail[0, 1], trail[i, 2] - trail[0, 2]
        st, sx, sy, n = st + t, sx + x, sy + y, i + 1
        stt, stx, sty, squares = stt + t * t, stx + t * x, sty + t * y, squares + x * x + y * y
        spread = stt - st * st / n + 1e-12
        vx, vy = (stx - st * sx / n) / spread, (sty - st * sy / n) / spread
        misfit = squares - (sx * sx + sy * sy) / n - (vx * vx + vy * vy) * spread
        if n > 3 and misfit > noise * (4 * n + 12):
            break
        x, y = trail[0, 1] + (sx - vx * st) / n, trail[0, 2] + (sy - vy * st) / n
        fit = (x, y, vx, vy, -t, math.sqrt((vx * vx + vy * vy) * spread / noise))
    return fit
