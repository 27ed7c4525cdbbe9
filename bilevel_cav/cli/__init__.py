"""The `bilevel-cav` command, a module for each subcommand.

Layer 6. It handles arguments and prints results; the work is done by `studies` and `ros`.
"""
