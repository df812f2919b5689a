"""A complete Cobaya input for a calibration and a shear data file."""

import math
import shlex
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..calibration.stored.file import read_calibration
from ..core.atomic import write_text
from ..core.errors import InputError
from ..cosmology.boltzmann import PLANCK_2018
from ..files.outputs import check_ending, check_new, check_output
from ..formats.shear import read_best_shear, read_scale_cuts
from ..lensing.data import STATISTICS, ShearData
from .chain_input import ChainInput, ensemble_lines, output_of, quoted, stored_params

#: The least and the greatest value, the start, the step and the symbol.
_PRIORS = {
    "omch2": (0.051, 0.255, 0.12, 0.01, r"\omega_\mathrm{c}"),
    "ombh2": (0.019, 0.026, 0.0224, 0.001, r"\omega_\mathrm{b}"),
    "H0": (64, 82, 70, 2, "H_0"),
    "ns": (0.84, 1.1, 0.96, 0.03, r"n_\mathrm{s}"),
    "HMCode_logT_AGN": (7.3, 8.3, 7.8, 0.2, r"\log T_\mathrm{AGN}"),
}
_OF_THE_ENSEMBLE = """\
The calibration field's sample variance, from this CAMB at each cosmology.
Then realisations of n(z). Their random numbers are held, so the likelihood is smooth."""


def write_chain_input(
    output: Path,
    calibration: Path,
    data_file: Path,
    *,
    quick: bool,
    nz_table: str | None,
    force: bool,
    scale_cuts: Path | None = None,
) -> None:
    """With `quick`, only S8 and A_IA are free, and there are fewer samples."""
    check_ending(output, ".yaml", ".yml")
    check_output(output, calibration, data_file, scale_cuts)
    n_bins = len(read_calibration(calibration).membership)
    options = read_scale_cuts(scale_cuts)
    data, averaged = read_best_shear(data_file, options, nz_table)
    if n_bins != data.n_bins:
        raise InputError(
            f"{calibration} has {n_bins} tomographic bins, but {data_file} has {data.n_bins}. "
            "Build the calibration with the bins of these data."
        )
    ensemble = {"calibration": quoted(calibration), "method": "correlated", "n_realisations": 1000}
    written = ChainInput(
        heading=[
            "Cosmic shear, marginalised over n(z). Paths start at the working folder. From there:",
            f"  cobaya-run {shlex.quote(str(output))}",
            "Each option is described by: cobaya-doc cobaya_nzsv.CosmicShear (or NzEnsemble, "
            "SampleVariance)",
        ],
        nonlinear="takahashi" if quick else "mead2020_feedback",
        theories=ensemble_lines(ensemble, _OF_THE_ENSEMBLE),
        options=[
            f"data_file: {quoted(data_file)}",
            *([f"nz_table: {quoted(nz_table)}"] if nz_table else []),
            *_choice_of_points(data, options, averaged=averaged),
            "full_sky: true",
            "# A Gaussian with the realisations' covariance. 'ensemble' averages over them "
            "instead.",
            "marginalisation: analytic",
        ],
        params=_params(n_bins, quick=quick),
        sampler=[
            "# It checks its samples against CAMB. Beside the CMB, use: mcmc: {drag: true, "
            "Rminus1_stop: 0.02}",
            "cobaya_nzsv.FastSampler:" + " {effective_samples: 500}" * quick,
        ],
        output=output_of(output),
    )
    check_new(output, str(written), force=force)
    write_text(output, str(written))


def _params(n_bins: int, *, quick: bool) -> str:
    bins = range(1, n_bins + 1)
    free = "prior: {dist: norm, loc: 0, scale: 0.01}, proposal: 0.007"
    shear_bias = "value: 0" if quick else free
    return stored_params(
        "own_data",
        cosmology=_fixed_cosmology() if quick else _free_cosmology(),
        shear_biases="".join(
            f"  shear_m_{i}: {{{shear_bias}, latex: 'm_{{{i}}}'}}\n" for i in bins
        ),
        mean_redshifts="\n".join(
            f"  mean_z_{i}: {{latex: '\\bar z_{{{i}}}'}}\n"
            f"  mean_z_error_{i}: {{latex: '\\sigma(\\bar z_{{{i}}})'}}"
            for i in bins
        ),
    )


def _choice_of_points(data: ShearData, options: dict[str, Any], *, averaged: bool) -> list[str]:
    """The likelihood's lines for the `options` of `read_scale_cuts`, and for bin averages."""
    lines = [f"{name}: {_in_one_line(value)}" for name, value in options.items() if value]
    if not options["scale_cuts"] and data.filter:
        lines.append("# Every point is kept. To drop some, add scale_cuts, in modes or ℓ.")
    elif not options["scale_cuts"]:
        lines.append(
            "# These keep every point. Narrow them to your survey's scale cuts, in arcmin or ℓ."
        )
        lines.append(f"scale_cuts: {_all_scales(data)}")
    if averaged:
        lines.append("bin_average: true")
    elif not data.filter:
        lines.append("bin_average: false   # the data file gives no bin edges")
    return lines


def _in_one_line(value: object) -> str:
    return yaml.safe_dump(value, default_flow_style=True, sort_keys=False, width=math.inf).strip()


def _all_scales(data: ShearData) -> str:
    ranges = []
    for statistic in np.unique(data.statistic):
        scales = data.scale[data.statistic == statistic]
        low, high = math.floor(100 * scales.min() - 1e-6) / 100, math.ceil(scales.max())
        ranges.append(f"{STATISTICS[statistic]}: [{low:g}, {high}]")
    return f"{{{', '.join(ranges)}}}"


def _fixed_cosmology() -> str:
    lines = [f"  {name}: {PLANCK_2018[name]}\n" for name in _PRIORS if name in PLANCK_2018]
    remark = "  # Held at Planck 2018 for a first look, which makes the error on S8 too small.\n"
    return remark + "".join(lines)


def _free_cosmology() -> str:
    lines = [
        f"  {name}: {{prior: {{min: {low}, max: {high}}}, ref: {{dist: norm, loc: {start}, "
        f"scale: {step / 2:g}}}, proposal: {step}, latex: '{symbol}'}}\n"
        for name, (low, high, start, step, symbol) in _PRIORS.items()
    ]
    return "  # The flat priors of KiDS-Legacy, with HMcode's baryon feedback.\n" + "".join(lines)
