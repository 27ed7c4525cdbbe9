import dataclasses
import math

import numpy as np
import pytest
from support.messages import EXAMPLES, INTENT, assert_same

from bilevel_cav.model.messages import Command, Grant, Mode, Phase, Stage, Traffic
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.transport import conversions
from bilevel_cav.transport.typestore import blank, serialize, typestore


def received(value):
    return typestore().deserialize_cdr(serialize(value), conversions.type_name(type(value)))


@pytest.mark.parametrize("value", EXAMPLES, ids=lambda value: type(value).__name__)
def test_a_message_survives_serialization(value):
    assert_same(conversions.decode(received(value)), value)


@pytest.mark.parametrize("name", conversions.OWN_TYPES)
def test_each_definition_has_the_fields_of_its_dataclass(name):
    defined = {field for field, _ in typestore().fielddefs[name][1]}
    assert defined == {field.name for field in dataclasses.fields(conversions.OWN_TYPES[name])}


def test_the_vehicle_type_has_the_fields_of_its_model():
    defined = [field for field, _ in typestore().fielddefs["bilevel_cav/msg/VehicleType"][1]]
    assert defined == list(VehicleType.model_fields)


@pytest.mark.parametrize(
    ("name", "states"),
    [("VehicleIntent", [*Phase, *Stage]), ("FeasibleTunnel", Grant), ("Traffic", Mode)],
)
def test_each_state_is_a_named_constant(name, states):
    constants = typestore().fielddefs[f"bilevel_cav/msg/{name}"][0]
    assert {key: value for key, _, value in constants} == {s.name: s.value for s in states}


def test_a_command_is_a_speed_and_a_yaw_rate():
    twist = received(Command(0.4, 0.5))
    assert (twist.linear.x, twist.angular.z) == pytest.approx((0.4, 0.2))
    assert conversions.decode(received(Command(0.0, 0.5))).curvature == 0


@pytest.mark.parametrize(
    ("field", "value"), [("phase", 9), ("crossing", np.zeros(7)), ("standing", np.zeros(1))]
)
def test_a_malformed_field_is_named(field, value):
    message = conversions.encode(INTENT, blank)
    setattr(message, field, value)
    with pytest.raises(conversions.MalformedMessage, match=f"VehicleIntent.{field}"):
        conversions.decode(message)


def test_traffic_needs_a_row_for_each_id():
    with pytest.raises(conversions.MalformedMessage, match="one row for each id"):
        conversions.decode(received(Traffic(1, 1, 0.0, Mode.RUNNING, ["a", "b"], np.zeros((1, 7)))))


def test_an_absurd_vehicle_reaches_the_coordinator_which_can_then_give_a_reason():
    message = conversions.encode(INTENT, blank)
    message.vehicle.length = math.inf
    assert conversions.decode(message).vehicle.length == math.inf


def test_wall_time_keeps_its_microseconds():
    assert conversions.nanoseconds(1_800_000_000.25) == 1_800_000_000_250_000_000
    assert conversions.nanoseconds(0.15000000000000002) == 150_000_000
