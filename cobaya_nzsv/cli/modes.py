"""``nzsv modes``"""

import argparse
from pathlib import Path

from ..core.errors import InputError
from ..formats.des_modes import nz_file_of, write_des_modes
from ..formats.kinds import MODES, check_replaceable
from ..formats.modes import write_modes
from ..formats.shear import read_scale_cuts, read_shear
from ..workflows.modes import ensemble_of, modes_for
from .common import add_force, add_sampler_arguments, add_scale_cuts, sampler_options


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
    add_scale_cuts(parser)
    parser.add_argument("--nz-table", metavar="NAME", help="as in CosmicShear")
    parser.add_argument("--bin-average", action="store_true")
    parser.add_argument(
        "-n", type=int, default=1000, metavar="N", help="realisations (default: 1000)"
    )
    add_sampler_arguments(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE.npz", help="for NzParameters' modes_file"
    )
    parser.add_argument(
        "--des-modes", type=Path, metavar="FILE.npz",
        help="write the needed modes for CosmoSIS's photoz_uz, and their n(z) as FILE_nz.fits",
    )  # fmt: skip
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    des, inputs = arguments.des_modes, [arguments.data_file, arguments.source]
    for output in filter(None, [arguments.output, des, des and nz_file_of(des)]):
        check_replaceable(output, MODES, *inputs, force=arguments.force)
        inputs.append(output)
    average = arguments.bin_average
    data = read_shear(
        arguments.data_file,
        bin_average=average,
        nz_table=arguments.nz_table,
        **read_scale_cuts(arguments.scale_cuts),
    )
    field = {"area_deg2": arguments.area, "n_galaxies": arguments.galaxies}
    if any((value is None) == (arguments.source is None) for value in field.values()):
        raise InputError("give either SOURCE, or --area and --galaxies.")
    histograms = {"file": arguments.data_file, "nz_table": arguments.nz_table, **field}
    ensemble = ensemble_of(arguments.source or histograms, arguments.n, sampler_options(arguments))
    modes = modes_for(data, ensemble, bin_average=average)
    print(modes)
    if arguments.output:
        write_modes(arguments.output, modes.mean, modes.encoder, modes.chi2)
        print(f"Wrote {arguments.output}.")
    if des:
        write_des_modes(des, modes.mean, modes.shapes)
        print(f"Wrote {len(modes.shapes)} modes to {des}. They move the n(z) in {nz_file_of(des)}.")
