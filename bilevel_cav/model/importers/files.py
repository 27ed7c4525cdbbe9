"""The files that a scenario names, gzipped or not, and the SUMO programs that convert them."""

from __future__ import annotations

import bz2
import gzip
import os
import subprocess
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from bilevel_cav.model.errors import InputError, require

GZIP_MARK = b"\x1f\x8b"
BZIP2_MARK = b"BZh9"  # as OpenStreetMap's extracts come


def existing(path: Path) -> Path:
    """Return a file, or the gzipped one beside it."""
    for each in (path, path.with_name(f"{path.name}.gz")) if path.name else ():
        if os.path.isfile(each):
            return each
    raise InputError(f"{path}: no such file")


def version_of(path: Path) -> tuple[Path, int, int]:
    """Return a key under which what was read from a file can be cached."""
    status = path.stat()
    return path.resolve(), status.st_mtime_ns, status.st_size


@contextmanager
def opened(path: Path) -> Iterator[BufferedIOBase]:
    try:
        with path.open("rb") as file:
            mark = file.read(len(BZIP2_MARK))
            file.seek(0)
            if mark.startswith(GZIP_MARK):
                yield gzip.GzipFile(fileobj=file)
            else:
                yield bz2.BZ2File(file) if mark == BZIP2_MARK else file
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is damaged or cut short; download or copy it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def read_bytes(path: Path, limit: int) -> bytes:
    with opened(path) as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise InputError(f"{path}: exceeds the limit of {limit >> 20:,} MiB; cut out what you need")
    return data


def run_sumo_tool(name: str, arguments: Sequence[object], folder: Path, what: str) -> None:
    """Run one of SUMO's programs in a folder. `what` names the job."""
    program = Path(require("sumo", "sumo").SUMO_HOME, "bin", name)
    command = [program, "--xml-validation", "never", *arguments]
    run_with_sumo(command, folder, f"{name} could not {what}")


def run_with_sumo(command: Sequence[object], folder: Path, failure: str) -> str:
    """Run a program that needs SUMO's data, and return its warnings."""
    home = require("sumo", "sumo").SUMO_HOME
    result = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env=os.environ | {"SUMO_HOME": home, "PROJ_LIB": str(Path(home, "data", "proj"))},
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if result.returncode:
        lines = result.stderr.splitlines()
        errors = [line for line in lines if not line.startswith(("Warning", "pj_"))]
        raise InputError(f"{failure}: {' '.join(errors[:4])[:600]}")
    return result.stderr
