"""What Gazebo's true poses become: each robot's T265, the ground truth, and the end of the run."""

from __future__ import annotations

import numpy as np

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import GroundTruth
from bilevel_cav.model.readings import Odometry
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.gazebo.lineup import start_poses
from bilevel_cav.sim.gazebo.odometry import as_t265, true_state
from bilevel_cav.sim.plant import State
from bilevel_cav.sim.sensors import Sensors

PARKED = 1e-3  # m/s


class Tracker:
    def __init__(self, scenario: Scenario) -> None:
        self._trips = scenario.trips
        self._routes = {trip.id: scenario.route(trip) for trip in scenario.trips}
        poses = start_poses(scenario)
        self._cameras = {
            name: Sensors(scenario, name, self._routes[name].vehicle, pose)
            for name, pose in poses.items()
        }
        self._states = {name: State(*pose, 0.0, 0.0) for name, pose in poses.items()}
        self._stamps = dict.fromkeys(self._routes, 0.0)
        self._stations = dict.fromkeys(self._routes, 0.0)
        self._frames: dict[float, dict[str, State]] = {}
        self.parked = False  # whether every robot stands on its exit lane

    def camera(self, name: str, true: Odometry) -> Odometry:
        """Note a robot's pose in the world, and return what its T265 makes of it."""
        if true.stamp < self._stamps[name]:
            raise InputError("Gazebo's time went back, as after a reset; launch the run again")
        if period := true.stamp - self._stamps[name]:
            self._states[name] = true_state(self._states[name], period, true)
        self._stamps[name] = true.stamp
        self._frames.setdefault(true.stamp, {})[name] = self._states[name]
        return as_t265(self._cameras[name], self._routes[name].vehicle, true.stamp, true)

    def truths(self) -> list[GroundTruth]:
        """Return each new moment of which all poses have come. Gazebo sends them in one step.

        A robot that waits for its departure is left out.
        """
        truths, settled = [], min(self._stamps.values())
        for stamp in sorted(stamp for stamp in self._frames if stamp <= settled):
            states = self._frames.pop(stamp)
            if len(states) == len(self._routes):
                names = [trip.id for trip in self._trips if trip.depart <= stamp]
                rows = np.array([states[name][:4] for name in names]).reshape(-1, 4)
                truths.append(GroundTruth(stamp, names, rows))
                self._follow(states)
        return truths

    def _follow(self, states: dict[str, State]) -> None:
        self.parked = True
        for name, route in self._routes.items():
            pivot = route.vehicle.pivot(*states[name][:3])
            self._stations[name] = station = route.path.locate(*pivot, self._stations[name])[0]
            self.parked &= station > route.exit and abs(states[name].speed) < PARKED
