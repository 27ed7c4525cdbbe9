"""The graph's description, which needs no ROS."""

import socket
from contextlib import closing

import pytest

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import Output
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.ros.graph import have_room_to_park
from bilevel_cav.ros.session import MAX_RESTARTS, Session

DESKTOP = {"/coordinator", "/recorder", "/visualizer", "/operator_page"}


def robot(name):
    return {f"/{name}/{node}" for node in ("local_planner", "controller", "watchdog")}


@pytest.fixture
def session(tmp_path):
    opened = []

    def session(backend, source="lab_diagonal", **request):
        request.setdefault("out", tmp_path / f"run{len(opened)}")
        opened.append(Session(load_scenario(source), source, backend, **request))
        return opened[-1]

    yield session
    for each in opened:
        each.close()


@pytest.mark.parametrize(
    ("host", "request_", "expected"),
    [
        ("CAV3.lab", {}, robot("cav3")),
        ("laptop", {}, DESKTOP),
        ("cav3", {"role": "desktop"}, DESKTOP),
        ("cav3", {"robot": "cav1"}, robot("cav1")),
        ("laptop", {"record": False}, DESKTOP - {"/recorder"}),
    ],
)
def test_the_host_name_chooses_the_role(session, monkeypatch, host, request_, expected):
    monkeypatch.setattr(socket, "gethostname", lambda: host)
    run = session("hardware", **request_)
    assert {node.name for node in run.nodes} == expected
    assert (run.out is not None) == ("/recorder" in expected)
    assert not run.environment
    assert all(node.parameters.get("needs_start", True) for node in run.nodes)


@pytest.mark.parametrize(
    ("backend", "source", "request_", "error"),
    [
        ("hardware", "lab_diagonal", {"role": "robot"}, "no robot the host"),
        ("hardware", "lab_diagonal", {"robot": "cav9"}, "no robot 'cav9'"),
        ("hardware", "lab_diagonal", {"role": "desktop", "robot": "cav1"}, "takes no robot"),
        ("sim", "lab_diagonal", {"robot": "cav1"}, "everything on this machine"),
        ("sim", "street_2400", {}, "bilevel-cav simulate"),
    ],
)
def test_a_refusal_costs_no_earlier_run(session, tmp_path, backend, source, request_, error):
    with Output(tmp_path, ""):
        (tmp_path / "summary.json").touch()
    with pytest.raises(InputError, match=error):
        session(backend, source, out=tmp_path, overwrite=True, **request_)
    assert (tmp_path / "summary.json").exists()


def test_a_mock_run_commands_no_real_base(session):
    def command_topics(run):
        return {topic for node in run.nodes for topic in node.remappings.values()}

    real, mock = (session("hardware", robot="cav1", mock=mock) for mock in (False, True))
    assert {node.name for node in mock.nodes} == robot("cav1") | {"/cav1/mock_robot"}
    assert (command_topics(real), command_topics(mock)) == ({"cmd_vel"}, {"mock/cmd_vel"})


def test_gazebo_runs_the_hardware_nodes_on_simulated_time_and_at_once(session):
    nodes = session("gazebo").nodes
    assert {node.name for node in nodes} == DESKTOP.union(*(robot(f"cav{n}") for n in range(1, 5)))
    assert all(node.parameters["use_sim_time"] for node in nodes if "page" not in node.name)
    assert not any(node.parameters.get("needs_start") for node in nodes)


def test_simulated_runs_keep_to_domains_of_their_own(session, monkeypatch):
    monkeypatch.setattr("bilevel_cav.ros.session.DOMAINS", range(20, 23))
    monkeypatch.setenv("ROS_DOMAIN_ID", "21")  # the lab's, where real robots may listen
    assert {session("sim").environment["ROS_DOMAIN_ID"] for _ in range(2)} == {"20", "22"}
    with pytest.raises(InputError, match="every DDS domain"):
        session("sim")


def test_closing_leaves_only_the_run_folder(session):
    with closing(session("sim", record=False)) as run:
        assert run.bag.is_relative_to(run.folder)
        (run.out / "summary.json").touch()
    assert run.out.is_dir()
    assert not run.folder.exists()


def test_a_dead_node_is_restarted_but_not_for_ever_nor_after_bad_input(session):
    run = session("sim")
    nodes = {node.name: node for node in run.nodes}
    assert run.verdict(nodes["/simulator"], 0) == "end"
    verdicts = [run.verdict(nodes["/coordinator"], -9) for _ in range(MAX_RESTARTS)]
    assert (set(verdicts), run.failed) == ({"restart"}, False)
    assert run.verdict(nodes["/coordinator"], -9) == "fail"
    assert run.verdict(nodes["/cav1/controller"], 2) == "fail"
    assert run.verdict(nodes["/recorder"], -9) == "fail"


@pytest.mark.parametrize(("count", "parks"), [(1, True), (2, True), (5, False)])
def test_robots_park_while_the_exit_lane_holds_them(count, parks):
    queue = [{"id": n, "road": 1, "maneuver": "left"} for n in range(count)]
    assert have_room_to_park(load_scenario("lab_diagonal", {"vehicles": queue})) is parks


def test_street_traffic_drives_on():
    assert not have_room_to_park(load_scenario("paper_four_left"))
