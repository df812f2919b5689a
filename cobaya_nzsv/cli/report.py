"""``nzsv report``"""

import argparse
from pathlib import Path

from ..api.calibration import load
from ..files.outputs import check_output
from ..report.paper import folder_of
from ..resampling.sampler import METHODS_WITH_SAMPLE_VARIANCE
from .common import add_data_arguments, add_force, add_sampler_arguments, picked, sampler_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION.fits")
    add_sampler_arguments(parser, METHODS_WITH_SAMPLE_VARIANCE)
    add_data_arguments(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE.html", help="default: beside the calibration"
    )
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output or arguments.calibration.with_suffix(".html")
    check_output(output, arguments.calibration)
    options = sampler_options(arguments) | picked(arguments, "scale_cuts", "force")
    load(arguments.calibration).report(output, arguments.data, **options)
    print(f"Wrote {output}. Its figures and tables are in {folder_of(output)}.")
