import signal
import subprocess
import sys

import pytest
import yaml
from mcap.exceptions import EndOfFile
from mcap.records import Message
from mcap.stream_reader import StreamReader
from rosbags.highlevel import AnyReader
from support.messages import EXAMPLES, assert_same

from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario_file import load_scenario, make_scenario
from bilevel_cav.transport import conversions
from bilevel_cav.transport.bag.writer import FLUSH_PERIOD, BagWriter


def test_rosbags_reads_it_by_the_definitions_inside(tmp_path):
    scenario = load_scenario("lab_diagonal")
    with BagWriter(tmp_path / "bag", scenario) as bag:
        for n, value in enumerate(EXAMPLES, 1):
            bag.write(f"/topic{n}", n / 20, value)

    with AnyReader([tmp_path / "bag"]) as reader:
        read = [
            (c, t, conversions.decode(reader.deserialize(data, c.msgtype)))
            for c, t, data in reader.messages()
        ]
        assert reader.message_count == len(read) == len(EXAMPLES) + 1
    (connection, _, info), *rest = read
    assert connection.topic == topics.RUN_INFO
    assert connection.ext.offered_qos_profiles[0].durability.name == "TRANSIENT_LOCAL"
    assert (info.format_version, info.started, info.origin) == (1, True, 0)
    assert make_scenario(yaml.safe_load(info.scenario)).trips == scenario.trips
    for n, ((connection, time, found), value) in enumerate(zip(rest, EXAMPLES, strict=True), 1):
        assert (connection.topic, time) == (f"/topic{n}", n * 50_000_000)
        assert_same(found, value)


def test_an_earlier_recording_is_never_overwritten(tmp_path):
    BagWriter(tmp_path / "bag", None).close()
    with pytest.raises(InputError, match="earlier recording"):
        BagWriter(tmp_path / "bag", None)


KILLED = """
import os, pathlib, signal, sys, time
from bilevel_cav.transport.bag.writer import BagWriter
from bilevel_cav.model.messages import Timing
bag = BagWriter(pathlib.Path(sys.argv[1]), None, time.monotonic)
bag.write("/timing", 0.0, Timing("a", 0.0))
start = time.monotonic()
while (now := time.monotonic() - start) < 1.4:
    print(now, flush=True)
    bag.write("/timing", now, Timing("a", 0.0))
    time.sleep(0.02)
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_killed_writer_loses_under_a_second(tmp_path):
    run = subprocess.run([sys.executable, "-c", KILLED, tmp_path / "bag"], capture_output=True)
    assert run.returncode == -signal.SIGKILL, run.stderr
    kept = []
    with pytest.raises(EndOfFile), (tmp_path / "bag" / "bag_0.mcap").open("rb") as file:
        for record in StreamReader(file).records:
            if isinstance(record, Message):
                kept.append(record.log_time / 1e9)
    assert float(run.stdout.split()[-1]) - kept[-1] < 2 * FLUSH_PERIOD <= 1
