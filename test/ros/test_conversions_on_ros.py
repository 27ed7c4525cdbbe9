"""rclpy and rosbags each read what the other wrote."""

import dataclasses
import itertools
from contextlib import ExitStack

import numpy as np
import pytest
from support.messages import EXAMPLES, assert_same
from support.ros import Probe

# isort: split
from rclpy.serialization import deserialize_message

from bilevel_cav.model.readings import Cloud, Odometry, Scan
from bilevel_cav.ros.pubsub import latched_qos, new_message, ros_class
from bilevel_cav.ros.session import private_domain
from bilevel_cav.transport import conversions, decode, typestore

pytestmark = pytest.mark.ros
READINGS = [
    (Odometry(1.5, 1, -2, 2.5, 0.4, 0.1, -0.3, 0.01, 0.2), decode.odometry),
    (Scan(1.5, 3.0, -0.5, 0.125, 6.0, np.array([1.5, np.inf, 0.0])), decode.scan),
    (Cloud(1.5, np.array([[1.0, 2, 3], [4, 5, 6]])), decode.cloud),
]


@pytest.fixture(scope="module")
def exchange():
    """The bytes come from DDS, as a recorder's do: rclpy's `serialize_message` pads them."""

    def exchange(value):
        name, heard = conversions.type_name(type(value)), []
        topic, kind = f"/topic{next(numbers)}", ros_class(name)
        probe.node.create_subscription(kind, topic, heard.append, latched_qos(1), raw=True)
        probe.node.create_publisher(kind, topic, latched_qos(1)).publish(
            conversions.encode(value, new_message, "/cav1/topic")
        )
        yield typestore.typestore().deserialize_cdr(probe.until(lambda: heard)[0], name)
        yield deserialize_message(typestore.serialize(value, "/cav1/topic"), kind)

    with ExitStack() as stack:
        probe, numbers = Probe(stack, private_domain(stack)), itertools.count()
        yield exchange


@pytest.mark.parametrize("value", EXAMPLES, ids=lambda value: type(value).__name__)
def test_messages(exchange, value):
    for message in exchange(value):
        assert_same(conversions.decode(message), value)


@pytest.mark.parametrize(("reading", "read"), READINGS)
def test_readings(exchange, reading, read):
    for message in exchange(reading):
        assert message.header.frame_id.startswith("cav1/")
        found = dataclasses.astuple(read(message))
        for part, expected in zip(found, dataclasses.astuple(reading), strict=True):
            assert part == pytest.approx(expected)
