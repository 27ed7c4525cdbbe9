"""Turns the stack's own messages into markers, Paths and TF. It only listens to the robots."""

from __future__ import annotations

import importlib.util
import math
from functools import partial

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from bilevel_cav.model import topics
from bilevel_cav.model.fleet import Fleet, load_fleet
from bilevel_cav.model.messages import (
    Estimate,
    FeasibleTunnel,
    Grant,
    Surroundings,
    Trajectory,
    VehicleIntent,
)
from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.ros import markers
from bilevel_cav.ros.node import FLEET_DEPTH, OK, WARN, CycleNode, RateLimiter, Status
from bilevel_cav.ros.options import VisualizerOptions
from bilevel_cav.ros.tf_publisher import TfPublisher

PERIOD = 0.1  # s
ROAD_PERIOD = 2.0  # s


class VisualizerNode(CycleNode):
    """It shows what came since its last cycle, so a recording may loop."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        options = self.configure(VisualizerOptions)
        scenario = self.read_scenario(options)
        fleet = load_fleet(options.fleet) if options.fleet else Fleet.simulated(scenario)
        self._vehicles = {trip.id: scenario.vehicle_types[trip.type] for trip in scenario.trips}
        self._numbers = {name: n for n, name in enumerate(self._vehicles)}
        self._road = markers.road(scenario.junction)
        self._road_limiter = RateLimiter(ROAD_PERIOD)
        self._reasons: dict[str, str] = {}
        self._drawn: dict[tuple[str, int], Marker] = {}
        self._markers = self.advertise(topics.MARKERS, ROS_TYPES["MarkerArray"])
        self._plans = {}
        self.subscribe(topics.INTENT, VehicleIntent, self._on_intent, FLEET_DEPTH)
        self.subscribe(topics.TUNNEL, FeasibleTunnel, self._on_tunnel, FLEET_DEPTH)
        for robot in self._vehicles:
            own = partial(topics.of_robot, robot)
            self._plans[robot] = self.advertise(own(topics.PLAN), "nav_msgs/msg/Path")
            self.subscribe(own(topics.ESTIMATE), Estimate, partial(self._on_estimate, robot), 1)
            self.subscribe(
                own(topics.TRAJECTORY), Trajectory, partial(self._on_trajectory, robot), 1
            )
            self.subscribe(
                own(topics.SURROUNDINGS), Surroundings, partial(self._on_surroundings, robot), 1
            )
        self._tf = None
        if importlib.util.find_spec("tf2_msgs"):
            self._tf = TfPublisher(self, fleet, self._vehicles)
        self.start_cycles(PERIOD)

    def cycle(self, now: float) -> None:
        road = self._road if self._road_limiter.due(now) else []
        self._markers.publish(MarkerArray(markers=[*road, *self._drawn.values()]))
        self._drawn.clear()

    def status(self, now: float) -> list[Status]:
        if self._tf and (shared := ", ".join(self._tf.shared_frames)):
            advice = "give each driver a frame of its own, such as cav1/laser"
            return [Status(WARN, f"the sensors of several robots name {shared}; {advice}")]
        return [Status(OK, "drawing" if self._tf else "drawing, with no TF: tf2_msgs is missing")]

    def _draw(self, *drawn: Marker) -> None:
        self._drawn.update({(marker.ns, marker.id): marker for marker in drawn})

    def _on_intent(self, _: float, intent: VehicleIntent) -> None:
        if intent.vehicle_id in self._vehicles:
            self._reasons[intent.vehicle_id] = intent.reason

    def _on_tunnel(self, _: float, tunnel: FeasibleTunnel) -> None:
        name = tunnel.vehicle_id
        rows = tunnel.crossing
        held = tunnel.state in (Grant.GRANTED, Grant.RECALLED)
        if held and name in self._vehicles and len(rows) and np.isfinite(rows).all():
            drawn = self._numbers[name], tunnel, self._vehicles[name]
            self._draw(markers.tunnel(*drawn), *markers.authority(*drawn))

    def _on_estimate(self, name: str, _: float, estimate: Estimate) -> None:
        pose = estimate.x, estimate.y, estimate.yaw
        if not math.isfinite(sum(pose) + estimate.speed + estimate.yaw_rate):
            return
        label = "\n".join(filter(None, (name, self._reasons.get(name))))
        self._draw(*markers.vehicle(self._numbers[name], pose, self._vehicles[name], label))
        if self._tf:
            self._tf.publish(name, estimate)

    def _on_trajectory(self, name: str, _: float, trajectory: Trajectory) -> None:
        if np.isfinite(trajectory.points).all():
            self._plans[name].publish(
                markers.plan(trajectory, self._vehicles[name], self.ros_time())
            )

    def _on_surroundings(self, name: str, _: float, seen: Surroundings) -> None:
        boxes = seen.obstacles[np.isfinite(seen.obstacles).all(axis=1)]
        self._draw(*markers.obstacles(name, boxes, self._vehicles[name].width / 2))
