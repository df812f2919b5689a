"""``nzsv validate``"""

import argparse
from pathlib import Path

from ..calibration.stored.file import read_calibration
from ..files.outputs import check_ending
from ..formats.kinds import PLOT, check_replaceable
from ..report import plots
from ..resampling.methods import METHODS
from ..workflows.validation import validate
from .common import add_force, add_form, add_seed, add_variance_arguments, picked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION.fits")
    parser.add_argument("--patches", type=int, default=247, metavar="N", help="default: 247")
    parser.add_argument(
        "-n", type=int, default=100, metavar="N", help="draws in each patch (default: 100)"
    )
    parser.add_argument(
        "--methods", nargs="+", type=str.lower, choices=METHODS, default=list(METHODS)
    )
    add_form(parser)
    add_seed(parser)
    add_variance_arguments(parser, "the calibration's")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("validation.png"), metavar="FILE",
        help="the plots, as PNG, PDF or SVG (default: validation.png)",
    )  # fmt: skip
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    check_ending(arguments.output, ".png", ".pdf", ".svg")
    check_replaceable(arguments.output, PLOT, arguments.calibration, force=arguments.force)
    options = picked(arguments, "patches", "methods", "form", "seed", "bias", "cosmology")
    result = validate(read_calibration(arguments.calibration), draws=arguments.n, **options)
    print(result.text)
    plots.save(result.figure, arguments.output)
    print(f"Wrote {arguments.output}.")
