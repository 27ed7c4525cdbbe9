"""Where a run is to be written."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from bilevel_cav.model.folder import RUN_FILES, output_folder


@dataclass(frozen=True)
class Destination:
    """The arguments of `output_folder`.

    A run calls `prepare` only once it has accepted its scenario, so that a refusal leaves an
    earlier run in place.
    """

    out: Path | None  # None for a new folder in runs/, named after the label
    label: str
    overwrite: bool = False
    products: tuple[str, ...] = RUN_FILES

    def prepare(self) -> Path:
        return output_folder(self.out, self.label, self.overwrite, self.products)
