"""Ctrl-C in a launching process, where it may land in numba's compiler or between two nodes."""

from __future__ import annotations

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bilevel_cav.ros.shutdown import SHUTDOWN_SIGNALS

REPEAT_DELAY = 0.05  # s


@contextmanager
def clean_interrupts() -> Iterator[None]:
    """Repeat a Ctrl-C that a callback swallows, and hide the half-made objects that one leaves."""
    usual = sys.unraisablehook

    def repeat(event: Any) -> None:
        if isinstance(event.exc_value, KeyboardInterrupt):
            threading.Timer(REPEAT_DELAY, _thread.interrupt_main).start()
        else:
            usual(event)

    sys.unraisablehook = repeat
    try:
        yield
    except KeyboardInterrupt:
        sys.unraisablehook = lambda _: None
        raise
    finally:
        if sys.unraisablehook is repeat:
            sys.unraisablehook = usual


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Let a block finish, and only then act on a signal that came during it."""
    received: list[int] = []
    handlers = {n: each for n in SHUTDOWN_SIGNALS if callable(each := signal.getsignal(n))}
    for number in handlers:
        signal.signal(number, lambda number, _: received.append(number))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for caught in received[:1]:
            signal.raise_signal(caught)
