"""``nzsv draw``"""

import argparse
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..arrays import Floats
from ..errors import InputError
from ..formats.atomic import check_output
from ..formats.calibration import read_calibration
from ..formats.qp_files import write_qp
from ..formats.shear import write_npz, write_sacc
from ..formats.twopoint import write_twopoint_realisations
from ..formats.weight_table import write_weight_table
from ..resampling.counts import Counts
from ..resampling.coverage import with_whole_sample
from ..resampling.diagnostics import cautions, shot_noise_scatter
from ..resampling.sampler import FORMS, METHODS, METHODS_WITH_SAMPLE_VARIANCE, Sampler, catalogue_nz
from ..sources import Source
from .common import add_seed, add_variance_arguments, bin_names, source_covariances, text_table

log = logging.getLogger(__name__)

_WRITERS: dict[str, Callable[..., None]] = {
    "twopoint": write_twopoint_realisations,
    "qp": write_qp,
    "sacc": write_sacc,
    "npz": write_npz,
}
_FORMAT_OF_ENDING = {".npz": "npz", ".sacc": "sacc", ".hdf5": "qp", ".h5": "qp"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION.fits")
    parser.add_argument(
        "-n", type=int, default=1000, metavar="N", help="realisations (default: 1000)"
    )
    parser.add_argument(
        "--method", type=str.lower, choices=METHODS, default="3sdir", help="default: 3sdir"
    )
    parser.add_argument(
        "--form", choices=FORMS, help="how a deep sample is used (default: des, if there is one)"
    )
    add_seed(parser)
    add_variance_arguments(parser, "the calibration's")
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
    if output.suffix == ".gz" or (kind == "qp" and output.suffix not in (".hdf5", ".fits")):
        raise InputError(
            f"{output}: cannot write that. End a qp file in .hdf5, and compress afterwards."
        )
    check_output(output, arguments.calibration)
    calibration = read_calibration(arguments.calibration)
    source = Source.from_calibration(calibration)
    counts = with_whole_sample(source.counts)
    options = {"method": arguments.method, "seed": arguments.seed, "form": arguments.form}
    sampler = Sampler(counts, size=arguments.n, **options)
    covariances = []
    if sampler.method in METHODS_WITH_SAMPLE_VARIANCE:
        covariances = source_covariances(source, arguments)
    else:
        log.warning("the method '%s' has shot noise only, and no sample variance.", sampler.method)
    for caution in cautions(Sampler(source.counts, size=1, **options), covariances):
        log.warning("%s", caution)

    notes: dict[str, Any] = {"method": sampler.method, "form": sampler.form, "seed": arguments.seed}
    ensemble = sampler.nz(covariances)
    if arguments.weights:
        write_weight_table(output, calibration, sampler, covariances, notes)
    else:
        _WRITERS[kind](output, ensemble.with_density(ensemble.density[:, :-1]), notes)
    if sampler.size > 1:
        del sampler
        print(_scatter_table(counts, ensemble.mean_redshift, notes))
    print(f"Wrote {arguments.n:,} realisations to {output}.")


def _scatter_table(counts: Counts, mean_redshifts: Floats, notes: dict[str, Any]) -> str:
    columns = {
        "catalogue's mean z": catalogue_nz(counts).mean_redshift,
        "drawn": mean_redshifts.mean(axis=0),
    }
    if notes["method"] in METHODS_WITH_SAMPLE_VARIANCE:
        columns["scatter, dir"] = shot_noise_scatter(counts, seed=notes["seed"], form=notes["form"])
    columns[f"scatter, {notes['method']}"] = mean_redshifts.std(axis=0, ddof=1)
    rows = zip(bin_names(mean_redshifts.shape[1]), *columns.values(), strict=True)
    return text_table(
        ["bin", *columns], [[name, *(f"{v:.4f}" for v in row)] for name, *row in rows]
    )
