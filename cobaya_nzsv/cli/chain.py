"""``nzsv chain``"""

import argparse
from pathlib import Path

from ..library.chain import write_chain_input
from .common import add_force, add_scale_cuts, picked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION.fits")
    parser.add_argument("data_file", type=Path, metavar="DATA_FILE", help="twopoint or SACC")
    parser.add_argument(
        "--quick", action="store_true",
        help="free only S8 and A_IA, for a first look that takes a minute or two",
    )  # fmt: skip
    add_scale_cuts(parser)
    parser.add_argument("--nz-table", metavar="NAME", help="as in CosmicShear")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("chain.yaml"), metavar="FILE.yaml",
        help="default: chain.yaml",
    )  # fmt: skip
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output
    options = picked(arguments, "quick", "scale_cuts", "nz_table", "force")
    write_chain_input(output, arguments.calibration, arguments.data_file, **options)
    print(f"Wrote {output}. Check its scale cuts and priors, then run: cobaya-run {output}")
