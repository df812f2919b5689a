"""``nzsv variance``"""

import argparse
import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError, check_number, named
from ..cosmology.boltzmann import camb_cosmology
from ..files.text_table import read_numbers
from ..report.text import text_table
from ..settings.masks import read_mask
from ..settings.options import parse_counts, parse_field, parse_redshift_bins
from ..variance.harmonic import variance_error
from ..variance.mode_coupling import inside_parent
from ..variance.model import VarianceModel
from ..variance.request import VarianceRequest
from ..variance.source_windows import EFFECTS, source_window_covariance
from .common import add_variance_arguments, chosen_bias, chosen_cosmology

log = logging.getLogger(__name__)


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
    model, parameters = _model(arguments), chosen_cosmology(arguments)
    log.info("The field is %s. The bias is %s.", model.field.description, model.bias.description)
    with named(arguments.cosmology or "Planck 2018"):
        cosmology = camb_cosmology(parameters, z_max=model.z_max)
    if arguments.linear:
        cosmology = replace(cosmology, power=cosmology.linear_power)
    result = {"z_edges": model.z_edges, "bias": model.bias_in_bins(cosmology)}
    if arguments.source_windows is None:
        result["covariance"] = model.covariance(cosmology)
    else:
        result["covariance"] = source_window_covariance(
            model.z_edges,
            model.field,
            result["bias"],
            parameters=parameters,
            effects=arguments.source_windows,
            magnitude_slope=arguments.magnitude_slope or 0.0,
            linear=arguments.linear,
        )
    if arguments.sky_fraction is not None:
        result["covariance_error"] = variance_error(model, cosmology, arguments.sky_fraction)
    print(
        json.dumps({k: v.tolist() for k, v in result.items()}) if arguments.json else _table(result)
    )


def _model(arguments: argparse.Namespace) -> VarianceModel:
    try:
        low, high, width = map(float, arguments.z_edges.split(":"))
    except ValueError:
        raise InputError(
            f"--z-edges must be MIN:MAX:WIDTH, such as 0.1:2:0.05, not '{arguments.z_edges}'."
        ) from None
    z_edges = parse_redshift_bins({"min": low, "max": high, "width": width}, "--z-edges")
    error = check_number(arguments.redshift_error, "--redshift-error", minimum=0, maximum=0.2)
    if arguments.sky_fraction is not None:
        check_number(arguments.sky_fraction, "--sky-fraction", positive=True, maximum=1)
    if ("magnification" in (arguments.source_windows or ())) != (
        arguments.magnitude_slope is not None
    ):
        raise InputError(
            "'--source-windows magnification' and --magnitude-slope go together. Give both."
        )
    if error and arguments.source_windows is not None:
        raise InputError("--source-windows has no smearing. Leave out --redshift-error.")

    shape: dict[str, Any] = {"rectangle_deg": arguments.rectangle, "mask": arguments.mask}
    if arguments.area:
        circles = [{"area_deg2": area} for area in arguments.area]
        shape = circles[0] if len(circles) == 1 else {"fields": circles}
    field = parse_field(shape, "the field")
    if arguments.parent_mask:
        field = inside_parent(field, read_mask(arguments.parent_mask))
    census = None
    if arguments.counts:
        counts = read_numbers(arguments.counts)[1][:, -1]
        census = parse_counts(counts, z_edges, str(arguments.counts)), field.area_deg2
    elif arguments.bias is None:
        log.info("No --bias was named, so this is the variance of matter.")
    return VarianceRequest(z_edges, field, error, census=census).model(chosen_bias(arguments))


def _table(result: dict[str, Any]) -> str:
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
    return text_table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])
