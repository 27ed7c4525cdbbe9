"""SUMO networks to test on. Importing this skips the test module where SUMO is missing."""

import subprocess
from pathlib import Path

import pytest

pytest.importorskip("libsumo")
pytest.importorskip("sumolib")
SUMO_HOME = Path(pytest.importorskip("sumo").SUMO_HOME)
CITY = SUMO_HOME / "tools/game/DRT/osm.net.xml"

CENTRE = (500, 300)
NODES = f"""<nodes>
  <node id="c" x="{CENTRE[0]}" y="{CENTRE[1]}" type="priority"/>
  <node id="s" x="500" y="280"/> <node id="e" x="700" y="300"/>
  <node id="n" x="560" y="400"/> <node id="w" x="300" y="300"/>
</nodes>"""
# The south arm is 20 m long, the north one has a right angle, and the west one a turn lane.
EDGES = """<edges>
  <edge id="sc" from="s" to="c" speed="5"/> <edge id="cs" from="c" to="s" speed="5"/>
  <edge id="ec" from="e" to="c" name="High Street"/> <edge id="ce" from="c" to="e"/>
  <edge id="nc" from="n" to="c" shape="560,400 560,340 500,340 500,300"/>
  <edge id="cn" from="c" to="n" shape="500,300 500,340 560,340 560,400"/>
  <edge id="wc" from="w" to="c" numLanes="3"><lane index="0" allow="bicycle" width="1.5"/></edge>
  <edge id="cw" from="c" to="w" sidewalkWidth="2" disallow="pedestrian"/>
</edges>"""


def netconvert(*arguments):
    subprocess.run([SUMO_HOME / "bin/netconvert", *arguments], check=True, capture_output=True)


def crossing(folder, *options, nodes=NODES, edges=EDGES):
    """Build a four-way junction `c` with netconvert, and return the network's path."""
    inner, outer = ("cs", "cn") if "--lefthand" in options else ("cn", "cs")
    connections = f"""<connections>
      <connection from="wc" to="{inner}" fromLane="2" toLane="0"/>
      <connection from="wc" to="ce" fromLane="1" toLane="0"/>
      <connection from="wc" to="{outer}" fromLane="1" toLane="0"/>
    </connections>"""
    command = ["--offset.disable-normalization", *options]
    for flag, text in (("-n", nodes), ("-e", edges), ("-x", connections)):
        (folder / f"plain{flag}.xml").write_text(text)
        command += [flag, folder / f"plain{flag}.xml"]
    netconvert(*command, "-o", folder / "crossing.net.xml")
    return folder / "crossing.net.xml"


def on_junction(network, junction="c", **keys):
    """Return the mapping of a `street` scenario on a junction of a network."""
    place = {"network": str(network), "junction": junction, "arm_length": 60}
    return {"preset": "street", "intersection": place, "traffic": {"count": 4}, **keys}
