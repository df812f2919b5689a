"""``nzsv variants``"""

import argparse
from pathlib import Path

from cobaya.mpi import set_mpi_disabled

from ..core.errors import InputError
from ..report.paper import folder_of
from ..report.text import Grid
from ..workflows.variants.whole import Variants
from .common import add_page_arguments, picked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="CHAIN.yaml")
    parser.add_argument(
        "--changes", type=Path, metavar="FILE.yaml",
        help="your own variants, as names and changes to the input (default: the usual ones)",
    )  # fmt: skip
    parser.add_argument("--list", action="store_true", help="name the variants, and run none")
    parser.add_argument("--only", nargs="+", metavar="STEM", help="some of those that --list names")
    parser.add_argument(
        "--processes", type=int, metavar="N", help="variants at a time (default: one for each core)"
    )
    add_page_arguments(parser, "variants.html")


def run(arguments: argparse.Namespace) -> None:
    set_mpi_disabled()  # it starts its own processes, and mpi4py may lack its library
    variants, output = (
        Variants(arguments.input, arguments.changes, arguments.only),
        arguments.output,
    )
    if arguments.list:
        print(Grid(["variant", "stem"], [[each.name, each.stem] for each in variants.chosen]))
        return
    options = picked(arguments, "blind", "force", "parameters")
    found, failures = variants.run(output, arguments.processes, **options)
    print(f"{found}\n\nWrote {output}. Its figures and tables are in {folder_of(output)}.")
    if failures:
        raise InputError("\n".join([*failures, "The same command tries these again."]))
