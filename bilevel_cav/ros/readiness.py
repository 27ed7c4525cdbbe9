"""What the desktop shows: the coordinator's mode, who is ready, and what each other robot lacks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from bilevel_cav.coordinator import status as core
from bilevel_cav.model import topics
from bilevel_cav.model.messages import Mode, Phase, Stage
from bilevel_cav.ros.node import ERROR, OK, REPORT_PERIOD, WARN, Status

MODES = {
    Mode.STANDBY: (WARN, "listening for another coordinator"),
    Mode.HELD: (OK, "waiting for the operator to start the run"),
    Mode.RUNNING: (OK, "running"),
    Mode.EMERGENCY_STOP: (ERROR, "emergency stop, until the operator resumes"),
}
REPORT_TIMEOUT = 3 * REPORT_PERIOD  # s


class _BaseReport(NamedTuple):
    """The latest diagnostic status of a robot's controller or watchdog."""

    time: float
    error: str  # empty unless its level is ERROR


_NO_REPORT = _BaseReport(-math.inf, "")


class Readiness:
    """A robot's intents show the state of its sensors. Only its diagnostics show its base's."""

    def __init__(self, expected: Sequence[str]) -> None:
        self._expected = expected
        self._base_nodes = {node for name in expected for node in _base_nodes(name)}
        self._reports: dict[str, _BaseReport] = {}

    def on_diagnostics(self, now: float, diagnostics: Any) -> None:
        for status in diagnostics.status:
            if status.name in self._base_nodes:
                error = status.message if status.level == ERROR else ""
                self._reports[status.name] = _BaseReport(now, error)

    def statuses(self, now: float, status: core.Status) -> list[Status]:
        level, text = MODES[status.mode]
        if status.homing and status.mode == Mode.RUNNING:
            text = "sending the robots home"
        if status.other_coordinator:
            level = max(level, WARN)
            text += "; another coordinator is on the network"
        if status.awaited:
            level = ERROR
            text += f"; granting nothing until {', '.join(status.awaited)} is heard or released"
        values = {"epoch": status.epoch, "overruled bookings": status.overruled}
        return [Status(level, text, values), *self._vehicles(now, status)]

    def not_ready(self, now: float, status: core.Status) -> list[str]:
        return [each.subject for each in self._vehicles(now, status) if each.level != OK]

    def _vehicles(self, now: float, status: core.Status) -> list[Status]:
        found = {name: Status(WARN, "is not heard", {}, name) for name in self._expected}
        for vehicle in status.vehicles:  # of two with one id, the later has the problem
            name = vehicle.vehicle_id
            values: dict[str, Any] = {"holds space": vehicle.holds_space}
            if vehicle.silence < math.inf:
                values["silence"] = f"{vehicle.silence:.1f}"
            if problem := vehicle.problem or self._base_fault(now, name, status.mode):
                found[name] = Status(ERROR, problem, values, name)
            else:
                found[name] = Status(OK, _activity(vehicle, status.mode), values, name)
        for name, reason in status.refusals.items():
            found[name] = Status(ERROR, f"is refused: {reason}", {}, name or "no id")
        return list(found.values())

    def _base_fault(self, now: float, name: str, mode: Mode) -> str | None:
        controller, watchdog = (self._reports.get(node, _NO_REPORT) for node in _base_nodes(name))
        for report in (controller, watchdog):
            if report.error and now - report.time < REPORT_TIMEOUT:
                return f"is not ready: {report.error}"
        if mode == Mode.HELD and name in self._expected and now - controller.time > REPORT_TIMEOUT:
            return "is not ready: its controller is not heard"
        return None


def _base_nodes(name: str) -> list[str]:
    return [f"{topics.namespace(name)}/{node}" for node in ("controller", "watchdog")]


def _activity(vehicle: core.VehicleStatus, mode: Mode) -> str:
    if vehicle.stage in (Stage.READY_TO_TURN, Stage.TURNING):
        return ": ".join(filter(None, ("turning round", vehicle.note)))
    if vehicle.phase == Phase.OUT:
        return "out"
    waits = mode == Mode.HELD or (vehicle.stage == Stage.RESTING and mode == Mode.RUNNING)
    if waits and vehicle.phase == Phase.APPROACHING:
        return "ready"
    return ": ".join(filter(None, (vehicle.phase.name.lower(), vehicle.note)))
