"""`bilevel-cav schema`: what an editor needs to complete and check a scenario or a fleet file."""

from __future__ import annotations

import argparse
import json

from bilevel_cav.model.schema import FILES, json_schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", nargs="?", choices=FILES, default="scenario", help="of file")


def run(arguments: argparse.Namespace) -> int:
    print(json.dumps(json_schema(arguments.kind), indent=1))
    return 0
