"""Which files in a folder a run wrote, and nobody has changed since. Only those are removed."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

MANIFEST = ".bilevel_cav.json"
VERSION = 1
SAMPLED_BYTES = 4 * 2**20  # of a file, that go into its digest. Its size stands for the rest.
MCAP_HEADER_BYTES = 64
PAGE_MARK = b"<footer>Written by bilevel_cav"
# Release 0.1 wrote no manifest. Its folders are known by one of these files, with this text in it.
SIGNATURES = {
    "report.html": PAGE_MARK,
    "summary.json": b'"tunnel_violations"',
    "bridge.yaml": b"ros_topic_name",
}
# There, and after a run that was killed, each file is known by its content or its place.
MARKS = SIGNATURES | {
    "index.html": PAGE_MARK,
    "trials.json": b'"trials"',
    "replay.json": b'"differences"',
    "trajectories.csv": b"t,id,x,y,yaw,speed\n",
    "vehicles.csv": b"id,type,road,maneuver,depart,entry,exit,delay",
    "comparison.csv": b"control,mean_delay,throughput,collisions",
    "differences.csv": b"since,until,party",
}
UNMARKED = (".png", ".gif", ".csv", ".sdf", ".urdf", ".xml", ".sumocfg")
LONGEST_WRITING = 600  # s after its report, in which a run may still write such a file


class Manifest:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._digests: dict[str, str] = {}  # by each file's path within the folder
        self._unfinished: list[str] = []  # the products of a run that is under way, or was killed
        self._is_from_0_1 = False
        try:
            stored = json.loads((folder / MANIFEST).read_bytes())
            self._digests = dict(stored["files"])
            self._unfinished = list(stored["unfinished"])
        except (OSError, ValueError, KeyError, TypeError):
            self._is_from_0_1 = any(
                text in _ends(folder / name) for name, text in SIGNATURES.items()
            )

    def wrote(self, path: Path) -> bool:
        relative = path.relative_to(self._folder)
        if path.is_symlink():
            return False
        if known := self._digests.get(relative.as_posix()):
            return known == _digest(path)
        is_claimed = relative.parts[0] in self._unfinished
        if not (is_claimed or self._is_from_0_1):
            return False
        if path.name in MARKS or path.name == "scenario.yaml" or "bag" in relative.parts:
            return _looks_written(path)
        return path.suffix in UNMARKED and (is_claimed or self._is_as_old_as_the_run(path))

    def begin(self, products: Iterable[str]) -> None:
        """Claim these names, none of which exists yet."""
        self._unfinished = sorted(products)
        self._save()

    def finish(self, written: Iterable[Path]) -> None:
        """Record the files that the run has written."""
        self._unfinished = []
        kept = {name: d for name, d in self._digests.items() if (self._folder / name).exists()}
        new = {path.relative_to(self._folder).as_posix(): _digest(path) for path in written}
        self._digests = kept | new
        self._save()

    def _is_as_old_as_the_run(self, path: Path) -> bool:
        last = [self._folder / name for name in ("report.html", "bridge.yaml")]
        ends = [each.stat().st_mtime for each in last if MARKS[each.name] in _ends(each)]
        return any(path.stat().st_mtime <= end + LONGEST_WRITING for end in ends)

    def _save(self) -> None:
        path = self._folder / MANIFEST
        if not (self._digests or self._unfinished):
            path.unlink(missing_ok=True)
            return
        tree = {"version": VERSION, "files": self._digests, "unfinished": self._unfinished}
        draft = path.with_name(f"{MANIFEST}.{os.getpid()}")
        draft.write_text(json.dumps(tree, indent=1), "utf-8")
        draft.replace(path)


def files_of(product: Path) -> list[Path]:
    """Return a file, or all the files within a folder. Links are not followed."""
    if product.is_dir() and not product.is_symlink():
        return [file for path in sorted(product.iterdir()) for file in files_of(path)]
    return [product] if os.path.lexists(product) and product.name != MANIFEST else []


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        digest = hashlib.sha256(file.read(SAMPLED_BYTES)).hexdigest()[:32]
    return f"{path.stat().st_size}:{digest}"


def _ends(path: Path, size: int = 4096) -> bytes:
    """Return a file's first and last bytes, or none."""
    try:
        with path.open("rb") as file:
            head = file.read(size)
            file.seek(max(path.stat().st_size - size, len(head)))
            return head + file.read()
    except OSError:
        return b""


def _looks_written(path: Path) -> bool:
    """Tell a run's files from those that users often have under the same names."""
    if path.name in ("bag_0.mcap", "metadata.yaml"):
        header = _ends(path.with_name("bag_0.mcap"))[:MCAP_HEADER_BYTES]
        return path.parent.name == "bag" and b"python" in header  # `ros2 bag` writes libmcap there
    if path.name == "scenario.yaml":
        text = _ends(path)
        has_comment = re.search(rb"(?m)(^| )#", text)
        return text.startswith(b"version: 1\n") and b"\ncontrol:" in text and not has_comment
    return path.name in MARKS and (MARKS[path.name] in _ends(path) or not path.stat().st_size)
