"""Sweeps on this machine, and on a real Dask cluster."""

import json
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import own_code
from support.runs import rows_of

import bilevel_cav as cav
from bilevel_cav.cli.main import main
from bilevel_cav.cli.sweep import parse_vary
from bilevel_cav.studies.sweep.code import fingerprint

TIMEOUT = 240  # s
SHORT = ["street_2400", "--run", "schedule", "--set", "traffic.duration=15"]
STUDY = [*SHORT, "--vary", "policy=fcfs,my_code:Shuffled", "--vary", "traffic.rate=2400,4800"]
TABLES = ("runs.csv", "summary.csv", "differences.csv")


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    own_code.in_folder(tmp_path, monkeypatch)
    monkeypatch.setenv("GATE", str(tmp_path / "gate"))


def sweep(*arguments, out="out"):
    return main(["sweep", *map(str, arguments), "--out", out])


def tables(folder):
    return [Path(folder, name).read_bytes() for name in TABLES]


def until(condition):
    deadline = time.monotonic() + TIMEOUT
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def started(stack, *arguments, **options):
    process = stack.enter_context(subprocess.Popen([sys.executable, "-m", *arguments], **options))
    stack.callback(process.kill)
    return process


def is_running(process_id):
    try:
        return Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def gated_runs():
    return [int(path.suffix[1:]) for path in Path().glob("begun.*")]


def journal_lines(out="out"):
    path = Path(out, "results.jsonl")
    return path.read_bytes().splitlines() if path.exists() else []


