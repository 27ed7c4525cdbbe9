"""Parameters apply, with the scenario's own descriptions and ranges, or the node refuses to run."""

import subprocess
from dataclasses import replace

import pytest
from support.ros import TIMEOUT, Bench, lab

# isort: split
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters

from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.ros.runner import command_line

pytestmark = pytest.mark.ros
PLANNER, WATCHDOG = "/cav1/local_planner", "/cav1/watchdog"


@pytest.fixture
def bench(tmp_path):
    with Bench(lab(("cav1", 1, "left")), tmp_path) as bench:
        yield bench


def tuned(node, **changes):
    return replace(node, parameters={**node.parameters, **changes})


def test_a_namespaced_planner_takes_and_describes_them(bench):
    def ask(service, kind, **request):
        return bench.probe.call(f"{PLANNER}/{service}_parameters", kind, kind.Request(**request))

    bench.start(tuned(bench.nodes[PLANNER], sensing={"timeout": 2}))  # an integer for a float
    names = set(ask("list", ListParameters).result.names)
    names -= {"use_sim_time", "start_type_description_service"}
    assert names > {"robot", "planning.clearance", *(f"sensing.{k}" for k in Sensing.model_fields)}
    described = {d.name: d for d in ask("describe", DescribeParameters, names=[*names]).descriptors}
    assert [name for name in names if not described[name].description] == []
    [span] = described["sensing.timeout"].floating_point_range
    assert (span.from_value, span.to_value) == (0.15, 60)
    assert ask("get", GetParameters, names=["sensing.timeout"]).values[0].double_value == 2.0


def test_a_bad_one_is_named(bench, capfd):
    process = bench.start(tuned(bench.nodes[WATCHDOG], timeout=99.0, comand_type="Twist"))
    assert bench.until_ended(process) == 2
    said = capfd.readouterr().err
    assert all(word in said for word in ("timeout", "command_type")), said


def test_a_file_that_ros_would_ignore_is_refused(bench, tmp_path):
    (path := tmp_path / "mine.yaml").write_text("watchdog: {ros__parameters: {timeout: 1.0}}")
    command = [*command_line(bench.session, bench.nodes[WATCHDOG]), "--params-file", str(path)]
    result = subprocess.run(
        command, env=bench.environment, capture_output=True, text=True, timeout=TIMEOUT
    )
    assert result.returncode == 2
    assert "/**/watchdog" in result.stderr
