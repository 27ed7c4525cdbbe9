"""The progress bar of a long command."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

LOG_PERIOD = 10.0  # s


@contextmanager
def progress_bar(text: str, logged: bool = False) -> Iterator[Callable[[float, str], None]]:
    """Yield a function of the share that is done and a caption.

    Only a terminal shows the bar. If `logged`, a file or a notebook gets a line now and then.
    """
    console = Console(stderr=True)
    columns = (
        BarColumn(),
        TextColumn("{task.percentage:3.0f}%"),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not console.is_terminal,
    ) as progress:
        task = progress.add_task(text, total=1.0)
        last_logged = -math.inf

        def advance(share: float, caption: str) -> None:
            nonlocal last_logged
            progress.update(task, completed=share, description=caption)
            is_due = share == 1 or time.monotonic() > last_logged + LOG_PERIOD
            if logged and is_due and not console.is_terminal:
                print(caption, file=sys.stderr, flush=True)
                last_logged = time.monotonic()

        yield advance
