"""`bilevel-cav analyze`: a run folder from a recorded run."""

from __future__ import annotations

import argparse

from bilevel_cav.analysis.analyze import PRODUCTS, analyze
from bilevel_cav.analysis.metrics.summary import show
from bilevel_cav.analysis.recording import Recording
from bilevel_cav.analysis.run_folder import ANIMATION
from bilevel_cav.cli import options
from bilevel_cav.cli.progress import progress_bar
from bilevel_cav.model.folder import output_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bag(parser)
    parser.add_argument("--gif", action="store_true", help=f"also draw DIR/{ANIMATION}")
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    recording = Recording(arguments.bag)
    out = output_folder(arguments.out, "analysis", arguments.overwrite, PRODUCTS)
    with progress_bar("reading the bag") as advance:
        summary = analyze(
            recording, out, lambda share: advance(share, "reading the bag"), animated=arguments.gif
        )
    show(summary, out)
    return 0 if summary.ok else 1
