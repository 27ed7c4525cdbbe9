"""Tracking whole objects, as a detector or a list of markers reports them."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import (
    BOX_COLUMNS,
    BOX_LENGTH,
    BOX_VELOCITY,
    BOX_VX,
    BOX_VY,
    BOX_WIDTH,
    BOX_X,
    BOX_Y,
    BOX_YAW,
)
from bilevel_cav.model.jit import Array, Indices, Mask, kernel
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.perception.boxes import BEARING_ERROR, box_distance
from bilevel_cav.perception.motion_fit import (
    HISTORY_COLUMNS,
    HISTORY_TIME,
    HISTORY_X,
    HISTORY_Y,
    MIN_POSITIONS,
    NOISE_COLUMNS,
    NOISE_SAMPLES,
    NOISE_VARIANCE,
    fit_motion,
    learn_noise,
)

# A track is a row that begins with the box that is reported. Then come:
MEAN = BOX_COLUMNS  # the running mean of the measured boxes, in a box's columns up to its width
MEAN_COLUMNS = BOX_WIDTH + 1
MEAN_WEIGHT = MEAN + MEAN_COLUMNS  # how many boxes that mean holds
EXTENTS = MEAN_WEIGHT + 1  # of the last measured box, in x and in y
HISTORY_COUNT = EXTENTS + 2  # how many rows of the history are filled
HISTORY = HISTORY_COUNT + 1  # its rows (see `motion_fit`), one after another
LAST_SEEN = HISTORY + HISTORY_TIME
HISTORY_ROWS = 20
TRACK_COLUMNS = HISTORY + HISTORY_COLUMNS * HISTORY_ROWS

# Association. A box may belong to a track within a gate round its predicted position.
NO_MATCH = -1
ASSOCIATION_PASSES = 3
GATE_BASE = 2.0  # tolerances
GATE_SIGMAS = 6.0  # of the noise
GATE_SPEED = 75.0  # tolerances a second, at which a new object may move
GATE_MAX_AGE = 0.3  # s, after which the gate grows no further
MATURE_POSITIONS = 5  # in a history, from which a track's velocity is roughly known
MATURE_SPEED_SHARE = 0.3  # of GATE_SPEED, by which that velocity may be wrong

# Bounds on the noise's standard deviation, as the tolerance divided by these.
MIN_NOISE_DIVISOR = 20
MAX_PARTIAL_NOISE_DIVISOR = 4  # what differs between two partial views is not all noise

# A track starts to move on more evidence than it needs to keep moving.
START_SIGMAS = 5.5  # standard errors of the speed
START_EXTRA_SIGMAS = 4.0  # divided by the noise's samples, as few leave it unsure
KEEP_SIGMAS = 3.0
KEEP_TRAVEL_SHARE = 0.25  # of the travel that is needed to start

# The running mean, and the reported box that follows it.
STANDING_WEIGHT = 40  # boxes in the mean, at most
MOVING_WEIGHT = 3  # likewise, while it moves or has just changed
CHANGE_SIGMAS = 5.0  # of the noise; a box further from the mean shows a change
REFRESH_DIVISOR = 5  # a standing box is renewed when its mean is off by the tolerance over this
REFRESH_SIGMAS = 0.5  # and by this much of the noise


class ObjectTracker:
    """Gives one source's boxes their velocities, and holds the standing ones still.

    `partial` boxes bound only what shows from the sensor, as a cluster of lidar returns does.
    """

    def __init__(self, settings: Sensing, partial: bool = False) -> None:
        self._settings = settings
        self._partial = partial
        self._tracks: Array = np.empty((0, TRACK_COLUMNS))
        self._noise = np.zeros(NOISE_COLUMNS)

    def __len__(self) -> int:
        return len(self._tracks)

    def update(
        self,
        time: float,
        boxes: Array,
        x: float,
        y: float,
        complete_range: float,
        may_start: Mask | None = None,
    ) -> Array:
        """Take boxes in the map frame, and return their velocities.

        They are all that there is within `complete_range` of the sensor at `x, y`. Only those that
        `may_start`, by default all, can change from standing to moving.
        """
        settings = self._settings
        view = x, y, complete_range, self._partial
        self._tracks = _update(
            self._tracks,
            boxes,
            may_start,
            self._noise,
            time,
            view,
            settings.tolerance,
            settings.memory,
        )
        return self._tracks[: len(boxes), BOX_VELOCITY]

    def boxes(self, now: float) -> Array:
        return _predicted_boxes(self._tracks, now)


@kernel
def _predicted_boxes(tracks: Array, now: float) -> Array:
    boxes = tracks[:, :BOX_COLUMNS].copy()
    for t in range(len(tracks)):
        age = now - tracks[t, LAST_SEEN]
        boxes[t, BOX_X] += boxes[t, BOX_VX] * age
        boxes[t, BOX_Y] += boxes[t, BOX_VY] * age
    return boxes


@kernel
def _update(
    tracks: Array,
    boxes: Array,
    may_start: Mask | None,
    noise: Array,
    time: float,
    view: tuple[float, float, float, bool],
    tolerance: float,
    memory: float,
) -> Array:
    """Return a track for each box, and then those that are only remembered."""
    x, y, complete_range, partial = view
    if partial:
        max_variance = (tolerance / MAX_PARTIAL_NOISE_DIVISOR) ** 2
        noise[NOISE_VARIANCE] = min(noise[NOISE_VARIANCE], max_variance)
    track_of = _associate(tracks, boxes, time, tolerance, noise[NOISE_VARIANCE])
    result = np.zeros((len(tracks) + len(boxes), TRACK_COLUMNS))
    unseen = np.full(len(tracks), 1)
    for b in range(len(boxes)):
        if track_of[b] != NO_MATCH:
            unseen[track_of[b]] = 0
            for column in range(TRACK_COLUMNS):
                result[b, column] = tracks[track_of[b], column]
        dx, dy = boxes[b, BOX_X] - x, boxes[b, BOX_Y] - y
        line_of_sight = (dx, dy) if partial else (0.0, 0.0)
        _discount_growth(result[b], boxes[b], time, line_of_sight, tolerance)
        position_error = tolerance + BEARING_ERROR * math.hypot(dx, dy)
        box_may_start = True if may_start is None else may_start[b]
        _measure(result[b], boxes[b], box_may_start, noise, time, tolerance, position_error)

    count = len(boxes)
    for t in range(len(tracks)):
        age = time - tracks[t, LAST_SEEN]
        if unseen[t] and age <= memory:
            dx, dy = tracks[t, BOX_VX] * age, tracks[t, BOX_VY] * age
            if box_distance(x - dx, y - dy, tracks[t]) >= complete_range:
                for column in range(TRACK_COLUMNS):
                    result[count, column] = tracks[t, column]
                count += 1
    return result[:count]


@kernel
def _associate(
    tracks: Array, boxes: Array, time: float, tolerance: float, variance: float
) -> Indices:
    """Return each box's track, or NO_MATCH. Pairs that are each other's nearest go first."""
    track_of = np.full(len(boxes), NO_MATCH)
    box_of = np.full(len(tracks), NO_MATCH)
    for _ in range(ASSOCIATION_PASSES):
        nearest_track = np.full(len(boxes), NO_MATCH)
        nearest_box = np.full(len(tracks), NO_MATCH)
        track_costs = np.full(len(tracks), math.inf)
        for b in range(len(boxes)):
            if track_of[b] != NO_MATCH:
                continue
            box_cost = math.inf
            box_size = boxes[b, BOX_LENGTH] + boxes[b, BOX_WIDTH]
            for t in range(len(tracks)):
                age = time - tracks[t, LAST_SEEN]
                dx = boxes[b, BOX_X] - tracks[t, BOX_X] - tracks[t, BOX_VX] * age
                dy = boxes[b, BOX_Y] - tracks[t, BOX_Y] - tracks[t, BOX_VY] * age
                growth = box_size - tracks[t, BOX_LENGTH] - tracks[t, BOX_WIDTH]
                cost = dx * dx + dy * dy + growth * growth / 4  # each side moves by half of it
                gate = _gate(age, tracks[t, HISTORY_COUNT], tolerance, variance)
                if box_of[t] == NO_MATCH and cost < gate * gate:
                    if cost < box_cost:
                        nearest_track[b] = t
                        box_cost = cost
                    if cost < track_costs[t]:
                        nearest_box[t] = b
                        track_costs[t] = cost
        for b in range(len(boxes)):
            t = nearest_track[b]
            if t != NO_MATCH and nearest_box[t] == b:
                track_of[b] = t
                box_of[t] = b
    return track_of


@kernel
def _gate(age: float, positions: float, tolerance: float, variance: float) -> float:
    """Return how far from its prediction a track may be found, in m."""
    speed_share = 1.0 if positions < MATURE_POSITIONS else MATURE_SPEED_SHARE
    travel = GATE_SPEED * min(age, GATE_MAX_AGE) * speed_share
    return tolerance * (GATE_BASE + travel) + GATE_SIGMAS * math.sqrt(variance)


@kernel
def _measure(
    track: Array,
    box: Array,
    may_start: bool,
    noise: Array,
    time: float,
    tolerance: float,
    position_error: float,
) -> None:
    """Add a measured box to a track. It moves once it has surely gone beyond `position_error`."""
    history = _extend_history(track, box, time)
    min_variance = (tolerance / MIN_NOISE_DIVISOR) ** 2
    if len(history) >= MIN_POSITIONS:
        learn_noise(noise, history, min_variance)
    x, y, vx, vy, span, sigmas = fit_motion(history, max(noise[NOISE_VARIANCE], min_variance))

    travel = math.hypot(vx, vy) * span
    was_moving = track[BOX_VX] != 0 or track[BOX_VY] != 0
    if was_moving:
        is_moving = sigmas > KEEP_SIGMAS and travel > KEEP_TRAVEL_SHARE * position_error
    elif may_start and len(history) >= MIN_POSITIONS:
        needed_sigmas = START_SIGMAS + START_EXTRA_SIGMAS / noise[NOISE_SAMPLES]
        is_moving = sigmas > needed_sigmas and travel > position_error
    else:
        is_moving = False
    track[BOX_VX], track[BOX_VY] = (vx, vy) if is_moving else (0.0, 0.0)

    sigma = math.sqrt(noise[NOISE_VARIANCE])
    _update_box(track, box, (x, y), is_moving or was_moving, sigma, tolerance, position_error)


@kernel
def _extend_history(track: Array, box: Array, time: float) -> Array:
    """Put a box's position at the front of a track's history, and return the filled rows."""
    for column in range(TRACK_COLUMNS - 1, HISTORY + HISTORY_COLUMNS - 1, -1):
        track[column] = track[column - HISTORY_COLUMNS]
    track[LAST_SEEN] = time
    track[HISTORY + HISTORY_X], track[HISTORY + HISTORY_Y] = box[BOX_X], box[BOX_Y]
    track[HISTORY_COUNT] = min(track[HISTORY_COUNT] + 1, HISTORY_ROWS)
    return track[HISTORY:].reshape(HISTORY_ROWS, HISTORY_COLUMNS)[: int(track[HISTORY_COUNT])]


@kernel
def _update_box(
    track: Array,
    box: Array,
    fitted_position: tuple[float, float],
    is_moving: bool,
    sigma: float,
    tolerance: float,
    position_error: float,
) -> None:
    """Average a box into a track's mean. The reported box follows only a clear change of that."""
    is_new = track[HISTORY_COUNT] == 1
    # A box is the same after half a turn, or after a quarter with its sides swapped.
    quarters = 0 if is_new else round((box[BOX_YAW] - track[MEAN + BOX_YAW]) / (math.pi / 2))
    yaw = box[BOX_YAW] - quarters * math.pi / 2
    length, width = box[BOX_LENGTH], box[BOX_WIDTH]
    if quarters % 2:
        length, width = width, length

    shift = math.hypot(box[BOX_X] - track[MEAN + BOX_X], box[BOX_Y] - track[MEAN + BOX_Y])
    growth = abs(length + width - track[MEAN + BOX_LENGTH] - track[MEAN + BOX_WIDTH])
    has_changed = is_moving or shift + growth > position_error + CHANGE_SIGMAS * sigma
    max_weight = MOVING_WEIGHT if has_changed else STANDING_WEIGHT
    track[MEAN_WEIGHT] = min(track[MEAN_WEIGHT] + 1, max_weight)
    for column, value in enumerate((box[BOX_X], box[BOX_Y], yaw, length, width)):
        track[MEAN + column] += (value - track[MEAN + column]) / track[MEAN_WEIGHT]
    if has_changed:
        track[MEAN + BOX_X], track[MEAN + BOX_Y] = fitted_position

    drift = 0.0  # m between the mean and the reported box
    for column in range(MEAN_COLUMNS):
        lever = max(length, width) / 2 if column == BOX_YAW else 1.0
        drift = max(drift, abs(track[MEAN + column] - track[column]) * lever)
    if has_changed or is_new or drift > max(tolerance / REFRESH_DIVISOR, REFRESH_SIGMAS * sigma):
        for column in range(MEAN_COLUMNS):
            track[column] = track[MEAN + column]


@kernel
def _discount_growth(
    track: Array, box: Array, time: float, line_of_sight: tuple[float, float], tolerance: float
) -> None:
    """When more or less of an object shows, shift its history to follow the steadier edge.

    Along the line of sight, if any, that is the near edge: the far one is wherever a ray falls.
    """
    cos, sin = abs(math.cos(box[BOX_YAW])), abs(math.sin(box[BOX_YAW]))
    length, width = box[BOX_LENGTH], box[BOX_WIDTH]
    for axis, extent in enumerate((cos * length + sin * width, sin * length + cos * width)):
        growth = extent - track[EXTENTS + axis]
        track[EXTENTS + axis] = extent
        newest = HISTORY + HISTORY_X + axis
        along, across = line_of_sight[axis], line_of_sight[1 - axis]
        shift = 0.0
        if abs(along) > max(abs(across), extent / 2):
            shift = growth / 2 if along > 0 else -growth / 2
        elif abs(growth) > tolerance:
            expected = track[newest] + track[BOX_VX + axis] * (time - track[LAST_SEEN])
            shift = math.copysign(growth / 2, box[BOX_X + axis] - expected)
        for row in range(int(track[HISTORY_COUNT])):
            track[newest + HISTORY_COLUMNS * row] += shift
