"""``nzsv results``"""

import argparse
from pathlib import Path

from cobaya.mpi import set_mpi_disabled

from ..api.results import results
from ..report.paper import folder_of
from .common import add_force, picked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("roots", nargs="+", metavar="CHAIN", help="its output, such as chains/a")
    parser.add_argument(
        "--blind", action="store_true", help="hide the values of the cosmological parameters"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("results.html"), metavar="FILE.html",
        help="default: results.html",
    )  # fmt: skip
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    set_mpi_disabled()  # it is one process, and mpi4py may lack its library
    output = arguments.output
    print(results(arguments.roots, output, **picked(arguments, "blind", "force")))
    print(f"\nWrote {output}. Its figures and tables are in {folder_of(output)}.")
