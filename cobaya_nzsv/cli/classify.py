"""``nzsv classify``"""

import argparse
from pathlib import Path

from ..calibration.stored.file import read_calibration
from ..calibration.uses.classify import Classification
from ..calibration.uses.classify_file import classify_to_file
from ..core.ranks import Ranks
from ..files.outputs import check_ending
from ..formats.kinds import CLASSIFIED, check_replaceable
from .common import add_force, picked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION.fits")
    parser.add_argument("catalogue", type=Path, metavar="CATALOGUE")
    parser.add_argument("--wide", action="store_true", help="use the wide survey's SOM")
    parser.add_argument(
        "--columns", type=Path, metavar="FILE.yaml",
        help="id, table and photometry keys, if the columns differ from the training catalogue's",
    )  # fmt: skip
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE.fits")
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    ranks = Ranks()
    with ranks.together():
        inputs = arguments.calibration, arguments.catalogue
        check_replaceable(arguments.output, CLASSIFIED, *inputs, force=arguments.force)
        check_ending(arguments.output, ".fits", ".fit")
        calibration = read_calibration(arguments.calibration)
        job = Classification.prepare(
            calibration,
            arguments.catalogue,
            quiet=ranks.rank > 0,
            **picked(arguments, "wide", "columns"),
        )
    totals = classify_to_file(job, arguments.output, ranks)
    if ranks.rank == 0:
        print(
            f"Wrote {totals['rows']:,} rows to {arguments.output}: {totals['far']:,} are far from "
            f"every cell, and {totals['unplaced']:,} have no usable band or cell (CELL = -1)."
        )
        counts = [f"{totals[f'bin {b}']:,}" for b in range(len(calibration.membership) + 1)]
        print(f"The bins have {' + '.join(counts[1:])} rows, and {counts[0]} have TOMO_BIN = 0.")
