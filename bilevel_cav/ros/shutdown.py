"""What ends a node: a signal, or its launcher's death. Both are acted on where that is safe."""

from __future__ import annotations

import os
import signal

from bilevel_cav.model.interrupts import SHUTDOWN_SIGNALS

LAUNCHER = "BILEVEL_CAV_LAUNCHER"  # in a node's environment: the process id of its launch
EXIT_DEADLINE = 10  # s from the order to end until the process is killed, wherever it hangs
_received: list[int] = []
_first_parent = os.getppid()


class ShutdownRequested(BaseException):
    """Ends a node between two of its cycles, or while it waits."""


def defer_shutdown_signals() -> None:
    def record(number: int, _: object) -> None:
        _received.append(number)
        set_exit_deadline()

    for number in SHUTDOWN_SIGNALS:
        signal.signal(number, record)


def ignore_shutdown_signals() -> None:
    for number in SHUTDOWN_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def set_exit_deadline() -> None:
    """Have the kernel end this process soon. That works inside DDS too, where Python cannot."""
    left, _ = signal.getitimer(signal.ITIMER_REAL)
    if not left:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_REAL, EXIT_DEADLINE)


def raise_if_shutdown_requested() -> None:
    if _received or _launcher_is_gone():
        raise ShutdownRequested


def _launcher_is_gone() -> bool:
    launcher = os.environ.get(LAUNCHER, "")
    if not launcher.isdigit():
        return False  # it was started by hand
    try:
        os.kill(int(launcher), 0)  # only asks whether it exists
    except OSError:
        return True
    return os.getppid() != _first_parent  # a dead launcher exists until it is waited for
