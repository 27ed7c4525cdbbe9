"""A Lanelet2 map of a crossing, as Autoware's tools write one."""

import cmath
import gzip
import itertools

import numpy as np
import pytest

import bilevel_cav as cav
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.maps import open_map
from bilevel_cav.model.scenario_file import make_scenario

pytest.importorskip("lanelet2")
WIDTH, MOUTH, END = 3.5, 9.0, 70.0
CENTRE = complex(3000, 7000)


def arc(start, end, heading):
    half_turn = cmath.phase((end - start) / heading)
    shares = np.linspace(0, 1, 13)
    turned = np.exp(2j * half_turn * shares) - 1
    return start + (end - start) * (turned / turned[-1] if abs(half_turn) > 1e-6 else shares)


def crossing(side):
    """Return the text. `side` is 1 where traffic keeps right, and -1 where it keeps left."""
    ids = itertools.count(1)
    points, elements = {}, []

    def bound(line):
        keys = [(round(p.real, 3), round(p.imag, 3)) for p in np.add(line, CENTRE)]
        nodes = "".join(f'<nd ref="{points.setdefault(key, next(ids))}"/>' for key in keys)
        elements.append(f'<way id="{(name := next(ids))}">{nodes}<tag k="type" v="virtual"/></way>')
        return name

    def lanelet(middle, kerb):
        bounds = zip(("left", "right")[::side], (bound(middle), bound(kerb)), strict=True)
        members = "".join(f'<member type="way" role="{r}" ref="{n}"/>' for r, n in bounds)
        tags = {"type": "lanelet", "subtype": "road", "speed_limit": "36", "one_way": "yes"}
        text = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        elements.append(f'<relation id="{next(ids)}">{members}{text}</relation>')

    across = 1j * WIDTH * side
    for arm in (1, 1j, -1, -1j):
        middle = np.array([END, MOUTH])
        lanelet(middle * arm, (middle + across) * arm)
        lanelet(middle[::-1] * arm, (middle[::-1] - across) * arm)
        for other in {1, 1j, -1, -1j} - {arm}:
            kerb = arc((MOUTH + across) * arm, (MOUTH - across) * other, -arm)
            lanelet(arc(MOUTH * arm, MOUTH * other, -arm), kerb)
    nodes = [
        f'<node id="{n}" lat="" lon=""><tag k="local_x" v="{x}"/><tag k="local_y" v="{y}"/></node>'
        for (x, y), n in points.items()
    ]
    return f'<?xml version="1.0"?><osm>{"".join(nodes + elements)}</osm>'


@pytest.mark.parametrize("side", [1, -1])
def test_its_lanes_and_turns_are_found_and_driven(side, tmp_path):
    path = tmp_path / "lanelet2_map.osm.gz"
    path.write_bytes(gzip.compress(crossing(side).encode()))
    (junction,) = open_map(path).junctions()
    assert complex(*junction.centre) == pytest.approx(CENTRE)
    place = {"network": str(path), "junction": junction.id, "arm_length": 50}
    scenario = make_scenario({"preset": "street", "intersection": place, "traffic": {"count": 4}})
    lanes = scenario.junction.lanes
    turns = {
        (m.maneuver, (lanes[m.target].road - lanes[m.source].road) % 4)
        for m in scenario.junction.layout.movements
    }
    assert len(scenario.junction.movements) == 12
    assert turns == {("right", 1), ("straight", 2), ("left", 3)}
    (northbound,) = (lane for lane in lanes.values() if lane.road == 1 and lane.inbound)
    assert northbound.centre[-1] == pytest.approx((side * WIDTH / 2, -MOUTH), abs=0.01)
    assert (northbound.width, northbound.speed_limit) == pytest.approx((WIDTH, 10), abs=0.02)
    assert cav.simulate(scenario).ok


def test_a_damaged_map_is_refused(tmp_path):
    (tmp_path / "map.osm").write_text(crossing(1)[:-300])
    with pytest.raises(InputError, match="damaged Lanelet2 map"):
        open_map(tmp_path / "map.osm")
