"""One launch of mock robots, worked from the operator's page in Chromium."""

import csv
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest
from support.browser import Tab
from support.ros import TIMEOUT, Probe, tracks_of

from bilevel_cav.ros.pubsub import new_message
from bilevel_cav.ros.session import private_domain

pytestmark = pytest.mark.ros
MARKUP = "<img src=x onerror=alert(1)>"
QUICK = {"reference_speed": 0.4, "vehicle_types": {"default": {"max_speed": 0.6}}}
VEHICLES = [
    {"id": "cav1", "road": 1, "maneuver": "right"},
    {"id": MARKUP, "road": 3, "maneuver": "right"},
]


def test_three_trials_from_the_page_with_the_robots_going_home_between_them(tmp_path):
    out = tmp_path / "day"
    (fleet := tmp_path / "fleet.yaml").write_text(json.dumps({"robots": {"cav1": {}, MARKUP: {}}}))
    changes = [
        f"--set={key}={json.dumps(v)}" for key, v in (QUICK | {"vehicles": VEHICLES}).items()
    ]
    command = [sys.executable, "-m", "bilevel_cav", "up", "lab_small", *changes, "--out", out]
    command += ["--backend", "hardware", "--role", "all", "--mock", "--fleet", fleet, "--page", "0"]
    with ExitStack() as stack:
        domain = private_domain(stack)
        log = stack.enter_context((tmp_path / "log").open("w"))
        up = subprocess.Popen(command, env=os.environ | domain, stdout=log, stderr=log)
        stack.enter_context(up)
        stack.callback(up.terminate)
        probe = Probe(stack, domain)
        battery = new_message("sensor_msgs/msg/BatteryState")
        battery.percentage, battery.voltage = 0.87, 12.1
        probe.repeat("/mock/cav1/battery_state", "sensor_msgs/msg/BatteryState", lambda: battery, 1)

        def printed():
            return (tmp_path / "log").read_text()

        def until(condition):
            def still_up():
                assert up.poll() is None, printed()[-3000:]

            return probe.until(condition, still_up)

        address = until(lambda: re.search(r"http://127.0.0.1:\d+/\S+", printed())).group()
        tab = stack.enter_context(Tab(address, tmp_path))

        def states():
            return tab.value(
                "[...document.querySelectorAll('.robot.good .state')].map((e) => e.textContent)"
            )

        def order(name):
            tab.click(name)
            until(lambda: "sent" not in tab.text("#answer"))
            return tab.text("#answer")

        def until_all_wait():
            until(lambda: states() == ["waits for start"] * 2)
            until(lambda: tab.text("#mode") == "Waiting for start")

        until_all_wait()
        assert tab.text(".robot:nth-child(2) .id") == MARKUP and not tab.value(
            "document.images.length"
        )
        until(lambda: tab.text(".robot .battery") == "87%, 12.1 V")
        until(lambda: tab.text(".robot .sensors") == "sound")

        tab.value("document.getElementById('start').focus()")
        tab.press(" ")
        until(lambda: tab.text("#mode") == "Emergency stop")
        assert "resume first" in order("start")
        order("resume")

        for trial in (1, 2, 3):
            until_all_wait()
            if trial == 3:
                tab.value("document.getElementById('maneuver').value = 'straight'")
                assert "cav1 goes straight from road 1" in order("assign")
                until(lambda: tab.text(".robot .task") == "straight from road 1")
                until_all_wait()
            assert order("start").startswith("start: started")
            until(lambda trial=trial: tab.text("#trials a") == f"Trial {trial}")
            if trial < 3:
                assert "back to its mark" in order("home")

        tab.resize(380, 800)
        assert tab.value("document.documentElement.scrollWidth") <= 380
        up.send_signal(signal.SIGTERM)
        assert up.wait(TIMEOUT) == 0, printed()[-3000:]
        probe.until(lambda: "old" in tab.text("#mode"))
        assert tab.value("document.getElementById('start').disabled") and tab.errors == []

    trials = json.loads((out / "trials.json").read_text())["trials"]
    assert [trial["report"] for trial in trials] == [
        f"{folder}report.html" for folder in ("", "trial_2/", "trial_3/")
    ]
    for trial, maneuver in zip(trials, ("right", "right", "straight"), strict=True):
        folder = (out / trial["report"]).parent
        assert (trial["ok"], trial["tunnel_violations"]) == (True, 0)
        assert trial["report"] in (out / "index.html").read_text()
        with (folder / "vehicles.csv").open() as file:
            assert next(csv.DictReader(file))["maneuver"] == maneuver
        first, *_, last = tracks_of(folder)["cav1"]
        assert first[0] < 1 and first[1:3] == pytest.approx((0.2, -1.8), abs=0.06)
        assert last[1:3] == pytest.approx(
            (1.8, -0.2) if maneuver == "right" else (0.2, 1.8), abs=0.12
        )
