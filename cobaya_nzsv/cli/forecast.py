"""``nzsv forecast``"""

import argparse
from pathlib import Path
from typing import Any

from ..api.forecast import forecast
from ..core.errors import InputError, check_integer
from ..files.outputs import check_ending
from ..formats.kinds import PLOT, check_replaceable
from ..report import plots
from ..settings.yaml_file import read_settings
from .common import add_force, add_survey, picked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("nz", type=Path, metavar="CALIBRATION.fits", help="or realisations")
    add_survey(parser, "default: lsst_y1")
    for name, meaning in (
        ("priors", "each free parameter's Gaussian width, in place of the default set"),
        ("cosmology", "the fiducial one (default: Planck 2018)"),
        ("nuisance", "fiducial values, such as A_IA (default: 0.5)"),
    ):
        parser.add_argument(f"--{name}", type=Path, metavar="FILE.yaml", help=meaning)
    parser.add_argument("--spectra", type=int, metavar="N", help="foresee this many spectra")
    parser.add_argument("--area", type=float, metavar="DEG2", help="in a field of this area")
    parser.add_argument("--fields", type=int, metavar="N", help="or in N such fields, far apart")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE",
        help="a figure of the error against the number of spectra: .png, .pdf or .svg",
    )  # fmt: skip
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    if output := arguments.output:
        check_ending(output, ".png", ".pdf", ".svg")
        check_replaceable(output, PLOT, arguments.nz, force=arguments.force)
    found = forecast(
        arguments.nz,
        survey=arguments.survey or "lsst_y1",
        priors=arguments.priors and read_settings(arguments.priors),
        nuisance=arguments.nuisance and read_settings(arguments.nuisance),
        field=_field(arguments.area, arguments.fields),
        **picked(arguments, "cosmology", "spectra"),
    )
    print(found)
    if output:
        plots.save(found.plot(), output)
        print(f"Wrote {output}.")


def _field(area_deg2: float | None, count: int | None) -> dict[str, Any] | None:
    if area_deg2 is None:
        if count is not None:
            raise InputError("--fields needs --area, which is that of each one.")
        return None
    count = check_integer(1 if count is None else count, "--fields", minimum=1, maximum=1000)
    return {"fields": [{"area_deg2": area_deg2}] * count}
