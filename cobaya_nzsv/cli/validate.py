"""``nzsv validate``"""

import argparse
import logging
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..calibration.file import read_calibration
from ..calibration.sources import Source
from ..core.arrays import middles
from ..core.errors import check_integer
from ..core.limits import MAX_REALISATIONS
from ..files.atomic import check_ending, check_output
from ..report import plots
from ..report.text import bin_names, text_table
from ..resampling.coverage import coverage, lognormal_patches
from ..resampling.sampler import METHODS
from .common import add_form, add_seed, add_variance_arguments, source_covariances

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION.fits")
    parser.add_argument("--patches", type=int, default=247, metavar="N", help="default: 247")
    parser.add_argument(
        "-n", type=int, default=100, metavar="N", help="draws in each patch (default: 100)"
    )
    parser.add_argument(
        "--methods", nargs="+", type=str.lower, choices=METHODS, default=list(METHODS)
    )
    add_form(parser)
    add_seed(parser)
    add_variance_arguments(parser, "the calibration's")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("validation.png"), metavar="FILE",
        help="the plots, as PNG, PDF or SVG (default: validation.png)",
    )  # fmt: skip


def run(arguments: argparse.Namespace) -> None:
    n_patches = check_integer(arguments.patches, "--patches", minimum=10, maximum=MAX_REALISATIONS)
    draws = check_integer(arguments.n, "-n", minimum=10, maximum=MAX_REALISATIONS)
    check_ending(arguments.output, ".png", ".pdf", ".svg")
    check_output(arguments.output, arguments.calibration)
    source = Source.from_calibration(read_calibration(arguments.calibration))
    covariances = source_covariances(source, arguments)
    log.info(
        "The patches are lognormal, with this same sample variance. That tests the samplers, "
        "and not the bias or the cosmology."
    )
    rng = np.random.default_rng(check_integer(arguments.seed, "--seed"))
    patches = tqdm(
        lognormal_patches(source.counts, covariances, n_patches, rng), "Patches", mininterval=0.5
    )
    methods = list(dict.fromkeys(arguments.methods))
    results = coverage(
        source.counts, covariances, patches, methods, draws=draws, rng=rng, form=arguments.form
    )
    rows = [
        [method, name, *(f"{value:.2f}" for value in pulls.std(axis=0, ddof=1))]
        for method, result in results.items()
        for name, pulls in (("mean", result.mean_pulls), ("width", result.width_pulls))
    ]
    print(
        f"Standard deviation of the pulls: 1 ± {(2 * n_patches) ** -0.5:.2f} is right, "
        "and more means error bars too small."
    )
    print(text_table(["method", "of the", *bin_names(len(rows[0]) - 2)], rows))
    edges = source.counts.z_edges
    plots.save(plots.coverage_figure(middles(edges), results), arguments.output)
    print(f"Wrote {arguments.output}.")
