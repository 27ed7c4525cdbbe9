"""Signals that end a node. They are noted when they come, and acted on where it is safe."""

from __future__ import annotations

import signal

ENDINGS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_noted: list[int] = []


class Signalled(BaseException):
    """Ends a node between two of its cycles, or while it waits."""


def note_endings() -> None:
    for number in ENDINGS:
        signal.signal(number, lambda number, _: _noted.append(number))


def ignore_endings() -> None:
    for number in ENDINGS:
        signal.signal(number, signal.SIG_IGN)


def end_if_signalled() -> None:
    if _noted:
        raise Signalled
