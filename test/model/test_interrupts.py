"""Ctrl-C where Python would lose it, or where it would leave a process behind."""

import ctypes
import signal
import sys
import threading

import pytest

from bilevel_cav.model.interrupts import clean_interrupts, exit_status, interrupts_deferred


@pytest.fixture(autouse=True)
def ctrl_c_raises(monkeypatch):
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)  # which is then restored
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_one_that_a_compilers_callback_swallows_comes_again():
    callback = ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt), clean_interrupts():
        callback()
        for _ in range(6000):
            threading.Event().wait(0.01)


def test_a_deferred_one_comes_after_the_block():
    done = []
    with pytest.raises(KeyboardInterrupt), interrupts_deferred():
        signal.raise_signal(signal.SIGINT)
        done.append(True)
    assert done


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_one_that_a_compiled_function_wraps_in_another_error_is_an_interrupt(number):
    with pytest.raises(KeyboardInterrupt) as caught, clean_interrupts():
        try:
            signal.raise_signal(number)
        except KeyboardInterrupt:
            raise SystemError("a kernel returned a result with an exception set") from None
    assert exit_status(caught.value) == 128 + number
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    with pytest.raises(SystemError), clean_interrupts():
        raise SystemError
