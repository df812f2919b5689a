"""``nzsv mock``"""

import argparse
from pathlib import Path

from ..core.errors import InputError
from ..mocks.catalogues import COSMOS_AREA_DEG2
from ..mocks.files import write_mock
from ..mocks.references import SCALES_MPC
from ..workflows.mock_shear import (
    MOCK_ALIGNMENT,
    write_mock_clustering,
    write_mock_shapes,
    write_mock_shear,
)
from .common import add_force, add_seed, add_survey, picked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--galaxies", type=int, default=50_000, metavar="N", help="default: 50000")
    parser.add_argument(
        "--area", type=float, default=COSMOS_AREA_DEG2, metavar="DEG2", help="default: 1.38"
    )
    add_seed(parser)
    extra = parser.add_mutually_exclusive_group()
    extra.add_argument(
        "--shear-for", type=Path, metavar="CALIBRATION.fits",
        help="write noise-free shear data for the bins of a calibration, and no catalogue",
    )  # fmt: skip
    extra.add_argument(
        "--shapes-for", type=Path, metavar="CALIBRATION.fits",
        help="write a catalogue of sheared galaxies in the bins of a calibration, over 400 deg²",
    )  # fmt: skip
    extra.add_argument(
        "--clustering-for", type=Path, metavar="CALIBRATION.fits",
        help="write clustering redshifts for the bins of a calibration, and no catalogue",
    )  # fmt: skip
    extra.add_argument(
        "--wide", type=int, metavar="N",
        help="also write a wide survey of N galaxies, injections and a build configuration",
    )  # fmt: skip
    extra.add_argument(
        "--photo-z", action="store_true", help="add a photo-z, Z_B, and a shear weight, WEIGHT"
    )
    add_survey(parser, "with --shear-for; the default is 2000 deg² of ξ±")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="FITS or CSV"
    )
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output
    if arguments.survey and not arguments.shear_for:
        raise InputError("--survey belongs to --shear-for. Add that, or leave this out.")
    if given := arguments.shear_for:
        s8, survey = write_mock_shear(
            output, given, arguments.seed, arguments.force, arguments.survey
        )
        truth = f"S8 = {s8:.4f} and A_IA = {MOCK_ALIGNMENT}"
        print(f"Wrote shear data with {truth} to {output}. They have no noise.")
        print(f"The survey is {survey.description}.")
        return
    if given := arguments.shapes_for:
        s8 = write_mock_shapes(output, given, arguments.seed, arguments.force)
        print(f"Wrote galaxies with S8 = {s8:.4f} and A_IA = {MOCK_ALIGNMENT} to {output}.")
        return
    if given := arguments.clustering_for:
        means = write_mock_clustering(output, given, arguments.seed, arguments.force)
        print(f"Wrote {output}. The true mean redshifts are {means.round(4).tolist()}. To use it:")
        print(f"clustering: {{references: [{{files: {output}, scales_mpc: {list(SCALES_MPC)}}}]}}")
        return
    others = write_mock(
        output, **picked(arguments, "galaxies", "area", "seed", "wide", "photo_z", "force")
    )
    print(f"Wrote {arguments.galaxies:,} galaxies in {arguments.area:g} deg² to {output}.")
    if others:
        print("Wrote {}, {} and {}.".format(*others))
