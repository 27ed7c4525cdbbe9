"""Pure pursuit and the checks for stale input, between a robot's planner and its base."""

from __future__ import annotations

from bilevel_cav.model import topics
from bilevel_cav.model.messages import Command, Estimate, Trajectory
from bilevel_cav.onboard.controller import Controller, load_controller_kernels
from bilevel_cav.ros.commands import CommandPublisher
from bilevel_cav.ros.node import ERROR, OK, WARN, CycleNode, Status
from bilevel_cav.ros.options import ControllerOptions


class ControllerNode(CycleNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        options = self.configure(ControllerOptions)
        self._period = 1 / options.rate
        load_controller_kernels(options.vehicle, options.control)
        self._controller = Controller(options.vehicle, options.control)
        self._trajectory: Trajectory | None = None
        self._estimate: Estimate | None = None
        self._command = Command()
        self._cmd_vel = CommandPublisher(self, options.command_type, options.vehicle)
        self.subscribe(topics.ESTIMATE, Estimate, self._on_estimate, depth=1)
        self.subscribe(topics.TRAJECTORY, Trajectory, self._on_trajectory, depth=1)
        self.start_cycles(self._period)

    def cycle(self, now: float) -> None:
        self._command = self._controller.command(
            now, self._trajectory, self._estimate, self._period
        )
        self._cmd_vel.publish(self._command)

    def status(self, now: float) -> list[Status]:
        values = {"speed": f"{self._command.speed:.3f}"}
        if fault := self._cmd_vel.fault():
            return [Status(ERROR, fault, values)]
        if self._command.reason:
            return [Status(WARN, f"stopping: {self._command.reason}", values)]
        return [Status(OK, "following its trajectory", values)]

    def stop(self) -> None:
        self._cmd_vel.publish_final_stop()

    def _on_estimate(self, _: float, estimate: Estimate) -> None:
        self._estimate = estimate

    def _on_trajectory(self, _: float, trajectory: Trajectory) -> None:
        self._trajectory = trajectory
