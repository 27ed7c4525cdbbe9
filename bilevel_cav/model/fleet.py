"""The fleet file: which machine runs each robot, and what its sensors and its base are."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from pydantic import AfterValidator, Field, ValidationError, model_validator

from bilevel_cav.model import topics, yaml_text
from bilevel_cav.model.disturbances import Obstacle
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.readings import Mount
from bilevel_cav.model.resources import share
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_checks import yaws_in_degrees
from bilevel_cav.model.scenario_file import changed, merged
from bilevel_cav.model.section import Section
from bilevel_cav.model.spelling import respelt
from bilevel_cav.model.trips import Trip
from bilevel_cav.model.validation_errors import describe_errors, key_text, suggestion
from bilevel_cav.model.vehicle import OWN_TYPE_MARK, VehicleType

CommandType = Literal["Twist", "TwistStamped", "AckermannDriveStamped"]
CommandChoice = Literal["auto", CommandType]  # auto is the type with which the base subscribes


def _legal(topic: str) -> str:
    if not topics.is_legal(topic):
        raise ValueError(f"{topic!r} is no ROS topic; use letters, digits, _ and /")
    return topic


Topic = Annotated[str, AfterValidator(_legal)]


class Start(Section):
    """Where the centre of a robot's body stands when its nodes start, in the map frame."""

    x: float = Field(description="m")
    y: float = Field(description="m")
    yaw: float = Field(ge=-6.3, le=6.3, description="0 faces east and 1.5708 north, rad")


class OdometrySource(Section):
    """A nav_msgs/Odometry that starts from anywhere."""

    topic: Topic = Field(default=topics.ODOMETRY, description="In the robot's namespace")
    t265: bool = Field(default=True, description="Whether covariance[0] is a T265's confidence")
    mount: Mount = Mount()


class AbsoluteSource(Section):
    """The pose of the body's centre in the map frame, from motion capture or AMCL."""

    topic: Topic = Field(description="In the robot's namespace")
    type: Literal["PoseStamped", "PoseWithCovarianceStamped", "Odometry"] = Field(
        default="PoseStamped", description="Of the message"
    )


class ObstacleSource(Section):
    """A topic that shows obstacles."""

    topic: Topic = Field(description="In the robot's namespace")
    type: Literal["LaserScan", "PointCloud2", "MarkerArray", "Detection3DArray", "Detections"] = (
        Field(description="Of the message")
    )
    mount: Mount = Mount()
    frame: str = Field(default="", description="If given, the mount is published as this TF frame")
    record: bool | None = Field(
        default=None, description="Whether it goes to the desktop's bag; by default unless a cloud"
    )

    @property
    def recorded(self) -> bool:
        return self.type != "PointCloud2" if self.record is None else self.record


class Base(Section):
    """How the wheels are commanded."""

    topic: Topic = Field(default=topics.COMMAND, description="In the robot's namespace")
    type: CommandChoice = Field(default="auto", description="Of the message")
    watchdog: bool = Field(default=True, description="Stop the base if the controller is killed")

    @property
    def played_type(self) -> CommandType:
        """The type that a mock base takes."""
        return "Twist" if self.type == "auto" else self.type


class Robot(Section):
    """One robot. Its road and maneuver are in the scenario, under the same id."""

    host: str = Field(default="", description="The machine that runs it")
    start: Start | None = Field(default=None, description="By default the outer end of its arm")
    vehicle: dict[str, Any] = Field(
        default={}, description="Merged over its vehicle type, as in {drive: ackermann}"
    )
    odometry: OdometrySource = OdometrySource()
    wheels: Topic | None = Field(default=None, description="The base's own nav_msgs/Odometry")
    absolute: AbsoluteSource | None = Field(default=None, description="Corrects the drift")
    obstacles: tuple[ObstacleSource, ...] = Field(default=(), description="Any number")
    command: Base = Base()
    battery: Topic = Field(
        default="battery_state", description="A sensor_msgs/BatteryState, for the operator's page"
    )

    def start_pose(self, route: Route) -> Pose:
        return (self.start.x, self.start.y, self.start.yaw) if self.start else start_mark(route)


