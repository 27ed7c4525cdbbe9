"""The following distance. Vehicles obey it, and the coordinator leaves room for it.

A vehicle stays able to stop, after its reaction time, a gap short of where its leader would stop
by braking in full. A *leader* is any vehicle on the path ahead that heads the same way, or stands.
The scenario sets the gap and the reaction time, as `following.gap` and `following.reaction`.
Their defaults are in `model/presets.yaml`. The scenario key `spacing` is another matter: it picks
how the coordinator parts crossing traffic, by time alone or also by `rules.authority`.
"""

import math
from typing import NamedTuple

from bilevel_cav.model.columns import BOX_LENGTH, BOX_WIDTH, BOX_X, BOX_Y, BOX_YAW, PATH_YAW
from bilevel_cav.model.geometry import box_gap, wrap
from bilevel_cav.model.jit import Array, inlined, kernel
from bilevel_cav.model.kinematics import braking_distance, safe_speed, stopping_distance
from bilevel_cav.model.road.path import point_at
from bilevel_cav.model.settings.protocol import Following

ALIGNED = math.radians(30)  # the most that a moving leader's heading differs from the path's
SIDE_SHARE = 0.25  # of the following gap: a vehicle any closer beside the path is on it
RESTING_GAP = 1.5  # of the following gap: a vehicle at rest does not close up from any nearer
COMFORT_REACTION = 0.15  # s of further reaction time, for a vehicle that follows gently
# Once it is committed, a needless touch of the brakes costs a vehicle its tunnel. So it keeps only
# these shares of the gap and the reaction time. The rest still covers one planning period.
COMMITTED_GAP = 0.5
COMMITTED_REACTION = 2 / 3
SPARE_REACTION = 0.1  # s that tunnels leave on top of the rule, for errors of tracking
CORNER_SPEED = 1.5  # the most that a body's corner moves for each metre of its pivot, in a turn
CONTACT_TOLERANCE = 0.1  # of a path's step; a nearer box counts as touched


class FollowingLimit(NamedTuple):
    """The stations by which a follower must be able to stop, now."""

    stop_station: float  # by braking in full
    lead_speed: float  # m/s, with which both stations move on
    reaction: float
    gentle_stop_station: float  # by braking gently; infinite if it need not
    gentle_reaction: float


NO_LEADER = FollowingLimit(math.inf, 0.0, 0.0, math.inf, 0.0)


@inlined
def stop_limit(contact_station: float, gap: float, lead_speed: float, lead_braking: float) -> float:
    """Return the station by which a follower must be able to stop. This is the rule itself."""
    return contact_station - gap + braking_distance(lead_speed, lead_braking)


def following_limit(
    rule: Following,
    contact_station: float,
    lead_speed: float,
    hardest_braking: float,
    gentle_braking: float | None = None,
    committed: bool = False,
) -> FollowingLimit:
    """Return the limit behind a leader that the follower would touch at this station.

    With `gentle_braking`, the follower also keeps room for both to stop at that rate.
    """
    gap = rule.gap
    reaction = rule.reaction
    if committed:
        gap *= COMMITTED_GAP
        reaction *= COMMITTED_REACTION
    gentle_stop = math.inf
    if gentle_braking is not None:
        gentle_stop = stop_limit(contact_station, gap, lead_speed, gentle_braking)
    stop = stop_limit(contact_station, gap, lead_speed, hardest_braking)
    return FollowingLimit(stop, lead_speed, reaction, gentle_stop, reaction + COMFORT_REACTION)


def entry_speed(limit: FollowingLimit, full_braking: float, gentle_braking: float) -> float:
    """Return how fast a vehicle may appear at station 0, with no need to brake at once."""
    return min(
        safe_speed(limit.gentle_stop_station, gentle_braking, limit.gentle_reaction),
        safe_speed(limit.stop_station, full_braking, limit.gentle_reaction),
    )


def scheduled_stops(rule: Following, stations: Array, speeds: Array, braking: float) -> Array:
    """Return where a follower in its tunnel is taken to stop, from each of these states."""
    return stations + stopping_distance(speeds, braking, rule.reaction + SPARE_REACTION)


@kernel
def contact(
    points: Array,
    step: float,
    footprint: tuple[float, float, float],
    stations: tuple[float, float],
    box: Array,
    margin: float,
) -> tuple[float, float]:
    """Drive a body between two stations of a path, until it is within a margin of a box.

    Return the station at which it would touch the box, or infinity, and the angle between the box
    and the path there. A box behind the body does not count.
    """
    offset, length, width = footprint
    box_yaw = box[BOX_YAW]
    other = (math.cos(box_yaw), math.sin(box_yaw), box[BOX_LENGTH] / 2, box[BOX_WIDTH] / 2)
    first, last = stations
    station = first
    while station <= last:
        x, y, yaw, _, _ = point_at(points, step, station)
        cos, sin = math.cos(yaw), math.sin(yaw)
        dx = box[BOX_X] - x - offset * cos
        dy = box[BOX_Y] - y - offset * sin
        gap = box_gap(dx, dy, (cos, sin, length / 2, width / 2), other)
        if gap < margin + CONTACT_TOLERANCE * step:
            is_behind = dx * cos + dy * sin < 0
            if station == first and is_behind:
                break
            box_station = station + (length + box[BOX_LENGTH]) / 2
            heading = point_at(points, step, box_station)[PATH_YAW]
            return station + max(gap, 0.0), abs(wrap(box_yaw - heading))
        station += (gap - margin) / CORNER_SPEED
    return math.inf, 0.0
