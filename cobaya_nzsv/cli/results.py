"""``nzsv results``"""

import argparse

from cobaya.mpi import set_mpi_disabled

from ..api.results import results
from ..report.paper import folder_of
from .common import add_page_arguments, picked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "roots", nargs="+", metavar="CHAIN",
        help="its output, such as chains/a, or the root of GetDist's files",
    )  # fmt: skip
    parser.add_argument("--names", nargs="+", metavar="NAME", help="what to call each chain")
    add_page_arguments(parser, "results.html")


def run(arguments: argparse.Namespace) -> None:
    set_mpi_disabled()  # it is one process, and mpi4py may lack its library
    output = arguments.output
    print(
        results(
            arguments.roots, output, **picked(arguments, "blind", "force", "names", "parameters")
        )
    )
    print(f"\nWrote {output}. Its figures and tables are in {folder_of(output)}.")