class Fleet(Section):
    """The robots of one lab."""

    version: Literal[1] = Field(default=1, description="Of this format")
    scenario: str = Field(default="lab_diagonal", description="What runs unless another is named")
    robots: dict[str, Robot] = Field(min_length=1, description="By id; each merged over `defaults`")
    fixed_obstacles: tuple[Obstacle, ...] = Field(
        default=(), description="Boxes that every robot knows of without seeing them"
    )

    @model_validator(mode="after")
    def _keeps_robots_apart(self) -> Fleet:
        used = Counter[str]()
        for name, robot in self.robots.items():
            own = [s.topic for s in robot.obstacles if s.type in ("LaserScan", "PointCloud2")]
            own += [robot.odometry.topic, robot.command.topic]
            used.update(topics.of_robot(name, topic) for topic in own)
        for topic, count in used.items():
            if count > 1:
                raise ValueError(
                    f"{topic} is used {count} times, and all machines share one graph; start each "
                    "robot's drivers in its namespace, and drop the topic's leading slash"
                )
        return self

    def robot(self, name: str) -> Robot:
        if name not in self.robots:
            raise InputError(f"the fleet has no robot {name!r}; {suggestion(name, self.robots)}")
        return self.robots[name]

    @staticmethod
    def simulated(scenario: Scenario, sensor: str = "none") -> Fleet:
        """Return the scenario's vehicles as a simulator presents them, with this kind of sensor."""
        sources = {
            "objects": (ObstacleSource(topic=topics.DETECTIONS, type="Detections"),),
            "lidar": (ObstacleSource(topic=topics.SCAN, type="LaserScan"),),
            "none": (),
        }
        robot = Robot(obstacles=sources[sensor], command=Base(type="Twist"))
        return Fleet(robots={trip.id: robot for trip in scenario.trips})

    def mocked(self) -> Fleet:
        """Return it as mock robots present it, on topics that no real sensor or base uses."""

        def moved(part: Any, topic: str) -> Any:
            return part.model_copy(update={"topic": f"mock/{topic}"})

        robots = {}
        for name, robot in self.robots.items():
            lidars = [source for source in robot.obstacles if source.type == "LaserScan"]
            topics_moved = {
                "odometry": moved(robot.odometry, "odometry"),
                "obstacles": tuple(moved(s, f"scan{n}") for n, s in enumerate(lidars, 1)),
                "command": moved(robot.command, topics.COMMAND),
            }
            robots[name] = robot.model_copy(
                update=topics_moved | {"wheels": None, "absolute": None}
            )
        return self.model_copy(update={"robots": robots})

    def on_host(self, host: str) -> list[str]:
        """Return the robots that a machine runs. Case and the domain do not count."""
        return [
            name for name, r in self.robots.items() if r.host and _short(r.host) == _short(host)
        ]

    def fit(self, scenario: Scenario) -> Scenario:
        """Return the scenario with each robot's own drive and size."""
        if missing := [trip.id for trip in scenario.trips if trip.id not in self.robots]:
            raise InputError(
                f"the fleet has no robot {missing[0]!r}, which the scenario needs; it has "
                f"{', '.join(self.robots)}. Add the robot, or name the scenario's vehicles so"
            )
        scenario = self._with_own_vehicles(scenario)
        self._check_trips(scenario)
        return scenario

    def _with_own_vehicles(self, scenario: Scenario) -> Scenario:
        """Give a vehicle type of its own to each robot that differs from its scenario's."""
        vehicles = [vehicle.model_dump(exclude_none=True) for vehicle in scenario.vehicles]
        types = {}
        for vehicle in vehicles:
            if own := self.robots[vehicle["id"]].vehicle:
                shared = scenario.vehicle_types[vehicle["type"]].model_dump()
                vehicle["type"] += OWN_TYPE_MARK + vehicle["id"]
                types[vehicle["type"]] = shared | respelt(own, VehicleType)
        if not types:
            return scenario
        return changed(scenario, {"vehicles": vehicles, "vehicle_types": types})

    def _check_trips(self, scenario: Scenario) -> None:
        """Refuse two robots on one start mark, and a command that a robot's drive cannot take."""
        marks: dict[str, str] = {}  # the robot at the outer end of each lane
        for trip in scenario.trips:
            lane = scenario.junction.movements[trip.movement].source
            if not self.robots[trip.id].start and marks.setdefault(lane, trip.id) != trip.id:
                raise InputError(
                    f"robots.{trip.id}: it would start on the same mark as {marks[lane]}; "
                    "give one of them a start"
                )
            steered = self.robots[trip.id].command.type == "AckermannDriveStamped"
            if steered and scenario.vehicle_types[trip.type].drive != "ackermann":
                raise InputError(
                    f"robots.{trip.id}: a steering angle needs an Ackermann drive; add "
                    "vehicle: {drive: ackermann, wheelbase: ..., max_steering: ...}"
                )


