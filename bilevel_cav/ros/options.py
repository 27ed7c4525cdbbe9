"""Each node's own parameters. The graph fills these models, and the nodes declare them."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from bilevel_cav.model.fleet import CommandChoice
from bilevel_cav.model.section import Section
from bilevel_cav.model.settings.protocol import Control
from bilevel_cav.model.vehicle import VehicleType

Backend = Literal["sim", "dart", "gazebo", "hardware"]


class Options(Section):
    lock_step: bool = Field(default=False, description="Take the time and each cycle from a cue")
    mock: bool = Field(default=False, description="A rehearsal: keep to names under /mock")


class ScenarioOptions(Options):
    scenario: str = Field(description="A file, or a shipped scenario's name")


class FleetOptions(ScenarioOptions):
    fleet: str = Field(default="", description="The fleet file; by default the shipped one")


class CoordinatorOptions(ScenarioOptions):
    backend: Backend = Field(
        default="hardware", description="On hardware the run waits for the operator"
    )
    journal: str = Field(
        default="", description="The file that keeps its grants; by default one in ROS_HOME"
    )


class PlannerOptions(FleetOptions):
    robot: str = Field(description="Its id in the scenario and in the fleet")
    needs_start: bool = Field(default=True, description="Stand until the operator starts the run")
    parks: bool = Field(default=True, description="Stop on the exit lane, and do not drive off it")
    memory: str = Field(
        default="", description="A file in which its pose and maneuver outlast a restart"
    )
    launch: str = Field(
        default="", description="Names the launch. A start outlasts a restart only within one"
    )


class BaseOptions(Options):
    command_type: CommandChoice = Field(
        default="Twist", description="Of the messages on cmd_vel; auto is what the base takes"
    )


class ControllerOptions(BaseOptions):
    rate: float = Field(default=50.0, ge=20, le=200, description="Of the commands, Hz")
    vehicle: VehicleType
    control: Control = Control()


class WatchdogOptions(BaseOptions):
    timeout: float = Field(
        default=0.25, ge=0.1, le=5, description="Without a command, until it sends zero, s"
    )


class SimulatorOptions(ScenarioOptions):
    backend: Literal["sim", "dart", "gazebo"] = Field(
        default="sim", description="What moves the bodies"
    )
    parks: bool = Field(default=True, description="Vehicles stay on their exit lanes")
    recorded: bool = Field(default=True, description="Whether a recorder takes part")
    real_time: bool = Field(default=False, description="Run no faster than the wall clock")


class GazeboBridgeOptions(Options):
    config_file: str = Field(description="The topics, as `bilevel-cav gazebo` writes them")
    python: str = Field(
        default="", description="An interpreter with Gazebo's bindings; by default one is found"
    )


class RecorderOptions(Options):
    fleet: str = Field(default="", description="The fleet file; by default the shipped one")
    bag: str = Field(description="A new folder")


class VisualizerOptions(ScenarioOptions):
    fleet: str = Field(default="", description="The fleet file, for the sensors' frames")


class OperatorPageOptions(FleetOptions):
    backend: Backend = Field(default="hardware", description="For the page's title")
    address: str = Field(default="auto", description="PORT or HOST:PORT; auto is on loopback")
    token_file: str = Field(description="Holds the secret with which each address begins")
    out: str = Field(default="", description="The run folder, whose trials it lists")


class MockRobotOptions(FleetOptions):
    robot: str = Field(description="Its id in the scenario and in the fleet")
    rate: float = Field(default=200.0, ge=20, le=1000, description="Of the odometry, Hz")
    track: str = Field(
        default="", description="A CSV file for the true poses, on the machine's monotonic clock"
    )
