"""``nzsv draw``"""

import argparse
from pathlib import Path

from ..api.calibration import load
from ..formats.kinds import REALISATIONS, check_replaceable
from ..formats.realisations import WRITERS, chosen_format
from .common import add_data_arguments, add_force, add_sampler_arguments, sampler_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION.fits")
    parser.add_argument(
        "-n", type=int, default=1000, metavar="N", help="realisations (default: 1000)"
    )
    add_sampler_arguments(parser)
    add_data_arguments(parser)
    output = parser.add_mutually_exclusive_group()
    output.add_argument(
        "--format",
        choices=WRITERS,
        help="default: twopoint; npz, sacc or qp for .npz, .sacc or .hdf5",
    )
    output.add_argument(
        "--weights", action="store_true", help="write a table of weights for each galaxy"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output
    kind = chosen_format(output, "weights" if arguments.weights else arguments.format)
    check_replaceable(
        output, REALISATIONS, arguments.calibration, arguments.data, force=arguments.force
    )
    realisations = load(arguments.calibration).draw(arguments.n, **sampler_options(arguments))
    budget = realisations.budget(arguments.data, scale_cuts=arguments.scale_cuts)
    realisations.save(output, format=kind, force=arguments.force)
    print(realisations, budget, sep="\n\n")
    print(f"Wrote {arguments.n:,} realisations to {output}.")
