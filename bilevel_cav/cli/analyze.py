"""`bilevel-cav analyze`: a run folder from a recorded run."""

from __future__ import annotations

import argparse

from bilevel_cav.analysis.analyze import analyze
from bilevel_cav.analysis.metrics.summary import show
from bilevel_cav.analysis.recording import Recording
from bilevel_cav.cli import options
from bilevel_cav.model.folder import ANIMATION, RUN_FILES, Output
from bilevel_cav.studies.progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bag(parser)
    parser.add_argument("--gif", action="store_true", help=f"also draw DIR/{ANIMATION}")
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    recording = Recording(arguments.bag)
    products = [*RUN_FILES, *[ANIMATION] * arguments.gif]
    output = Output(arguments.out, "analysis", arguments.overwrite, products, [ANIMATION])
    with output, progress_bar("reading the bag") as advance:
        summary = analyze(
            recording,
            output.draft,
            lambda share: advance(share, "reading the bag"),
            animated=arguments.gif,
        )
    show(summary, output.folder)
    return 0 if summary.ok else 1
