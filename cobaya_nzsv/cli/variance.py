"""``nzsv variance``"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from ..api.variance import variance_tables
from ..core.arrays import Floats
from ..core.errors import InputError
from ..files.text_table import read_numbers
from ..report.text import Grid
from ..settings.options import parse_counts, parse_redshift_bins
from ..variance.source_windows import EFFECTS
from .common import add_variance_arguments, picked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    field = parser.add_mutually_exclusive_group(required=True)
    field.add_argument(
        "--area", type=float, nargs="+", metavar="DEG2", help="a circle, or several far apart"
    )
    field.add_argument(
        "--rectangle", type=float, nargs=2, metavar=("WIDTH", "HEIGHT"), help="in degrees"
    )
    field.add_argument("--mask", metavar="HEALPIX.fits")
    parser.add_argument("--z-edges", required=True, metavar="MIN:MAX:WIDTH")
    add_variance_arguments(parser, "halo with --counts, or else 1")
    parser.add_argument(
        "--counts",
        type=Path,
        metavar="FILE",
        help="N(z) for the halo model: a row for each bin, ending in its count",
    )
    parser.add_argument("--linear", action="store_true", help="use the linear matter power")
    parser.add_argument(
        "--redshift-space", action="store_true", help="add Kaiser's term, as a calibration does"
    )
    parser.add_argument(
        "--redshift-error",
        type=float,
        default=0.0,
        metavar="SIGMA",
        help="the calibrators' σ_z/(1 + z)",
    )
    parser.add_argument(
        "--parent-mask",
        type=Path,
        metavar="HEALPIX.fits",
        help="couple modes by a parent survey's mask (needs NaMaster)",
    )
    parser.add_argument(
        "--sky-fraction",
        type=float,
        metavar="F",
        help="also give the error of an estimate from patches that tile this much sky",
    )
    parser.add_argument(
        "--source-windows", nargs="*", choices=EFFECTS, metavar="EFFECT",
        help=f"use CAMB's source windows (slow), adding any of: {', '.join(EFFECTS)}",
    )  # fmt: skip
    parser.add_argument(
        "--magnitude-slope",
        type=float,
        metavar="S",
        help="dlog10 N/dm at the flux limit, for magnification",
    )
    parser.add_argument(
        "--json", action="store_true", help="print z_edges and the whole covariance"
    )


def run(arguments: argparse.Namespace) -> None:
    shape: dict[str, Any] = {"rectangle_deg": arguments.rectangle, "mask": arguments.mask}
    if arguments.area:
        circles = [{"area_deg2": area} for area in arguments.area]
        shape = circles[0] if len(circles) == 1 else {"fields": circles}
    z_edges, counts = _z_edges(arguments.z_edges), arguments.counts
    if counts:
        counts = parse_counts(read_numbers(counts)[1][:, -1], z_edges, str(counts))
    options = picked(arguments, "bias", "cosmology", "redshift_error", "linear", "parent_mask")
    options |= picked(
        arguments, "redshift_space", "sky_fraction", "source_windows", "magnitude_slope"
    )
    result = variance_tables(z_edges, shape, counts=counts, **options)
    print(
        json.dumps({k: v.tolist() for k, v in result.items()}) if arguments.json else _table(result)
    )


def _z_edges(text: str) -> Floats:
    try:
        low, high, width = map(float, text.split(":"))
    except ValueError:
        raise InputError(
            f"--z-edges must be MIN:MAX:WIDTH, such as 0.1:2:0.05, not '{text}'."
        ) from None
    return parse_redshift_bins({"min": low, "max": high, "width": width}, "--z-edges")


def _table(result: dict[str, Any]) -> Grid:
    edges, covariance = result["z_edges"], result["covariance"]
    sigma = np.sqrt(np.diag(covariance))
    with np.errstate(invalid="ignore"):
        neighbours = np.diag(covariance, 1) / (sigma[1:] * sigma[:-1])
    columns = {
        "z_low": [f"{z:.4g}" for z in edges[:-1]],
        "z_high": [f"{z:.4g}" for z in edges[1:]],
        "bias": [f"{b:.3f}" for b in result["bias"]],
        "variance": [f"{s**2:.4e}" for s in sigma],
        "correlation_with_next_bin": [f"{r:.3f}" for r in neighbours] + ["-"],
    }
    if "covariance_error" in result:
        columns["error_of_variance"] = [f"{e:.2e}" for e in np.diag(result["covariance_error"])]
    return Grid(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])
