"""``nzsv draw``"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..calibration.file import read_calibration
from ..calibration.galaxy_weights import galaxy_weights
from ..calibration.sources import Source
from ..core.arrays import Floats
from ..files.atomic import check_ending, check_output
from ..formats.nz_tables import cautions_note
from ..formats.qp_files import write_qp
from ..formats.shear import write_npz, write_sacc
from ..formats.twopoint import write_twopoint_realisations
from ..formats.weight_table import write_weight_table
from ..report.text import bin_names, text_table
from ..resampling.counts import Counts
from ..resampling.coverage import with_whole_sample
from ..resampling.diagnostics import shot_noise_scatter
from ..resampling.sampler import METHODS_WITH_SAMPLE_VARIANCE, catalogue_nz
from .common import add_sampler_arguments, chosen_sampler, sampler_inputs

_WRITERS: dict[str, Callable[..., None]] = {
    "twopoint": write_twopoint_realisations,
    "qp": write_qp,
    "sacc": write_sacc,
    "npz": write_npz,
}
_ENDINGS = {
    "twopoint": (".fits", ".fit"),
    "qp": (".hdf5", ".fits"),
    "sacc": (".sacc", ".fits", ".hdf5", ".h5"),
    "npz": (".npz",),
}
_FORMAT_OF_ENDING = {".npz": "npz", ".sacc": "sacc", ".hdf5": "qp"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION.fits")
    parser.add_argument(
        "-n", type=int, default=1000, metavar="N", help="realisations (default: 1000)"
    )
    add_sampler_arguments(parser)
    output = parser.add_mutually_exclusive_group()
    output.add_argument(
        "--format",
        choices=_WRITERS,
        help="default: twopoint; npz, sacc or qp for .npz, .sacc or .hdf5",
    )
    output.add_argument(
        "--weights", action="store_true", help="write a table of weights for each galaxy"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output
    kind = arguments.format or _FORMAT_OF_ENDING.get(output.suffix, "twopoint")
    check_ending(output, *_ENDINGS["twopoint" if arguments.weights else kind])
    check_output(output, arguments.calibration)
    calibration = read_calibration(arguments.calibration)
    source = Source.from_calibration(calibration)
    counts = with_whole_sample(source.counts)
    sampler = chosen_sampler(counts, arguments, arguments.n)
    covariances, cautions = sampler_inputs(source, arguments)
    notes: dict[str, Any] = {"method": sampler.method, "form": sampler.form, "seed": arguments.seed}
    notes["cautions"] = cautions_note([*calibration.cautions, *cautions])
    ensemble = sampler.nz(covariances)
    if arguments.weights:
        write_weight_table(output, galaxy_weights(calibration, sampler, covariances), notes)
    else:
        _WRITERS[kind](output, ensemble.with_density(ensemble.density[:, :-1]), notes)
    if sampler.size > 1:
        del sampler
        print(_scatter_table(counts, ensemble.mean_redshift, notes))
    print(f"Wrote {arguments.n:,} realisations to {output}.")


def _scatter_table(counts: Counts, mean_redshifts: Floats, notes: dict[str, Any]) -> str:
    columns = {
        "catalogue's mean z": catalogue_nz(counts, notes["form"]).mean_redshift,
        "drawn": mean_redshifts.mean(axis=0),
    }
    if notes["method"] in METHODS_WITH_SAMPLE_VARIANCE:
        columns["scatter, dir"] = shot_noise_scatter(counts, seed=notes["seed"], form=notes["form"])
    columns[f"scatter, {notes['method']}"] = mean_redshifts.std(axis=0, ddof=1)
    rows = zip(bin_names(mean_redshifts.shape[1]), *columns.values(), strict=True)
    return text_table(
        ["bin", *columns], [[name, *(f"{v:.4f}" for v in row)] for name, *row in rows]
    )
