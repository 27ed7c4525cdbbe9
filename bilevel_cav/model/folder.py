"""The folder that a command writes to, in which nothing is lost."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from types import TracebackType

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.interrupts import interrupts_deferred
from bilevel_cav.model.manifest import Manifest, files_of

MAX_LABEL_LENGTH = 48  # characters in a new folder's name, before the time
RUN_FILES = ("trajectories.csv", "vehicles.csv", "summary.json", "scenario.yaml", "report.html")
BAG, ANIMATION = "bag", "animation.gif"
TRIAL_INDEX, TRIAL_LIST = "index.html", "trials.json"


def trial_folder(out: Path, number: int) -> Path:
    """Return a trial's run folder. The first is `out` itself, as for any single run."""
    return out if number == 1 else out / f"trial_{number}"


def later_trials(out: Path | None) -> list[str]:
    found = Path(os.path.expanduser(out)).glob("trial_*") if out else ()
    return [path.name for path in found if re.fullmatch(r"trial_\d+", path.name)]


class Output:
    """Write into `draft`, and then `commit`. A `with` block commits, or else abandons.

    `out` is the folder, or None for a new one in runs/ that is named after the label and the time.
    `products` are the names that the command writes there. `outdated` are those of an earlier run
    that would no longer match them.

    An earlier run is refused without `overwrite`. With it, or if `staged`, `draft` is a folder
    inside `folder`, and the earlier run stays whole until the commit. A file that no run wrote is
    never removed.
    """

    def __init__(
        self,
        out: Path | None,
        label: str,
        overwrite: bool = False,
        products: Iterable[str] = RUN_FILES,
        outdated: Iterable[str] = (),
        staged: bool = False,
    ) -> None:
        self._products = list(products)
        self._is_open = True
        try:
            self._is_new = out is None or not Path(os.path.expanduser(out)).exists()
            self.folder = made_folder(out, label)
            self._manifest = Manifest(self.folder)
            self._earlier = self._earlier_files(overwrite, outdated)
            is_apart = staged or self._earlier
            self.draft = _new_folder(self.folder, "unfinished") if is_apart else self.folder
            if not self._is_staged:
                self._manifest.begin(self._products)
        except OSError as error:
            raise _unwritable(out, error) from None

    @property
    def replaces(self) -> bool:
        return bool(self._earlier)

    @property
    def _is_staged(self) -> bool:
        return self.draft != self.folder

    def commit(self, also: Iterable[str] = ()) -> None:
        """Put the new run in place of the earlier one. `also` are products not known before."""
        if not self._is_open:
            return
        self._is_open = False
        products = list(dict.fromkeys([*self._products, *also]))
        written = [file for name in products for file in files_of(self.draft / name)]
        with interrupts_deferred():
            if self._is_staged:
                written = self._replace_earlier(written)
            self._manifest.finish(written)

    def abandon(self, keep: bool) -> None:
        """End a run that did not finish. Unless told to `keep` what it wrote, remove that."""
        if not self._is_open:
            return
        written = [file for name in self._products for file in files_of(self.draft / name)]
        if not keep:
            _remove(written, self.draft)
        if not self._is_staged:
            self.commit()
        self._is_open = False
        if self._is_staged or self._is_new:
            with suppress(OSError):  # unless it is empty
                self.draft.rmdir()

    def __enter__(self) -> Output:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        if kind is None:
            self.commit()
        else:
            self.abandon(keep=issubclass(kind, KeyboardInterrupt) or (self.draft / BAG).exists())

    def _earlier_files(self, overwrite: bool, outdated: Iterable[str]) -> list[Path]:
        earlier = []
        for name in dict.fromkeys([*self._products, *outdated]):
            for file in files_of(self.folder / name):
                if self._manifest.wrote(file):
                    earlier.append(file)
                elif name in self._products:
                    raise InputError(
                        f"{file} is in the way, and is not as an earlier run wrote it, so it is "
                        "never overwritten; give --out another folder, or move it"
                    )
        if earlier and not overwrite:
            raise InputError(
                f"{self.folder} holds an earlier run ({earlier[0].name}); choose another folder, "
                "or add --overwrite"
            )
        return earlier

    def _replace_earlier(self, written: list[Path]) -> list[Path]:
        """Move the draft's files into the folder, and return where they are now."""
        targets = [self.folder / file.relative_to(self.draft) for file in written]
        unchanged = [file for file in self._earlier if file.exists() and self._manifest.wrote(file)]
        for target in set(targets) - set(unchanged):
            if os.path.lexists(target):
                raise InputError(f"{target} was changed meanwhile; the new run is in {self.draft}")
        _remove(set(unchanged) - set(targets), self.folder)
        for file, target in zip(written, targets, strict=True):
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)
        if not files_of(self.draft):
            shutil.rmtree(self.draft)
        return targets


def made_folder(out: Path | None, label: str) -> Path:
    """Make `out`, or else a new folder in runs/, and refuse one that cannot be written."""
    try:
        if out is None:
            Path("runs").mkdir(exist_ok=True)
            name = re.sub(r"[^\w.-]+", "_", Path(label).stem)[:MAX_LABEL_LENGTH]
            return _new_folder(Path("runs"), name)
        out = Path(os.path.expanduser(out))
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file; give --out a folder")
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()  # better to fail now than after the run
        return out
    except OSError as error:
        raise _unwritable(out, error) from None


def _unwritable(out: Path | None, error: OSError) -> InputError:
    return InputError(
        f"cannot write to {out or 'runs/'}: {error.strerror}; give --out another folder"
    )


def _new_folder(parent: Path, name: str) -> Path:
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    out = parent / stem
    number = 1
    while True:
        try:
            out.mkdir()
            return out
        except FileExistsError:
            number += 1
            out = parent / f"{stem}-{number}"


def _remove(files: Iterable[Path], top: Path) -> None:
    """Remove files, and the folders below `top` that this leaves empty."""
    for file in files:
        file.unlink(missing_ok=True)
        with suppress(OSError):
            for parent in file.relative_to(top).parents[:-1]:
                (top / parent).rmdir()
