"""``nzsv init``"""

import argparse
from pathlib import Path

from ..calibration.steps.configuration import PRESETS
from ..workflows.first_configuration import write_first_configuration
from .common import add_force


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "catalogue", metavar="CATALOGUE", nargs="+",
        help=f"a file; deep fields and then a wide survey; or the preset {', '.join(PRESETS)}",
    )  # fmt: skip
    parser.add_argument(
        "--area", type=float, metavar="DEG2", help="the area of each calibration field"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("build.yaml"), metavar="FILE.yaml",
        help="default: build.yaml",
    )  # fmt: skip
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output
    write_first_configuration(arguments.catalogue, output, arguments.area, arguments.force)
    print(f"Wrote {output}. Check it, then run: nzsv build {output} -o calibration.fits")
