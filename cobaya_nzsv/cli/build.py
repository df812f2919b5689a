"""``nzsv build``"""

import argparse
from pathlib import Path

import numpy as np

from ..calibration.build import build_calibration
from ..calibration.configuration import PRESETS, read_configuration
from ..calibration.data import CalibrationData
from ..calibration.file import write_calibration
from ..calibration.sources import Source
from ..files.atomic import check_output
from ..phenotypes.grouping import overlap_metric
from ..report.text import text_table
from ..resampling.sampler import catalogue_nz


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


def run(arguments: argparse.Namespace) -> None:
    configuration = read_configuration(arguments.config, arguments.catalogue)
    check_output(arguments.output, arguments.config, *configuration.files)
    calibration = build_calibration(configuration)
    write_calibration(arguments.output, calibration)
    print(summary(calibration))
    print(f"Wrote {arguments.output}.")


def summary(calibration: CalibrationData) -> str:
    counts = Source.from_calibration(calibration).counts
    nz = catalogue_nz(counts)
    occupied = len(np.unique(np.concatenate([sample.cell for sample in calibration.samples])))
    table = calibration.superphenotype_counts()
    rows = [
        [str(i + 1), f"{mean:.4f}", f"{width:.4f}"]
        for i, (mean, width) in enumerate(zip(nz.mean_redshift, nz.width, strict=True))
    ]
    return "\n".join([
        f"{occupied:,} of {calibration.classifier.som.n_cells:,} cells hold redshifts.",
        f"{table.any(axis=0).sum()} superphenotypes, with an overlap metric of "
        f"{overlap_metric(table):.3f} (1 is best).",
        f"The bias is {calibration.bias.description}.",
        text_table(["bin", "mean z", "width"], rows),
    ])  # fmt: skip
