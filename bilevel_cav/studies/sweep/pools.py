"""Where jobs run: on this machine's cores, or on a Dask cluster. Both use the same `Children`."""

from __future__ import annotations

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, TypeVar

from bilevel_cav.model.errors import InputError, require
from bilevel_cav.studies.sweep.code import package_digest, packed
from bilevel_cav.studies.sweep.process import Answer, Children

MAX_WORKERS = 1024
JOBS_PER_SLOT = 2  # that are handed out at a time; the rest are not even made yet
POLL_PERIOD = 1.0  # s
CONNECT_TIMEOUT = 10  # s
Key = TypeVar("Key")
Job = Callable[[], Any]

_on_this_worker = Children()  # of a Dask worker


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def open_pool(workers: int | None, scheduler: str | None, timeout: float | None = None) -> Pool:
    """`timeout` is in s of wall time, for each job."""
    if timeout is not None and not (isinstance(timeout, int | float) and 0 < timeout < 1e8):
        raise InputError(f"the timeout is {timeout!r}; give the seconds that one run may take")
    if scheduler is not None:
        if workers is not None:
            raise InputError("a cluster has its own workers; drop either workers or scheduler")
        return DaskPool(scheduler, timeout)
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers is {workers}; make it 1 to {MAX_WORKERS:,}")
    return LocalPool(workers or usable_cores(), timeout)


class Pool(ABC):
    """Close it when done."""

    def run(
        self, jobs: Iterable[tuple[Key, Job]], on_wait: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[Key, Answer]]:
        """Yield each job's answer as it comes. `on_wait` is called about once a second."""
        coming = iter(jobs)
        running: dict[Future[Answer], Key] = {}
        while True:
            room = JOBS_PER_SLOT * max(self.slots(), 1) - len(running)
            running |= {self._submit(job): key for key, job in islice(coming, max(room, 0))}
            if not running:
                return
            done, _ = wait(running, POLL_PERIOD, FIRST_COMPLETED)
            # A future that Dask has cancelled is done, but `wait` is not always told.
            for future in [each for each in running if each in done or each.cancelled()]:
                yield running.pop(future), self._answer(future)
            on_wait()

    @abstractmethod
    def slots(self) -> int:
        """Return how many jobs can run at once."""

    @abstractmethod
    def close(self) -> None:
        """End the jobs that are under way."""

    @abstractmethod
    def _submit(self, job: Job) -> Future[Answer]:
        """Start a job, or queue it."""

    def _answer(self, future: Future[Answer]) -> Answer:
        return future.result()


class LocalPool(Pool):
    def __init__(self, workers: int, timeout: float | None) -> None:
        self._workers = workers
        self._timeout = timeout
        self._children = Children()
        self._threads = ThreadPoolExecutor(workers)

    def slots(self) -> int:
        return self._workers

    def close(self) -> None:
        self._children.close()
        self._threads.shutdown(cancel_futures=True)
        self._children.close()  # and those that a thread has put back since

    def _submit(self, job: Job) -> Future[Answer]:
        return self._threads.submit(self._children.call, packed(job, False), self._timeout)


class DaskPool(Pool):
    """Jobs and answers travel through the scheduler, so the machines share no disk."""

    def __init__(self, address: str, timeout: float | None) -> None:
        self._dask = require("distributed", "dask")
        self._address = address
        self._timeout = timeout
        self._slots = 0
        self._slots_known = -float("inf")  # since when, s
        try:
            self._client = self._dask.Client(
                address, timeout=CONNECT_TIMEOUT, set_as_default=False, direct_to_workers=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}); start `dask scheduler`, and "
                "give the address that it prints"
            ) from None
        self._executor: Executor = self._client.get_executor(pure=False)

    def slots(self) -> int:
        if time.monotonic() > self._slots_known + POLL_PERIOD:
            try:
                self._slots = sum(self._client.nthreads().values())
            except (OSError, AttributeError, RuntimeError) as error:
                raise self._lost() from error
            self._slots_known = time.monotonic()
        return self._slots

    def close(self) -> None:
        self._client.close()

    def _submit(self, job: Job) -> Future[Answer]:
        if self._client.status != "running":
            raise self._lost()
        arguments = packed(job, with_source=True), self._timeout, package_digest()
        return self._executor.submit(_call_on_worker, *arguments)

    def _answer(self, future: Future[Answer]) -> Answer:
        if future.cancelled():
            raise self._lost()
        try:
            return future.result()
        except self._dask.KilledWorker:
            return Answer(error="each worker that took it died")
        except InputError:
            raise
        except Exception as error:  # a job's own are in its answer
            raise InputError(
                f"the cluster cannot run a job ({type(error).__name__}: {error}); install this "
                "bilevel_cav for the scheduler and for every worker"
            ) from None

    def _lost(self) -> InputError:
        return InputError(f"the scheduler at {self._address} is gone; the same command resumes")


def _call_on_worker(job: bytes, timeout: float | None, digest: str) -> Answer:
    if digest != package_digest():
        raise InputError(
            "a worker has another version of bilevel_cav, and would give other results; "
            "install this one there, and start the worker again"
        )
    return _on_this_worker.call(job, timeout)
