"""Gazebo's topics and services, reached through a process that runs `relay.py`."""

from __future__ import annotations

import pickle
import subprocess
import threading
from collections.abc import Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, cast

from bilevel_cav.ros.gazebo import relay
from bilevel_cav.ros.shutdown import raise_if_shutdown_requested

POLL_PERIOD = 0.05  # s of wall time; the longest that a wait overlooks a signal


class Relay:
    """One node on Gazebo's transport. `python` is an interpreter that has Gazebo's bindings."""

    def __init__(self, python: str) -> None:
        self._process = subprocess.Popen(
            [python, relay.__file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._input = cast(IO[bytes], self._process.stdin)
        self._results = SimpleQueue[Any]()
        self._messages = SimpleQueue[tuple[str, Any]]()
        threading.Thread(target=self._read, daemon=True).start()

    def tell(self, method: str, *arguments: Any) -> None:
        """Call a method of `relay.Transport` that returns nothing."""
        with suppress(BrokenPipeError):  # the next wait reports it
            pickle.dump((method, arguments), self._input, relay.PROTOCOL)
            self._input.flush()

    def ask(self, method: str, *arguments: Any) -> Any:
        """Call a method of `relay.Transport`, and return its result."""
        self.tell(method, *arguments)
        while True:
            self._check()
            with suppress(Empty):
                return self._results.get(timeout=POLL_PERIOD)

    def take(self, wait: bool = False) -> Iterator[tuple[str, Any]]:
        """Yield each topic and message that has come. With `wait`, block briefly for the first."""
        self._check()
        with suppress(Empty):
            if wait:
                yield self._messages.get(timeout=POLL_PERIOD)
            for _ in range(self._messages.qsize()):
                yield self._messages.get_nowait()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(BrokenPipeError):
            self._input.close()

    def _check(self) -> None:
        raise_if_shutdown_requested()
        if (status := self._process.poll()) is not None:
            raise ConnectionError(f"the relay to Gazebo's transport ended with status {status}")

    def _read(self) -> None:
        with cast(IO[bytes], self._process.stdout) as pipe:
            while True:
                try:
                    topic, value = pickle.load(pipe)
                except (EOFError, pickle.UnpicklingError):
                    return
                if topic is None:
                    self._results.put(value)
                else:
                    self._messages.put((topic, value))