def test_the_tables_are_single_runs_and_scipy_s_statistics():
    assert sweep(*STUDY, "--seeds", 4) == 0
    runs = rows_of(Path("out/runs.csv"))
    assert len(runs) == 16
    alone = cav.schedule(
        "street_2400", {"traffic.duration": 15, "traffic.rate": 4800, "seed": 2}, policy="fcfs"
    )
    assert (runs[6]["policy"], runs[6]["traffic.rate"], runs[6]["seed"]) == ("fcfs", "4800", "2")
    for key in ("vehicles", "mean_delay", "throughput", "min_pet"):
        assert float(runs[6][key]) == getattr(alone, key)
    assert [row["vehicles"] for row in runs[:8]] == [row["vehicles"] for row in runs[8:]]

    delays = np.reshape([float(row["mean_delay"]) for row in runs], (4, 4))
    for row, sample in zip(rows_of(Path("out/summary.csv")), delays, strict=True):
        expected = stats.t.interval(0.95, 3, sample.mean(), stats.sem(sample))
        assert [float(row[f"mean_delay_{end}"]) for end in ("low", "high")] == pytest.approx(
            expected, abs=1e-5
        )
    _, row = (row for row in rows_of(Path("out/differences.csv")) if row["figure"] == "mean_delay")
    assert (row["policy"], row["baseline"], row["traffic.rate"]) == (
        "my_code:Shuffled",
        "fcfs",
        "4800",
    )
    change = delays[3] - delays[1]
    expected = stats.t.interval(0.95, 3, change.mean(), stats.sem(change))
    assert [float(row[f"difference_{end}"]) for end in ("low", "high")] == pytest.approx(
        expected, abs=1e-5
    )
    assert float(row["percent"]) == pytest.approx(100 * change.mean() / delays[1].mean(), abs=1e-3)

    pdf = Path("out/mean_delay.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf
    assert "my_code:Shuffled" in Path("out/mean_delay.svg").read_text()
    assert "--vary traffic.rate=2400,4800 --seeds 4" in Path("out/report.html").read_text()


def test_a_run_that_crashes_is_a_row_that_says_so(capsys):
    policies = "policy=fcfs,my_code:Raises,my_code:Dies,my_code:Reckless"
    assert sweep("lab_one_by_one", "--run", "schedule", "--vary", policies, "--seeds", 1) == 1
    sound, raises, dies, reckless = rows_of(Path("out/runs.csv"))
    statuses = [row["status"] for row in (sound, raises, dies, reckless)]
    assert statuses == ["ok", "crashed", "crashed", "failed"]
    assert "ZeroDivisionError" in raises["error"] and "died" in dies["error"]
    assert "touches" in reckless["finding"] and raises["mean_delay"] == ""
    assert "1 had a collision or an unfinished vehicle and 2 crashed" in capsys.readouterr().out


def test_a_run_that_hangs_is_ended_at_the_timeout():
    found = cav.sweep("lab_diagonal", {"policy": "my_code:Hangs"}, 1, run="schedule", timeout=0.5)
    assert "timeout of 0.5 s" in found.runs[0]["error"] and not found.ok


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_it_resumes_after_any_interruption(number):
    study = [*SHORT, "--vary", "policy=fcfs,my_code:Gated", "--seeds", "2", "--workers", "1"]
    Path("gate").touch()
    with ExitStack() as stack:
        process = started(stack, "bilevel_cav", "sweep", *study, "--out", "out")
        (worker,) = until(gated_runs)
        until(lambda: len(journal_lines()) == 2)
        assert sweep(*study) == 2  # one at a time in a folder
        process.send_signal(number)
        process.wait(TIMEOUT)
    until(lambda: not is_running(worker))
    if number == signal.SIGTERM:
        assert [row["status"] for row in rows_of(Path("out/runs.csv"))] == ["ok", *["missing"] * 3]
    with Path("out/results.jsonl").open("ab") as journal:
        journal.write(b'{"key":"cut sh')
    Path("gate").unlink()
    assert sweep(*study) == 0
    assert len(journal_lines()) == 1 + 4
    assert sweep(*study[:-1], 2, out="whole") == 0
    assert tables("out") == tables("whole")


def test_a_folder_takes_more_runs_but_never_another_sweep_unasked(capsys):
    study = [*SHORT, "--policy", "my_code:InTurn", "--workers", 1]
    assert sweep(*study, "--seeds", 1) == 0
    assert sweep(*study, "--seeds", 2) == 0
    assert len(journal_lines()) == 1 + 2
    before = Path("out/runs.csv").read_bytes()
    assert sweep(*study, "--seeds", 2, "--set", "spacing=tight") == 2
    Path("my_code.py").write_text(own_code.SOURCE.replace("return queues", "return queues[::-1]"))
    del sys.modules["my_code"]
    assert sweep(*study, "--seeds", 2) == 2
    assert "holds runs that are not in this sweep" in capsys.readouterr().err
    assert Path("out/runs.csv").read_bytes() == before
    assert sweep(*study, "--seeds", 1, "--overwrite") == 0
    assert len(rows_of(Path("out/runs.csv"))) == 1


def test_an_overwriting_sweep_that_is_killed_leaves_the_earlier_one_whole():
    earlier = [*SHORT, "--vary", "policy=fcfs,cs", "--seeds", "2", "--plot", "max_delay"]
    assert sweep(*earlier) == 0
    before = tables("out"), journal_lines()
    Path("gate").touch()
    with ExitStack() as stack:
        other = [*SHORT, "--policy", "my_code:Gated", "--overwrite", "--out", "out"]
        started(stack, "bilevel_cav", "sweep", *other)
        until(gated_runs)
    until(lambda: not any(map(is_running, gated_runs())))
    assert (tables("out"), journal_lines()) == before

    figure = Path("out/max_delay.svg").read_bytes()
    assert sweep(*earlier[:-3], 3) == 0  # with more seeds, and the figure is not asked for again
    assert Path("out/max_delay.svg").read_bytes() != figure


def test_a_mapping_s_types_follow_a_varied_default():
    scenario = {"preset": "lab", "vehicle_types": {"van": {"width": 0.25}}}
    scenario["vehicles"] = [{"id": "a", "road": 1, "maneuver": "straight", "type": "van"}]
    vary = {"vehicle_types.default.max_speed": [0.2, 0.5]}
    slow, fast = cav.sweep(scenario, vary, 1, run="schedule", workers=1).runs
    assert slow["passing_time"] > 1.5 * fast["passing_time"]


def test_a_program_with_no_main_guard_sweeps_its_own_classes_and_resumes():
    program = """
import bilevel_cav as cav
from my_code import InTurn

class Backward(InTurn):
    def order(self, queues):
        print("a policy may print")
        return queues[::-1]

policies = {"$\\\\bad{ <i>": Backward(), "=1+1": lambda: Backward(), "ours": "search"}
found = cav.sweep("lab_diagonal", {"policy": policies}, [7], changes={"time_limit": 1}, out="out")
print(found.verdict, [row["policy"] for row in found.summary])
"""
    Path("study.py").write_text(program)
    for _ in range(2):
        result = subprocess.run([sys.executable, "study.py"], capture_output=True, text=True)
        assert "3 had a collision or an unfinished vehicle" in result.stdout, result.stderr
        assert len(journal_lines()) == 1 + 3
    assert rows_of(Path("out/runs.csv"))[1]["policy"] == "'=1+1"
    assert "bad{ &lt;i&gt;" in Path("out/report.html").read_text()


def test_a_fingerprint_tells_apart_what_would_give_other_results():
    def policy(weight):
        class Weighted:
            def place(self, round_):
                return weight

        return Weighted

    first, second = policy(1)(), policy(1)()
    assert fingerprint(first) == fingerprint(second) != fingerprint(policy(2)())
    second.table = np.arange(3)
    second.itself = second
    assert fingerprint(first) != fingerprint(second)


def test_values_are_read_as_in_a_scenario():
    vary = parse_vary(["intersection.bearings=[0,2,4], [0,2,4.5]", "name=010,'a,b'", "name=x"])
    assert list(vary["intersection.bearings"].values()) == [[0, 2, 4], [0, 2, 4.5]]
    assert list(vary["name"]) == ["010", "a,b", "x"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--vary policy=fcfs,serch", "with policy=serch: .*did you mean search"),
        ("--vary trafic.rate=1,2", "did you mean traffic"),
        ("--vary policy", "write KEY=A,B"),
        ("--vary policy=cs,cs", "given twice"),
        ("--vary policy=cs,fcfs --policy paper", "both set and varied"),
        ("--vary seed=1,2", "give --seeds"),
        ("--run schedule --vary network.loss=0,0.1", "plays no part in a schedule"),
        ("--seeds 0", "make it 1 to"),
        ("--seeds 600000 --vary policy=cs,fcfs", "exceed the limits"),
        ("--workers 0", "make it 1 to"),
        ("--workers 2 --scheduler 127.0.0.1:1", "drop either"),
        ("--plot mean_dalay", "did you mean mean_delay"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_runs(arguments, expected, capsys):
    assert sweep("street_2400", *arguments.split()) == 2
    assert re.search(expected, capsys.readouterr().err)
    assert not Path("out").exists()


def test_sumo_s_controls_are_swept_on_the_same_arrivals():
    pytest.importorskip("libsumo")
    vary = {"control": ["all_way_stop", "bilevel"]}
    short = {"traffic.duration": 6, "intersection": {"arm_length": 50, "buffer_length": 40}}
    theirs, ours = cav.sweep("street_2400", vary, 2, changes=short, run="sumo").summary
    assert theirs["vehicles"] == ours["completed"] > 0
    assert ours["mean_delay"] < theirs["mean_delay"]


def test_a_dask_cluster_gives_the_same_tables_though_a_worker_is_killed(tmp_path, capsys):
    pytest.importorskip("distributed")
    study = [*STUDY, "--vary", "policy=my_code:Gated", "--seeds", "2"]
    assert sweep(*study, "--workers", 1, out="here") == 0
    for path in Path().glob("begun.*"):
        path.unlink()
    Path("gate").touch()
    elsewhere = tmp_path / "elsewhere"  # where the user's module cannot be imported
    elsewhere.mkdir()
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        about = elsewhere / "scheduler.json"
        options = ["--port", "0", "--scheduler-file", about]
        scheduler = started(stack, "dask", "scheduler", *loopback, *options, cwd=elsewhere)
        until(lambda: about.exists() and about.read_text().rstrip().endswith("}"))
        address = json.loads(about.read_text())["address"]
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", elsewhere]
        workers = [
            started(stack, "dask", "worker", address, *loopback, *options, cwd=elsewhere)
            for _ in range(2)
        ]
        remote = ["bilevel_cav", "sweep", *study, "--scheduler", address]
        client = started(stack, *remote, "--out", "there")
        run, *_ = until(gated_runs)
        parent = int(Path(f"/proc/{run}/stat").read_text().rpartition(")")[2].split()[1])
        (victim,) = (worker for worker in workers if worker.pid == parent)
        victim.kill()
        until(lambda: not is_running(run))
        Path("gate").unlink()
        assert client.wait(TIMEOUT) == 0
        assert tables("there") == tables("here")

        for path in Path().glob("begun.*"):
            path.unlink()
        Path("gate").touch()
        client = started(stack, *remote, "--out", "cut", stderr=subprocess.PIPE, text=True)
        until(gated_runs)
        scheduler.kill()
        assert "the same command resumes" in client.communicate(timeout=TIMEOUT)[1]
        assert client.returncode == 2
    Path("gate").unlink()
    assert sweep(*study, out="cut") == 0
    assert tables("cut") == tables("here")
