"""``nzsv modes``"""

import argparse
from pathlib import Path

import numpy as np

from ..calibration.file import is_calibration, read_calibration
from ..calibration.sources import Source
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_integer
from ..files.atomic import check_output
from ..formats.modes import write_modes
from ..formats.shear import read_realisations, read_shear
from ..lensing.parameterisations import (
    TOLERATED_CHI2_LOSS,
    modes_needed,
    pick_modes,
    shear_sensitivity,
)
from ..lensing.prediction import ShearModel
from ..report.text import text_table
from ..settings.yaml_file import read_settings
from .common import add_sampler_arguments, chosen_sampler, sampler_inputs

_LEAST_ROWS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data_file", type=Path, metavar="DATA_FILE", help="twopoint or SACC")
    parser.add_argument(
        "source", type=Path, nargs="?", metavar="SOURCE",
        help="a calibration or a file of realisations; without one, give --area and --galaxies",
    )  # fmt: skip
    parser.add_argument(
        "--area", type=float, metavar="DEG2", help="with --galaxies: use the data file's histograms"
    )
    parser.add_argument("--galaxies", type=float, metavar="N")
    parser.add_argument("--scale-cuts", type=Path, metavar="FILE.yaml", help="as in CosmicShear")
    parser.add_argument("--nz-table", metavar="NAME", help="as in CosmicShear")
    parser.add_argument("--bin-average", action="store_true")
    parser.add_argument(
        "-n", type=int, default=1000, metavar="N", help="realisations (default: 1000)"
    )
    add_sampler_arguments(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE.npz", help="for NzParameters' modes_file"
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.output:
        check_output(arguments.output, arguments.data_file, arguments.source)
    cuts = read_settings(arguments.scale_cuts) if arguments.scale_cuts else {}
    average = arguments.bin_average
    data = read_shear(
        arguments.data_file,
        scale_cuts=cuts.get("scale_cuts", cuts),
        bin_average=average,
        nz_table=arguments.nz_table,
    )
    ensemble = _ensemble(arguments)
    if ensemble.n_bins != data.nz.n_bins or len(ensemble.density) < 2:
        raise InputError(
            f"{arguments.data_file} has {data.nz.n_bins} tomographic bins. The ensemble needs "
            f"as many, and 2 realisations or more; it has "
            f"{ensemble.n_bins} and {len(ensemble.density)}."
        )
    mean = ensemble.average()
    encoder, chi2 = pick_modes(
        ensemble, shear_sensitivity(ShearModel(data, mean, bin_average=average), mean)
    )
    needed = modes_needed(chi2)
    counts = range(min(max(needed + 2, _LEAST_ROWS), len(chi2)) + 1)
    print(
        text_table(["modes", "mean χ² lost"], [[str(n), f"{chi2[n:].sum():.4g}"] for n in counts])
    )
    print(f"'n_parameters: {needed}' loses under {TOLERATED_CHI2_LOSS}.")
    if arguments.output:
        write_modes(arguments.output, mean, encoder, chi2)
        print(f"Wrote {arguments.output}.")


def _ensemble(arguments: argparse.Namespace) -> RedshiftDistributions:
    histograms = {"area_deg2": arguments.area, "n_galaxies": arguments.galaxies}
    if any((value is None) == (arguments.source is None) for value in histograms.values()):
        raise InputError("give either SOURCE, or --area and --galaxies.")
    if arguments.source is None:
        source = Source.from_histograms(
            {"file": arguments.data_file, "nz_table": arguments.nz_table, **histograms}
        )
    elif is_calibration(arguments.source):
        source = Source.from_calibration(read_calibration(arguments.source))
    else:
        if arguments.bias or arguments.cosmology or arguments.form or arguments.method != "3sdir":
            raise InputError(
                f"{arguments.source} is already drawn. Leave out the options for drawing."
            )
        rng = np.random.default_rng(check_integer(arguments.seed, "--seed"))
        return read_realisations(arguments.source, size=arguments.n, rng=rng)
    sampler = chosen_sampler(source.counts, arguments, arguments.n)
    return sampler.nz(sampler_inputs(source, arguments)[0])
