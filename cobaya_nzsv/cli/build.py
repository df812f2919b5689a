"""``nzsv build``"""

import argparse
from pathlib import Path

from ..calibration.configuration import PRESETS
from ..library.calibration import build
from .common import add_force


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", metavar="CONFIG", help=f"a YAML file, or the preset {', '.join(PRESETS)}"
    )
    parser.add_argument(
        "--catalogue", type=Path, metavar="FILE", help="replaces the configuration's file"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("calibration.fits"), metavar="CALIBRATION.fits",
        help="default: calibration.fits",
    )  # fmt: skip
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    print(
        build(
            arguments.config,
            catalogue=arguments.catalogue,
            output=arguments.output,
            force=arguments.force,
        )
    )
    print(f"Wrote {arguments.output}.")
