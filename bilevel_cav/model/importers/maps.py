"""Any map that a user may hold, known by its content and not by its name."""

from __future__ import annotations

import re
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Literal
from xml.sax.saxutils import unescape

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.files import (
    existing,
    opened,
    read_bytes,
    run_sumo_tool,
    version_of,
)
from bilevel_cav.model.importers.lanelet import LaneletMap
from bilevel_cav.model.importers.sumo_config import SumoConfig
from bilevel_cav.model.importers.sumo_network import SumoMap, read_network

MAX_MAP_BYTES = 512 * 2**20  # unpacked
HEAD_BYTES = 2**16
Kind = Literal["network", "configuration", "opendrive", "osm"]
KINDS: dict[str, Kind] = {
    "net": "network",
    "configuration": "configuration",
    "sumoConfiguration": "configuration",
    "OpenDRIVE": "opendrive",
    "osm": "osm",
}
# As SUMO's own osmWebWizard imports a town, but for the guessing of ramps.
OSM_OPTIONS = ["--geometry.remove", "--roundabouts.guess", "--junctions.join"]
OSM_OPTIONS += [
    "--tls.guess-signals",
    "--tls.discard-simple",
    "--tls.join",
    "--output.street-names",
]
Map = SumoMap | LaneletMap


def kind_of(path: Path) -> Kind:
    with opened(existing(path)) as file:
        head = file.read(HEAD_BYTES).replace(b"\0", b"").decode(errors="replace")
    root = re.search(r"<([A-Za-z][\w.-]*)", re.sub(r"(?s)<!--.*?(-->|$)", "", head))
    if root is None or root[1] not in KINDS:
        remedy = "; convert it to XML, as with `osmium cat`" * ("OSMHeader" in head)
        raise InputError(
            f"{path} is not a map: not a SUMO network or configuration, OpenDRIVE, "
            f"OpenStreetMap or Lanelet2{remedy}"
        )
    return KINDS[root[1]]


def open_map(path: Path, keep_left: bool = False) -> Map:
    """`keep_left` is for OpenStreetMap, which does not say which side traffic keeps to."""
    path = existing(path)
    if kind_of(path) == "configuration":
        path = SumoConfig(path).network
    return _open(version_of(path), keep_left)


@lru_cache(maxsize=2)
def _open(version: tuple[Path, int, int], keep_left: bool) -> Map:
    path = version[0]
    kind = kind_of(path)
    data = read_bytes(path, MAX_MAP_BYTES)
    if kind == "osm" and re.search(rb"""v=["']lanelet["']""", data):
        return LaneletMap(path, data)
    if kind == "network" and b'function="internal"' in data:
        return SumoMap(read_network(path), {})
    options: dict[str, list[object]] = {
        "network": ["--sumo-net-file", "map", "--no-internal-links", "false"],
        "opendrive": ["--opendrive-files", "map", "--output.street-names"],
        "osm": ["--osm-files", "map", *OSM_OPTIONS, "--lefthand", keep_left],
    }
    if kind not in options:
        raise InputError(f"{path} is a configuration, where its network should be")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "map").write_bytes(data)
        run_sumo_tool("netconvert", [*options[kind], "-o", "map.net.xml"], folder, f"read {path}")
        if kind != "network" and b"<edge " not in (folder / "map.net.xml").read_bytes():
            raise InputError(f"{path} has no roads")
        return SumoMap(read_network(folder / "map.net.xml"), _opendrive_names(data))


def _opendrive_names(data: bytes) -> dict[str, str]:
    """Return the id of each junction that has a name."""
    names = {}
    for tag in re.findall(rb"<junction\s[^>]*>", data):
        found = dict(re.findall(r"""(\w+)\s*=\s*["']([^"']*)""", tag.decode(errors="replace")))
        if found.get("name") and "id" in found:
            names[unescape(found["name"])] = found["id"]
    return names
