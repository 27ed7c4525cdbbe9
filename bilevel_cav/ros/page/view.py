"""What the operator's page shows, gathered from the graph's messages."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bilevel_cav.analysis.report import page
from bilevel_cav.analysis.report.junction_data import flat, junction_data
from bilevel_cav.model import topics
from bilevel_cav.model.columns import (
    AUTHORITY_STATION,
    BOX_VX,
    CROSSING_POSE,
    CROSSING_STATION,
    TRAJECTORY_POSITION,
)
from bilevel_cav.model.messages import (
    FeasibleTunnel,
    Grant,
    Mode,
    Phase,
    Stage,
    Surroundings,
    Traffic,
    Trajectory,
    VehicleIntent,
)
from bilevel_cav.model.scenario import Scenario

CONTENT_SECURITY = f"{page.CONTENT_SECURITY}; connect-src 'self'; form-action 'none'"
OLD = 1.0  # s, after which a plan, a tunnel or obstacles are no longer drawn
OLD_REPORT = 3.5  # s, the same for what is sent once a second
OLD_BATTERY = 60.0  # s
PLAN_STRIDE = 3  # rows of a trajectory, from one dot to the next
MOST_OBSTACLES = 200  # of each robot
LEVELS = {b"\x00": "good", b"\x01": "doubtful"}  # of a diagnostic status; any other is bad
STAGES = {
    Stage.RESTING: "waits for start",
    Stage.READY_TO_TURN: "waits to turn",
    Stage.TURNING: "turning round",
}


def page_text(scenario: Scenario, title: str) -> str:
    data = {
        "title": title,
        "colours": page.COLOURS,
        "junction": junction_data(scenario.junction),
        "roads": scenario.junction.roads,
        "laps": scenario.laps,
    }
    content = page.asset("operator.html"), page.script(data, ("drawing.js", "operator.js"))
    return page.render(title, *content, security=CONTENT_SECURITY)


@dataclass(slots=True)
class _Latest:
    """The newest value of each kind, with when it came."""

    values: dict[object, tuple[float, Any]] = field(default_factory=dict)

    def age(self, now: float, kind: object) -> float:
        time, _ = self.values.get(kind, (-math.inf, None))
        return now - time

    def get(self, now: float, kind: object, limit: float = math.inf) -> Any:
        return self.values[kind][1] if self.age(now, kind) < limit else None


class View:
    """Times are the desktop's steady clock."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._general = _Latest()
        self._robots = {trip.id: _Latest() for trip in scenario.trips}

    def hear(self, name: str, now: float, message: Any) -> None:
        """Take one of a robot's own messages."""
        self._robots[name].values[type(message)] = now, message

    def hear_shared(self, now: float, message: VehicleIntent | FeasibleTunnel | Traffic) -> None:
        if isinstance(message, Traffic):
            if message.mode != Mode.STANDBY:
                self._general.values[Traffic] = now, message
        elif message.vehicle_id in self._robots:
            self.hear(message.vehicle_id, now, message)

    def hear_battery(self, name: str, now: float, battery: Any) -> None:
        charge = f"{battery.percentage:.0%}" if 0 < battery.percentage <= 1 else ""
        if 1 < battery.percentage <= 100:  # some drivers, such as TurtleBot3's, send per cent
            charge = f"{battery.percentage:.0f}%"
        voltage = f"{battery.voltage:.1f} V" if 0 < battery.voltage < math.inf else ""
        self._robots[name].values["battery"] = now, ", ".join(filter(None, (charge, voltage)))

    def hear_diagnostics(self, now: float, diagnostics: Any) -> None:
        for status in diagnostics.status:
            node, _, subject = status.name.partition(": ")
            if node == "coordinator" and (subject in self._robots or not subject):
                self._robots.get(subject, self._general).values["status"] = now, status
            for name, robot in self._robots.items():
                if status.name == f"{topics.namespace(name)}/local_planner":
                    robot.values["sensors"] = now, {v.key: v.value for v in status.values}

    def state(self, now: float) -> dict[str, Any]:
        traffic = self._general.get(now, Traffic, self._scenario.protocol.silence)
        status = self._general.get(now, "status", OLD_REPORT)
        return {
            "mode": traffic.mode.name.lower() if traffic else None,
            "status": status.message if status else "",
            "robots": [self._robot(now, name, robot) for name, robot in self._robots.items()],
        }

    def _robot(self, now: float, name: str, robot: _Latest) -> dict[str, Any]:
        intent = robot.get(now, VehicleIntent)
        status = robot.get(now, "status", OLD_REPORT)
        level = LEVELS.get(status.level, "bad") if status else "doubtful"
        sensors = robot.get(now, "sensors", OLD_REPORT) or {}
        shown: dict[str, Any] = {
            "id": name,
            "level": level,
            "state": "not heard",
            "reason": status.message if status and level != "good" else "",
            "sensors": sensors.get("sensors", ""),
            "battery": robot.get(now, "battery", OLD_BATTERY) or "",
        }
        movement = intent and self._scenario.junction.movements.get(intent.movement)
        if not movement:
            return shown
        pose = [intent.x, intent.y, intent.yaw, intent.vehicle.length, intent.vehicle.width]
        if not math.isfinite(sum(pose)):
            return shown
        road = self._scenario.junction.lanes[movement.source].road
        age = robot.age(now, VehicleIntent)
        plan = robot.get(now, Trajectory, OLD)
        seen = robot.get(now, Surroundings, OLD)
        return shown | {
            "state": "silent" if age > self._scenario.protocol.silence else _activity(intent),
            "reason": shown["reason"] or intent.reason,
            "linkAge": round(age, 1),
            "road": road,
            "homeRoad": intent.home_road or road,
            "maneuver": movement.maneuver,
            "lap": intent.lap,
            "body": pose,
            "plan": flat(plan.points[::PLAN_STRIDE, TRAJECTORY_POSITION]) if plan else [],
            "obstacles": flat(seen.obstacles[:MOST_OBSTACLES, :BOX_VX]) if seen else [],
            "tunnel": _tunnel(robot.get(now, FeasibleTunnel, OLD), intent),
        }


def _activity(intent: VehicleIntent) -> str:
    if intent.phase == Phase.NOT_READY:
        return "not ready"
    return STAGES.get(intent.stage, intent.phase.name.lower())


def _tunnel(reply: FeasibleTunnel | None, intent: VehicleIntent) -> dict[str, Any] | None:
    """Return the boxes of the ground ahead, and how many of them the vehicle may now use."""
    if reply is None or reply.state not in (Grant.GRANTED, Grant.RECALLED):
        return None
    rows = reply.crossing[reply.crossing[:, CROSSING_STATION] >= intent.station]
    size = intent.vehicle.length + 2 * reply.longitudinal, intent.vehicle.width + 2 * reply.lateral
    stop = reply.authority[-1, AUTHORITY_STATION] if len(reply.authority) else reply.clearance
    boxes = np.column_stack(
        [intent.vehicle.centres(rows[:, CROSSING_POSE]), np.tile(size, (len(rows), 1))]
    )
    free = int((rows[:, CROSSING_STATION] <= stop).sum())
    return {"boxes": flat(boxes), "free": free, "waitsFor": reply.waits_for}
