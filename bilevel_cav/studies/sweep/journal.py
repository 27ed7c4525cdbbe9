"""The results so far, a line of JSON for each, so that a sweep resumes after any interruption."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from bilevel_cav.model.errors import InputError
from bilevel_cav.studies.sweep.pools import Job, Pool
from bilevel_cav.studies.sweep.process import Answer

JOURNAL = "results.jsonl"
FORMAT, VERSION = "bilevel_cav sweep", 1


class Journal:
    """Keeps only each line's place in memory. Close it when done.

    A job that crashed is kept for the tables, but does not count as done.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._places: dict[str, int] = {}  # of each key's latest line
        self._crashed: set[str] = set()
        self._file = path.open("a+b")
        try:
            self._lock()
            self._read()
        except BaseException:
            self._file.close()
            raise

    @property
    def size(self) -> int:
        return len(self._places)

    @property
    def done(self) -> Collection[str]:
        return self._places.keys() - self._crashed

    def answer(self, key: str) -> Answer | None:
        if key not in self._places:
            return None
        self._file.seek(self._places[key])
        line = json.loads(self._file.readline())
        return Answer(line["result"], line["error"])

    def complete(
        self, pool: Pool, jobs: Iterable[tuple[str, Job]], on_wait: Callable[[], None]
    ) -> Iterator[tuple[str, Answer]]:
        """Run the jobs that are not done, and yield each answer once it is written."""
        done = self.done
        for key, answer in pool.run((job for job in jobs if job[0] not in done), on_wait):
            self._note(key, self._append({"key": key, **answer._asdict()}), answer.error)
            yield key, answer

    def clear(self) -> None:
        self._file.truncate(0)
        self._places.clear()
        self._crashed.clear()
        self._append({"format": FORMAT, "version": VERSION})

    def close(self) -> None:
        self._file.close()
        if not self._places:
            self.path.unlink(missing_ok=True)

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another sweep is running in {self.path.parent}") from None
            except OSError:
                pass  # some network file systems have no locks

    def _read(self) -> None:
        self._file.seek(0)
        if not (first := self._file.readline()):
            self.clear()
            return
        header = _parsed(first)
        if header.get("format") != FORMAT:
            raise InputError(f"{self.path} is not a sweep's; give --out another folder")
        if header.get("version") != VERSION:
            raise InputError(f"{self.path} is from a later release; upgrade bilevel_cav")
        place = len(first)
        for text in self._file:
            if not text.endswith(b"\n"):  # it was being written when the sweep was killed
                self._file.truncate(place)
                break
            if (line := _parsed(text)).keys() >= {"key", "result", "error"}:
                self._note(line["key"], place, line["error"])
            place += len(text)

    def _note(self, key: str, place: int, error: str | None) -> None:
        self._places[key] = place
        if error is None:
            self._crashed.discard(key)
        else:
            self._crashed.add(key)

    def _append(self, line: dict[str, Any]) -> int:
        place = self._file.seek(0, os.SEEK_END)
        self._file.write(json.dumps(line, separators=(",", ":")).encode() + b"\n")
        self._file.flush()
        return place


def _parsed(text: bytes) -> dict[str, Any]:
    try:
        line = json.loads(text)
    except ValueError:
        return {}
    return line if isinstance(line, dict) else {}
