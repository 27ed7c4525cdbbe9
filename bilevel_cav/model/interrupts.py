"""Ctrl-C, SIGTERM and SIGHUP, which may land in numba's compiler or between two steps."""

from __future__ import annotations

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Windows, where the commands that need no ROS still run, has no SIGHUP.
SHUTDOWN_SIGNALS = signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)
REPEAT_DELAY = 0.05  # s
_received: list[int] = []  # since the outermost `clean_interrupts` began


class Interrupted(KeyboardInterrupt):
    """A signal that asks the program to end."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.number = number


def exit_status(interrupt: KeyboardInterrupt) -> int:
    """Return what a shell reports for a program that the signal has ended."""
    return 128 + int(getattr(interrupt, "number", signal.SIGINT))


@contextmanager
def clean_interrupts() -> Iterator[None]:
    """Make each of the signals a `KeyboardInterrupt`, unless the program has its own plan for it.

    numba wraps one in errors of its own, and a callback swallows it. Both are undone here.
    """
    usual_hook = sys.unraisablehook
    defaults = (signal.SIG_DFL, signal.default_int_handler)
    replaced = {n: each for n, each in _handlers().items() if each in defaults}
    earlier = len(_received)

    def repeat(event: Any) -> None:
        if isinstance(event.exc_value, KeyboardInterrupt):
            number = getattr(event.exc_value, "number", signal.SIGINT)
            threading.Timer(REPEAT_DELAY, _thread.interrupt_main, [number]).start()
        elif len(_received) == earlier:  # after a signal, it is from a half-made object
            usual_hook(event)

    sys.unraisablehook = repeat
    for number in replaced:
        signal.signal(number, _interrupt)
    try:
        yield
    except Exception:
        if len(_received) > earlier:
            raise Interrupted(_received[earlier]) from None
        raise
    finally:
        for number, handler in replaced.items():
            signal.signal(number, handler)
        if len(_received) == earlier:
            sys.unraisablehook = usual_hook
        if replaced:
            _received.clear()


@contextmanager
def signals_passed_on() -> Iterator[None]:
    """For a library call: it tidies up after SIGTERM or SIGHUP, which then ends the program."""
    usual_hook = sys.unraisablehook
    try:
        with clean_interrupts():
            yield
    except Interrupted as interrupt:
        if interrupt.number != signal.SIGINT:
            signal.raise_signal(interrupt.number)
        raise KeyboardInterrupt from None  # Python ends by SIGINT only for this very class
    finally:
        sys.unraisablehook = usual_hook


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Let a block finish, and only then act on a signal that came during it."""
    received: list[int] = []
    handlers = {n: each for n, each in _handlers().items() if callable(each)}
    for number in handlers:
        signal.signal(number, lambda number, _: received.append(number))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for caught in received[:1]:
            signal.raise_signal(caught)


def _interrupt(number: int, _: object) -> None:
    _received.append(number)
    raise Interrupted(number)


def _handlers() -> dict[int, Any]:
    """Return the handler of each signal, if this is the thread that may change them."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    return {number: signal.getsignal(number) for number in SHUTDOWN_SIGNALS}
