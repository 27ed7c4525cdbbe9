import numpy as np
import pytest
from scipy import stats

from bilevel_cav.model.disturbances import Fault, Network
from bilevel_cav.model.messages import Mode, Traffic
from bilevel_cav.sim.faults import Faults
from bilevel_cav.sim.radio import Radio


def deliveries(network, faults=(), names=("a",), seed=0):
    radio = Radio(network, seed, Faults(faults))
    for n in range(4000):
        for name in names:
            radio.send(n / 10, name, Traffic(1, n, n / 10, Mode.RUNNING))
    return [(time, name, message.sent) for time, name, message in radio.arrivals(1e9)]


def test_loss_delay_jitter_and_duplicates_follow_their_distributions():
    times, _, sent = zip(
        *deliveries(Network(loss=0.3, delay=0.1, jitter=0.4, duplicate=0.2)), strict=True
    )
    arrived = len(set(sent))
    assert stats.binomtest(arrived, 4000, 0.7).pvalue > 0.001
    assert stats.binomtest(len(sent) - arrived, arrived, 0.2).pvalue > 0.001
    assert stats.kstest(np.subtract(times, sent), stats.uniform(0.1, 0.4).cdf).pvalue > 0.001
    assert list(times) == sorted(times) and list(sent) != sorted(sent)


def test_what_arrives_depends_on_the_seed_and_not_on_the_order_of_sending():
    network = Network(loss=0.5, jitter=0.1)
    one, other = (sorted(deliveries(network, names=names)) for names in ("ab", "ba"))
    assert one == other != sorted(deliveries(network, names="ab", seed=1))


@pytest.mark.parametrize(("vehicle", "cut"), [("a", {"a"}), (None, {"a", "b"})])
def test_a_blackout_takes_what_is_sent_in_it_and_what_would_arrive_in_it(vehicle, cut):
    fault = Fault(kind="blackout", at=10, duration=5, vehicle=vehicle)
    heard = {(name, sent) for _, name, sent in deliveries(Network(delay=0.2), [fault], "ab")}
    lost = {(name, n / 10) for name in "ab" for n in range(4000)} - heard
    assert lost == {(name, n / 10) for name in cut for n in range(98, 150)}


def test_a_fault_after_entry_waits_for_it():
    faults = Faults([Fault(kind="stall", after_entry=2, duration=3, vehicle="a")])
    assert not faults.active("stall", "a", 12.5)
    faults.enter("a", 10.0)
    assert [bool(faults.active("stall", "a", t)) for t in (11.9, 12, 14.9, 15)] == [0, 1, 1, 0]
    assert not faults.active("stall", "b", 13)
