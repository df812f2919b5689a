"""``nzsv shear``"""

import argparse
from pathlib import Path

from ..api.shear_file import write_shear
from ..formats.covariance_order import ORDERS
from .common import add_force, add_survey, picked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "measurements", metavar="PATTERN",
        help='TreeCorr\'s files, with {i} and {j} for two bins\' numbers: "xi_{i}_{j}.txt"',
    )  # fmt: skip
    parser.add_argument(
        "--covariance",
        type=Path,
        metavar="FILE",
        help="text, npy, FITS, or CosmoCov's list",
    )
    add_survey(parser, "to compute a covariance, if you have none")
    parser.add_argument(
        "--nz", type=Path, required=True, metavar="FILE", help="a calibration, or a file of n(z)"
    )
    parser.add_argument(
        "--order", choices=ORDERS, metavar="ORDER",
        help=f"of the covariance: {', '.join(ORDERS)} (default: the one that fits the errors)",
    )  # fmt: skip
    parser.add_argument(
        "--bin-edges", type=float, nargs="+", metavar="ARCMIN",
        help="where the files do not record them; two numbers are the ends of logarithmic bins",
    )  # fmt: skip
    parser.add_argument(
        "--n-simulations", type=int, metavar="N",
        help="how many simulations or jackknife patches the covariance is from",
    )  # fmt: skip
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("shear.fits"), metavar="FILE",
        help=".fits for twopoint, or .sacc (default: shear.fits)",
    )  # fmt: skip
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    names = "covariance", "survey", "nz", "order", "bin_edges", "n_simulations", "force"
    write_shear(arguments.output, arguments.measurements, **picked(arguments, *names))
    print(f"Wrote {arguments.output}.")
