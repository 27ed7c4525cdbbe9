import math

import pytest

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import dump_fleet, load_fleet
from bilevel_cav.model.scenario_file import load_scenario

FOUR = "robots: {cav1: , cav2: , cav3: , cav4: }\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "fleet.yaml").write_text(text, encoding="utf-8")
        return load_fleet(tmp_path / "fleet.yaml")

    return read


def test_the_shipped_fleet_fits_its_scenario_and_starts_at_the_ends_of_the_arms():
    fleet = load_fleet()
    scenario = fleet.fit(load_scenario(fleet.scenario))
    start = fleet.robot("cav1").start_pose(scenario.route(scenario.trips[0]))
    assert scenario.spacing == "fail_safe"
    assert start == pytest.approx((0.4, -4.1, math.pi / 2), abs=1e-3)


def test_each_robot_is_merged_over_the_defaults(read):
    fleet = read(
        "defaults: {odometry: {topic: odom, mount: {x: 0.2}}}\n"
        "robots: {a: {odometry: {mount: {y: 1}}}, 7: }"
    )
    odometry = fleet.robots["a"].odometry
    assert (odometry.topic, odometry.mount.x, odometry.mount.y) == ("odom", 0.2, 1)
    assert fleet.robots["7"].odometry.mount.y == 0
    assert read(dump_fleet(fleet)) == fleet


def test_a_host_is_known_by_its_short_name_in_any_case(read):
    fleet = read(
        "robots: {a: {host: Pi-1}, b: {host: pi-2.lab}, c: , d: {host: PI-2.local}}",
    )
    assert [fleet.on_host(host) for host in ("pi-1.lab", "pi-2", "desk", "")] == [
        ["a"],
        ["b", "d"],
        [],
        [],
    ]


def test_a_scenario_file_is_found_beside_the_fleet_file(read, tmp_path):
    (tmp_path / "ours.yaml").touch()
    assert read(FOUR + "scenario: ours.yaml").scenario == str(tmp_path / "ours.yaml")


def test_a_robot_has_its_own_drive(read):
    own = "{vehicle: {drive: ackermann, wheelbase: 0.3, max_steering: 0.6}}"
    scenario = read(FOUR.replace("cav2: ", f"cav2: {own}")).fit(load_scenario("lab_diagonal"))
    kinds = [scenario.vehicle_types[trip.type] for trip in scenario.trips]
    assert [kind.drive[0] for kind in kinds] == list("dadd")
    assert {kind.length for kind in kinds} == {0.44}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "fleet.yaml"),
        ("robots: {cav1: {hots: pi}}", "did you mean host"),
        ("robots: {cav1: pi}", "robots.cav1"),
        ("robots: {cav1: , cav1: }", "given twice"),
        ("robots: {cav1: {wheels: 'my odom'}}", "no ROS topic"),
        ("robots: {cav1: {start: {x: .nan, y: 0, yaw: 0}}}", "start.x"),
        ("robots: {cav1: {start: {x: 0, y: 0, yaw: 90}}}", "start.yaw"),
        (FOUR + "defaults: {command: {topic: /cmd_vel}}", "/cmd_vel is used 4 times"),
        (FOUR + "defaults: {command: {type: AckermannDriveStamped}}", "needs an Ackermann drive"),
        (FOUR + "defaults: {vehicle: {lenght: 1}}", "did you mean length"),
        ("robots: {cav1: }", "no robot 'cav2'"),
    ],
)
def test_a_bad_fleet_is_refused_with_its_cause(read, text, expected):
    with pytest.raises(InputError, match=expected):
        read(text).fit(load_scenario("lab_diagonal"))


def test_two_robots_cannot_start_on_one_mark(read):
    queue = [{"id": name, "road": 1, "maneuver": "left"} for name in "ab"]
    scenario = load_scenario("lab_diagonal", {"vehicles": queue})
    with pytest.raises(InputError, match="same mark as a"):
        read("robots: {a: , b: }").fit(scenario)
    assert read("robots: {a: {start: {x: 0.4, y: -3.4, yaw: 1.57}}, b: }").fit(scenario) is scenario
