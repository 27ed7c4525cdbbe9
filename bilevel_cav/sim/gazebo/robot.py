"""The URDF of a vehicle type."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from pathlib import Path

import xacro

from bilevel_cav.model.vehicle import VehicleType

XACRO = Path(__file__).with_name("robot.urdf.xacro")
TIME_STEP = 0.005  # s, of the physics, in Gazebo and in DART
SCAN_PERIOD = 0.1  # s, as in the xacro
FLOOR_FRICTION = 100.0  # a contact takes the lower of its two, so the tyre decides


def robot_urdf(vehicle: VehicleType, **arguments: object) -> ET.Element:
    """Expand the xacro for this type. `arguments` are its others, such as `name` and `range`."""
    mappings = {key: str(value) for key, value in (vehicle.model_dump() | arguments).items()}
    return ET.fromstring(xacro.process_file(str(XACRO), mappings=mappings).toxml())


def frictions(urdf: ET.Element) -> dict[str, float]:
    """Return the coefficient of friction of each link that has its own."""
    return {
        extension.attrib["reference"]: float(extension.findtext("mu1", ""))
        for extension in urdf.iterfind("gazebo[mu1]")
    }
