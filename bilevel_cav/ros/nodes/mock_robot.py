"""Plays one robot's drivers in real time, so that the lab's machines can rehearse with no robot."""

from __future__ import annotations

from cmath import rect
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_cav.model import topics
from bilevel_cav.model.columns import BOX_COLUMNS
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import load_fleet, trip_of
from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import Command
from bilevel_cav.model.readings import Mount, Odometry, Scan
from bilevel_cav.model.scenario_file import changed
from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.ros.node import CycleNode, RateLimiter
from bilevel_cav.ros.options import MockRobotOptions
from bilevel_cav.ros.pubsub import new_message
from bilevel_cav.sim.plant import KinematicPlant, State
from bilevel_cav.sim.sensors import Sensors
from bilevel_cav.transport import conversions, decode

SCAN_PERIOD = 0.1  # s
MAX_STEP = 0.25  # s; if its process is held up for longer, the robot stands still with it


class MockRobotNode(CycleNode):
    """A base with no time-out, its odometry and its lidars, which see the scenario's obstacles."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        options = self.configure(MockRobotOptions)
        fleet = load_fleet(options.fleet)
        scenario = changed(self.read_scenario(options, fleet), {"sensing": {"sensor": "lidar"}})
        self._name = options.robot
        self._robot = fleet.robot(options.robot)
        if any(source.type != "LaserScan" for source in self._robot.obstacles):
            raise InputError("a mock robot has only LaserScans; take the others out of the fleet")
        route = scenario.route(trip_of(scenario, self._name))
        self._obstacles = scenario.obstacles
        self._vehicle = route.vehicle
        start = self._robot.start_pose(route)
        self._plant = KinematicPlant(scenario.noise, scenario.seed)
        self._plant.add(self._name, route.vehicle, start, 0.0)
        self.state = State(*start, 0.0, 0.0)
        self.command = Command()
        camera = self._state_at(self._robot.odometry.mount)
        self._sensors = Sensors(scenario, self._name, route.vehicle, camera.pose)
        self._sensors.look(0.0, self.state, NO_BOXES, NO_BOXES)  # loads the kernel
        self._track = Path(options.track).open("w", buffering=1) if options.track else None  # noqa: SIM115

        def own(topic: str) -> str:
            return topics.of_robot(self._name, topic)

        self._odometry = self.advertise(own(self._robot.odometry.topic), Odometry)
        self._lidars = [(self.advertise(own(s.topic), Scan), s) for s in self._robot.obstacles]
        base = self._robot.command
        self.subscribe(own(base.topic), ROS_TYPES[base.played_type], self._on_command, depth=1)
        self._start_time = self._last_step = self.now()
        self._scan_limiter = RateLimiter(SCAN_PERIOD)
        self.start_cycles(1 / options.rate)

    def cycle(self, now: float) -> None:
        period = min(now - self._last_step, MAX_STEP)
        self._last_step = now
        self.state = self._plant.step({self._name: self.command}, period)[self._name]
        stamp = self.ros_time()
        self._publish_odometry(stamp)
        if self._scan_limiter.due(now):
            self._publish_scans(stamp, self.boxes(now - self._start_time))
            if self._track:
                print(now, *self.state.pose, self.state.speed, sep=",", file=self._track)

    def boxes(self, time: float) -> Array:
        """Return what the lidars may see, this long after the start."""
        boxes = [box for obstacle in self._obstacles if (box := obstacle.box(time))]
        return np.array(boxes, dtype=float).reshape(-1, BOX_COLUMNS)

    def _publish_odometry(self, stamp: float) -> None:
        mount = self._robot.odometry.mount
        reading = self._sensors.odometry(stamp, self._state_at(mount))
        # The twist is the centre's. Move it to the mount, and into the sensor's axes.
        lever = complex(mount.x, mount.y)
        velocity = complex(reading.vx, reading.vy) + 1j * reading.yaw_rate * lever
        velocity *= rect(1, -mount.yaw)
        reading.vx, reading.vy = velocity.real, velocity.imag
        self._odometry.publish(reading)

    def _publish_scans(self, stamp: float, boxes: Array) -> None:
        for publisher, lidar in self._lidars:
            scan = self._sensors.look(stamp, self._state_at(lidar.mount), boxes, NO_BOXES)
            message = conversions.encode(scan, new_message)
            message.header.frame_id = lidar.frame or publisher.topic.removeprefix("/")
            publisher.publish(message)

    def _state_at(self, mount: Mount) -> State:
        """Return the body's state, with the pose of a sensor that is mounted level."""
        x, y, yaw, speed, rate = self.state
        place = complex(x, y) + complex(mount.x, mount.y) * rect(1, yaw)
        return State(place.real, place.imag, yaw + mount.yaw, speed, rate)

    def _on_command(self, _: float, message: Any) -> None:
        speed, yaw_rate = decode.command(message, self._vehicle.wheelbase)
        self.command = Command(speed, yaw_rate / speed if speed else 0.0)
