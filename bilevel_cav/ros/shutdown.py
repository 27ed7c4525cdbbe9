"""Signals that end a node. They are recorded when they come, and acted on where it is safe."""

from __future__ import annotations

import signal

SHUTDOWN_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_received: list[int] = []


class ShutdownRequested(BaseException):
    """Ends a node between two of its cycles, or while it waits."""


def defer_shutdown_signals() -> None:
    for number in SHUTDOWN_SIGNALS:
        signal.signal(number, lambda number, _: _received.append(number))


def ignore_shutdown_signals() -> None:
    for number in SHUTDOWN_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def raise_if_shutdown_requested() -> None:
    if _received:
        raise ShutdownRequested
