"""What Gazebo's true poses become: each robot's T265, the ground truth, and the end of the run."""

from __future__ import annotations

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import GroundTruth
from bilevel_cav.model.readings import Odometry
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.gazebo.lineup import start_poses
from bilevel_cav.sim.gazebo.odometry import as_t265, true_state
from bilevel_cav.sim.plant import State, ground_truth
from bilevel_cav.sim.sensors import Sensors
from bilevel_cav.sim.world import PARKED_SPEED


class PoseTracker:
    """Collects the poses of a world that runs freely."""

    def __init__(self, scenario: Scenario) -> None:
        self._trips = scenario.trips
        self._routes = {trip.id: scenario.route(trip) for trip in scenario.trips}
        poses = start_poses(scenario)
        self._sensors = {
            name: Sensors(scenario, name, self._routes[name].vehicle, pose)
            for name, pose in poses.items()
        }
        self._states = {name: State(*pose, 0.0, 0.0) for name, pose in poses.items()}
        self._stamps = dict.fromkeys(self._routes, 0.0)
        self._stations = dict.fromkeys(self._routes, 0.0)
        self._states_by_stamp: dict[float, dict[str, State]] = {}
        self.parked = False  # whether every robot stands on its exit lane

    def update(self, name: str, true: Odometry) -> Odometry:
        """Note a robot's pose in the world, and return what its T265 makes of it."""
        if true.stamp < self._stamps[name]:
            raise InputError("Gazebo's time went back, as after a reset; launch the run again")
        if period := true.stamp - self._stamps[name]:
            self._states[name] = true_state(self._states[name], period, true)
        self._stamps[name] = true.stamp
        self._states_by_stamp.setdefault(true.stamp, {})[name] = self._states[name]
        return as_t265(self._sensors[name], self._routes[name].vehicle, true.stamp, true)

    def truths(self) -> list[GroundTruth]:
        """Return each new moment of which all poses have come. Gazebo sends them in one step.

        A robot that waits for its departure is left out.
        """
        truths = []
        settled = min(self._stamps.values())
        for stamp in sorted(stamp for stamp in self._states_by_stamp if stamp <= settled):
            states = self._states_by_stamp.pop(stamp)
            if len(states) == len(self._routes):
                departed = {
                    trip.id: states[trip.id] for trip in self._trips if trip.depart <= stamp
                }
                truths.append(ground_truth(stamp, departed))
                self._update_parked(states)
        return truths

    def _update_parked(self, states: dict[str, State]) -> None:
        self.parked = True
        for name, route in self._routes.items():
            pivot = route.vehicle.pivot(*states[name].pose)
            station, _ = route.path.locate(*pivot, self._stations[name])
            self._stations[name] = station
            self.parked &= station > route.exit and abs(states[name].speed) < PARKED_SPEED