def trip_of(scenario: Scenario, name: str) -> Trip:
    trips = {trip.id: trip for trip in scenario.trips}
    if name not in trips:
        raise InputError(f"the scenario has no vehicle {name!r}; {suggestion(name, trips)}")
    return trips[name]


def start_mark(route: Route) -> Pose:
    """Return the pose of a body at the outer end of a route's arm."""
    x, y, yaw = route.vehicle.centres(route.path.points[:1])[0].tolist()
    return x, y, yaw


def load_fleet(source: str | Path | None = None) -> Fleet:
    """Read a fleet file, by default the shipped one. Its scenario is looked for beside it first."""
    path = Path(source).expanduser() if source else share("config/fleet.yaml")
    try:
        document = yaml_text.parse(yaml_text.decode(path.read_bytes(), str(path)), str(path))
    except OSError as error:
        raise InputError(f"{path}: the fleet file cannot be read: {error.strerror}") from None
    if not isinstance(tree := document.value, dict):
        raise InputError(
            f"{path}: is not a mapping of keys; start from a copy of config/fleet.yaml"
        )
    try:
        tree = _over_defaults(tree)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    try:
        fleet = Fleet.model_validate(tree)
    except ValidationError as error:
        # A fault under `defaults` is found once for each robot, so ("robots", id) is dropped.
        found = {keys[2:] or keys: text for keys, text in describe_errors(error, Fleet)}
        raise InputError("\n".join(f"{path}: {text}" for text in found.values())) from None
    for keys, text in yaws_in_degrees("fixed_obstacles", fleet.fixed_obstacles):
        raise InputError(f"{path}: {key_text(keys)}: {text}")
    beside = path.parent / fleet.scenario
    return fleet.model_copy(update={"scenario": str(beside)}) if beside.is_file() else fleet


class FleetFile(Fleet):
    """The robots of one lab, as its file has them."""

    defaults: Robot = Field(default=Robot(), description="What every robot is merged over")


def _over_defaults(given: dict[str, Any]) -> dict[str, Any]:
    tree = respelt(given, FleetFile)
    if isinstance(robots := tree.get("robots"), dict):
        shared = {"robot": tree.pop("defaults", None) or {}}
        tree["robots"] = {
            name: merged(shared, {"robot": robot or {}})["robot"] for name, robot in robots.items()
        }
    return tree


def dump_fleet(fleet: Fleet) -> str:
    return yaml.safe_dump(fleet.model_dump(mode="json", exclude_none=True), allow_unicode=True)


def _short(host: str) -> str:
    return host.lower().partition(".")[0]
