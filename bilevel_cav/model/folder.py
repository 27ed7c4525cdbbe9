"""The folder that a command writes to."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from bilevel_cav.model.errors import InputError

MAX_LABEL_LENGTH = 48  # characters in a new folder's name, before the time
RUN_FILES = (
    "trajectories.csv",
    "vehicles.csv",
    "summary.json",
    "scenario.yaml",
    "report.html",
    "bag",
)
TRIAL_INDEX, TRIAL_LIST = "index.html", "trials.json"


def trial_folder(out: Path, number: int) -> Path:
    """Return a trial's run folder. The first is `out` itself, as for any single run."""
    return out if number == 1 else out / f"trial_{number}"


def trial_files(out: Path | None) -> list[str]:
    """Return all that an earlier launch on hardware may have left in a folder."""
    later = Path(os.path.expanduser(out)).glob("trial_*") if out else ()
    names = [path.name for path in later if re.fullmatch(r"trial_\d+", path.name)]
    return [*RUN_FILES, TRIAL_INDEX, TRIAL_LIST, *names]


def output_folder(
    out: Path | None, label: str, overwrite: bool = False, products: Iterable[str] = RUN_FILES
) -> Path:
    """Make `out`, or else a new folder in runs/ that is named after the label and the time.

    `products` names what the command will write there. If any of it exists, it is removed with
    `overwrite`, and refused without. Nothing else in the folder is touched, nor is the command's
    own input, where the label is its path.
    """
    try:
        if out is None:
            return _new_folder(label)
        out = Path(os.path.expanduser(out))
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file; give --out a folder")
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()  # better to fail now than after the run
        _clear([out / name for name in products], overwrite, Path(os.path.realpath(label)))
        return out
    except OSError as error:
        raise InputError(
            f"cannot write to {out or 'runs/'}: {error.strerror}; give --out another folder"
        ) from None


def _new_folder(label: str) -> Path:
    name = re.sub(r"[^\w.-]+", "_", Path(label).stem)[:MAX_LABEL_LENGTH]
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    Path("runs").mkdir(exist_ok=True)
    out = Path("runs", stem)
    number = 1
    while True:
        try:
            out.mkdir()
            return out
        except FileExistsError:
            number += 1
            out = Path("runs", f"{stem}-{number}")


def _clear(products: list[Path], overwrite: bool, source: Path) -> None:
    for path in filter(os.path.lexists, products):
        if not overwrite:
            raise InputError(
                f"{path.parent} holds an earlier run ({path.name}); choose another folder, "
                "or add --overwrite"
            )
        if source.is_relative_to(os.path.realpath(path)):
            continue
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
