"""SDF elements, and the robot's URDF as an SDF model."""

from __future__ import annotations

import copy
import xml.etree.ElementTree as ET
from collections.abc import Iterable

from bilevel_cav.sim.gazebo.robot import frictions

Content = ET.Element | str | float | tuple[float, ...]


def tag(kind: str, *contents: Content, **attributes: str) -> ET.Element:
    """Return an element. Elements become its children, and anything else its text."""
    element = ET.Element(kind, attributes)
    for content in contents:
        if isinstance(content, ET.Element):
            element.append(content)
        elif isinstance(content, str):
            element.text = content
        else:
            numbers = content if isinstance(content, tuple) else (content,)
            element.text = " ".join(f"{number:.10g}" for number in numbers)
    return element


def system(name: str, *parameters: ET.Element) -> ET.Element:
    """Return the plugin element of one of Gazebo's own systems, such as `UserCommands`."""
    dashed = "".join(f"-{letter.lower()}" if letter.isupper() else letter for letter in name)
    filename = f"gz-sim{dashed}-system"
    return tag("plugin", *parameters, filename=filename, name=f"gz::sim::systems::{name}")


def box(length: float, width: float, height: float) -> ET.Element:
    return tag("geometry", tag("box", tag("size", (length, width, height))))


def paint(colour: str) -> ET.Element:
    return tag("material", tag("ambient", colour), tag("diffuse", colour))


def friction(mu: float) -> ET.Element:
    return tag("surface", tag("friction", tag("ode", tag("mu", mu), tag("mu2", mu))))


def to_text(root: ET.Element) -> str:
    ET.indent(root)
    return '<?xml version="1.0"?>\n' + ET.tostring(root, encoding="unicode") + "\n"


def model(urdf: ET.Element, name: str, pose: ET.Element) -> ET.Element:
    """Convert as much of URDF as the xacro uses.

    Gazebo could include the URDF itself, but then the world would hold a path and not be portable.
    """
    result = tag("model", pose, name=name)
    for link in urdf.iterfind("link"):
        result.append(tag("link", *_link_parts(urdf, link), name=link.attrib["name"]))
    result.extend([_joint(joint) for joint in urdf.iterfind("joint")])
    result.extend(copy.deepcopy(urdf.findall("gazebo/plugin")))
    return result


def _link_parts(urdf: ET.Element, link: ET.Element) -> Iterable[ET.Element]:
    name = link.attrib["name"]
    for joint in urdf.iterfind(f"joint/child[@link='{name}']/.."):
        yield _pose(joint, relative_to=_attributes(joint, "parent")["link"])
    for inertial in link.iterfind("inertial"):
        moments = (tag(key, value) for key, value in _attributes(inertial, "inertia").items())
        mass = tag("mass", _attributes(inertial, "mass")["value"])
        yield tag("inertial", _pose(inertial), mass, tag("inertia", *moments))
    for visual in link.iterfind("visual"):
        material = _attributes(visual, "material")["name"]
        colour = _attributes(urdf, f"material[@name='{material}']/color")["rgba"]
        yield tag("visual", _pose(visual), _geometry(visual), paint(colour), name="visual")
    for collision in link.iterfind("collision"):
        surface = [friction(mu) for owner, mu in frictions(urdf).items() if owner == name]
        yield tag("collision", _pose(collision), _geometry(collision), *surface, name="collision")
    yield from copy.deepcopy(urdf.findall(f"gazebo[@reference='{name}']/sensor"))


def _joint(joint: ET.Element) -> ET.Element:
    parts = [tag(end, _attributes(joint, end)["link"]) for end in ("parent", "child")]
    if fixed := joint.get("type") == "fixed":
        axes = []
    else:
        limits = (tag(key, value) for key, value in _attributes(joint, "limit").items())
        axes = [tag("axis", tag("xyz", _attributes(joint, "axis")["xyz"]), tag("limit", *limits))]
    kind = "fixed" if fixed else "revolute"
    return tag("joint", *parts, *axes, name=joint.attrib["name"], type=kind)


def _geometry(owner: ET.Element) -> ET.Element:
    (shape,) = owner.iterfind("geometry/*")
    return tag("geometry", tag(shape.tag, *(tag(key, value) for key, value in shape.items())))


def _pose(owner: ET.Element, **attributes: str) -> ET.Element:
    origin = _attributes(owner, "origin")
    return tag("pose", " ".join(origin.get(key, "0 0 0") for key in ("xyz", "rpy")), **attributes)


def _attributes(owner: ET.Element, path: str) -> dict[str, str]:
    element = owner.find(path)
    return {} if element is None else element.attrib
