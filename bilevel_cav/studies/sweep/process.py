"""Jobs in child processes, so that one which crashes or hangs takes nothing else with it.

A job is a pickled function of no arguments, whose result is JSON. Run as a program, this module is
the child: it reads jobs from its standard input, and answers each with a line.
"""

from __future__ import annotations

import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any, NamedTuple

from bilevel_cav.model.errors import InputError

ATTEMPTS = 2  # a child's death may have had nothing to do with its job
IDLE_TIME = 60.0  # s without a job, after which a child ends
MAX_ERROR_LENGTH = 2000
REPEATABLE = {"PYTHONHASHSEED": "0"} | {f"{x}_NUM_THREADS": "1" for x in ("OPENBLAS", "OMP", "MKL")}
CHILD = "import sys; sys.path[:] = sys.argv[1:]; from " + __name__ + " import serve; serve()"


class Answer(NamedTuple):
    result: Any = None
    error: str | None = None  # why there is no result


class Children:
    """Several threads may `call` at once. Each gets a child of its own, which later calls reuse."""

    def __init__(self) -> None:
        self._all: set[subprocess.Popen[bytes]] = set()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._lock = threading.Lock()
        self._is_closed = False

    def call(self, job: bytes, timeout: float | None) -> Answer:
        for _ in range(ATTEMPTS):
            child = self._take()
            line, is_late = _exchange(child, job, timeout)
            if line.endswith(b"\n") and not is_late:
                self._idle.append(child)
                return Answer(*json.loads(line))
            self._end(child)
            if is_late:
                return Answer(error=f"it took longer than the timeout of {timeout:g} s")
        status = child.returncode
        cause = f"exit status {status}" if status >= 0 else signal.strsignal(-status)
        return Answer(error=f"its process died: {cause}")

    def close(self) -> None:
        """End every child. The calls that are under way return or raise."""
        with self._lock:
            self._is_closed = True
            for child in self._all:
                child.kill()
            idle, self._idle = self._idle, []
        for child in idle:
            self._end(child)

    def _take(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._is_closed:
                raise InterruptedError("the sweep has ended")
            if self._idle:
                return self._idle.pop()
            child = subprocess.Popen(
                [sys.executable, "-c", CHILD, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | REPEATABLE,
                start_new_session=True,  # Ctrl-C is for its parent
            )
            self._all.add(child)
            return child

    def _end(self, child: subprocess.Popen[bytes]) -> None:
        with suppress(subprocess.TimeoutExpired):  # let it die of its own cause
            child.wait(1)
        child.kill()
        with suppress(OSError), child:  # closes its pipes, and waits
            pass
        child.wait()
        with self._lock:
            self._all.discard(child)
            dead = [each for each in self._idle if each.poll() is not None]
            self._idle = [each for each in self._idle if each not in dead]
        for each in dead:  # they have idled out together
            self._end(each)


def _exchange(
    child: subprocess.Popen[bytes], job: bytes, timeout: float | None
) -> tuple[bytes, bool]:
    """Return the child's answer, which is cut if it died, and whether it ran out of time."""
    assert child.stdin and child.stdout
    late = threading.Event()

    def give_up() -> None:
        late.set()
        child.kill()

    timer = threading.Timer(timeout or 0.0, give_up)
    if timeout:
        timer.start()
    try:
        pickle.dump(job, child.stdin)
        child.stdin.flush()
        return child.stdout.readline(), late.is_set()
    except OSError:
        return b"", late.is_set()
    finally:
        timer.cancel()


def serve() -> None:
    answers = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)  # what a job prints must not get among the answers
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read_jobs, args=(os.dup(0), jobs), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with suppress(queue.Empty):
        while True:
            print(_answer(jobs.get(timeout=IDLE_TIME)), file=answers, flush=True)
            sys.stdout.flush()
    os._exit(0)


def _read_jobs(descriptor: int, jobs: queue.SimpleQueue[bytes]) -> None:
    """Pass on each job. Once the parent is gone, end the process, even in the middle of one."""
    try:
        with os.fdopen(descriptor, "rb") as source:
            while True:
                jobs.put(pickle.load(source))
    finally:
        os._exit(0)


def _answer(job: bytes) -> str:
    try:
        return json.dumps(Answer(pickle.loads(job)()))
    except Exception as error:
        text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return json.dumps(Answer(error=text[:MAX_ERROR_LENGTH]))
