"""``nzsv build``"""

import argparse
import logging
from pathlib import Path

from ..api.calibration import build_on
from ..calibration.steps.configuration import PRESETS
from ..core.ranks import Ranks
from .common import add_force, picked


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
    ranks = Ranks()
    if ranks.rank > 0:
        logging.getLogger("cobaya_nzsv").setLevel(logging.CRITICAL)
    built = build_on(ranks, **picked(arguments, "config", "catalogue", "output", "force"))
    if ranks.rank == 0:
        print(f"{built}\nWrote {arguments.output}.")
