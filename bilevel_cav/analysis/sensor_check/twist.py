"""In what way an odometry's twist differs from its pose."""

from __future__ import annotations

import math
from cmath import rect
from dataclasses import dataclass
from typing import NamedTuple

from bilevel_cav.model.readings import Odometry
from bilevel_cav.onboard.localization.odometry import MIN_HEADING_JUMP, OdometryFilter

SPAN = 0.5  # s over which the two are compared
MAX_SPIKE_SHARE = 0.1  # of the messages; values that are wild more often are no spikes
FEW_SPIKES = 3  # that count as such in however short a bag
GOOD_FIT = 0.25  # of the error that an explanation leaves, at most
NEAR_PI = 3.0  # rad
UNITS = {"km/h": 3.6, "cm/s": 100.0, "mm/s": 1000.0, "degrees a second": math.degrees(1)}
UNIT_TOLERANCE = 0.1  # share by which a factor may differ from a unit's


class _Spike(NamedTuple):
    value: float
    at_pi: bool


@dataclass(slots=True)
class _Span:
    """Sums over a short time, by the pose and by the twist."""

    period: float = 0.0
    step: complex = 0j  # on the sensor's axes
    world_step: complex = 0j  # in the odometry's frame
    turn: float = 0.0
    twist_step: complex = 0j
    twist_turn: float = 0.0


class TwistReview:
    """Explains what `OdometryFilter` has refused."""

    def __init__(self) -> None:
        self._spans = [_Span()]
        self._speed_spikes: list[_Spike] = []
        self._yaw_rate_spikes: list[_Spike] = []
        self._last: Odometry | None = None
        self._count = 0
        self._bad_velocity = False
        self._bad_yaw_rate = False

    def add(self, reading: Odometry, odometry: OdometryFilter) -> None:
        """Take a reading that the filter has just taken."""
        last = self._last
        self._last = reading
        self._count += 1
        self._bad_velocity |= odometry.linear.distrusted
        self._bad_yaw_rate |= odometry.angular.distrusted
        velocity = complex(reading.vx, reading.vy)
        at_pi = abs(reading.yaw) > NEAR_PI
        if odometry.linear.derived and abs(velocity) > odometry.linear.limits.maximum:
            self._speed_spikes.append(_Spike(math.copysign(abs(velocity), reading.vx), at_pi))
        if odometry.angular.derived and abs(reading.yaw_rate) > odometry.angular.limits.maximum:
            self._yaw_rate_spikes.append(_Spike(reading.yaw_rate, at_pi))
        if last is None or not 0 < odometry.period < 2 * SPAN:
            return
        if self._spans[-1].period >= SPAN:
            self._spans.append(_Span())
        span = self._spans[-1]
        period = odometry.period
        step = complex(reading.x - last.x, reading.y - last.y)
        turn = math.remainder(reading.yaw - last.yaw, math.tau)
        span.period += period
        span.world_step += step
        span.step += step * rect(1, -last.yaw - turn / 2)
        span.turn += turn
        span.twist_step += velocity * period
        span.twist_turn += reading.yaw_rate * period

    def findings(self, frame: str, min_jump: float) -> list[str]:
        spans = [span for span in self._spans if span.period >= SPAN]
        found = [
            self._describe_velocity(spans, frame, min_jump),
            self._describe_yaw_rate(spans),
            self._describe_spikes("speed", "m/s", self._speed_spikes),
            self._describe_spikes("yaw rate", "rad/s", self._yaw_rate_spikes),
        ]
        return [text for text in found if text is not None]

    def _describe_velocity(self, spans: list[_Span], frame: str, min_jump: float) -> str | None:
        by_twist = [span.twist_step / span.period for span in spans]
        by_pose = [span.step / span.period for span in spans]
        if not any(by_twist) and abs(sum(span.world_step for span in spans)) > min_jump:
            return "the twist is empty, so speed is derived from the pose, and lags"
        if not (self._bad_velocity and spans):
            return None
        in_world = [span.world_step / span.period for span in spans]
        if _error(by_twist, in_world) < GOOD_FIT * _error(by_twist, by_pose):
            worst = max(abs(a - b) for a, b in zip(by_twist, by_pose, strict=True))
            return (
                f"the twist is in the frame {frame!r}, and not on the robot's axes, so it is up "
                f"to {worst:.2f} m/s off; speed is derived from the pose"
            )
        return f"the twist's speed {_mismatch(by_twist, by_pose, 'm/s')}; the pose is followed"

    def _describe_yaw_rate(self, spans: list[_Span]) -> str | None:
        by_twist = [complex(span.twist_turn / span.period) for span in spans]
        by_pose = [complex(span.turn / span.period) for span in spans]
        if not any(by_twist) and any(abs(span.turn) > MIN_HEADING_JUMP / 2 for span in spans):
            return (
                f"the yaw rate is missing: it is always 0, while the pose turns at up to "
                f"{max(map(abs, by_pose)):.2f} rad/s; it is derived from the pose"
            )
        if not (self._bad_yaw_rate and spans):
            return None
        return f"the yaw rate {_mismatch(by_twist, by_pose, 'rad/s')}; the pose is followed"

    def _describe_spikes(self, name: str, unit: str, spikes: list[_Spike]) -> str | None:
        if not 0 < len(spikes) <= max(MAX_SPIKE_SHARE * self._count, FEW_SPIKES):
            return None
        peak = max((spike.value for spike in spikes), key=abs)
        where = " where the yaw passes ±π" if all(spike.at_pi for spike in spikes) else ""
        return f"the {name} spikes to {peak:.1f} {unit}{where}; ignored (messages: {len(spikes)})"


def _error(found: list[complex], expected: list[complex], scale: float = 1.0) -> float:
    return math.hypot(*(abs(a - scale * b) for a, b in zip(found, expected, strict=True)))


def _mismatch(by_twist: list[complex], by_pose: list[complex], unit: str) -> str:
    """Say how a rate differs from the pose's: by a factor, if one explains it."""
    pairs = list(zip(by_twist, by_pose, strict=True))
    power = sum(abs(pose) ** 2 for pose in by_pose)
    scale = sum((twist * pose.conjugate()).real for twist, pose in pairs) / power if power else 1.0
    if _error(by_twist, by_pose, scale) >= GOOD_FIT * _error(by_twist, by_pose):
        return f"differs from the pose's by up to {max(abs(a - b) for a, b in pairs):.2f} {unit}"
    units = [name for name, size in UNITS.items() if abs(scale / size - 1) < UNIT_TOLERANCE]
    hints = [f", as if in {name}" for name in units]
    return f"is {scale:.3g} times the pose's {unit}{''.join(hints)}"
