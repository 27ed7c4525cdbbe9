"""`bilevel-cav reproduce`: the paper's figures, and whether its claims hold."""

from __future__ import annotations

import argparse

from rich.console import Console
from rich.table import Table
from rich.text import Text

from bilevel_cav.cli import options
from bilevel_cav.model.folder import Output
from bilevel_cav.studies.paper import experiments
from bilevel_cav.studies.paper.experiments import EXPERIMENTS
from bilevel_cav.studies.progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--only",
        action="append",
        choices=list(EXPERIMENTS),
        metavar="NAME",
        help=f"run one experiment; may be repeated: {', '.join(EXPERIMENTS)}",
    )
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    names = [name for name in EXPERIMENTS if name in (arguments.only or EXPERIMENTS)]
    output = Output(arguments.out, "paper", arguments.overwrite, experiments.products())
    with output, progress_bar("starting; a first run compiles the kernels") as advance:
        exhibits = experiments.reproduce(names, output.draft, advance)
    out = output.folder
    claims = [claim for exhibit in exhibits for claim in exhibit.claims]
    table = Table("Holds", "The paper says", "Measured", box=None, pad_edge=False)
    for claim in claims:
        mark = Text("yes", "green") if claim.holds else Text("NO", "bold red")
        table.add_row(mark, claim.says, claim.measured)
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(table, "", experiments.verdict(claims), sep="\n")
    console.print(f"The figures are in {out}; open {out / 'report.html'}", soft_wrap=True)
    return 0 if all(ok for exhibit in exhibits for _, ok in exhibit.runs) else 1
