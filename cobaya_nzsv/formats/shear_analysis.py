"""From the options of CosmicShear, and the files that they name, to a `ShearAnalysis`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.errors import InputError, check_choice, check_flag, check_integer, check_number
from ..core.limits import MAX_REDSHIFT
from ..lensing.analysis import Messages, ShearAnalysis, compare_means
from ..lensing.data import CORRECTIONS, ShearData
from ..lensing.marginalise import DEFAULT_MARGINALISATION, MARGINALISATIONS
from .shear import read_nz, read_shear
from .shear_systematics import read_priors, read_systematics

_LEAST_Z_MAX = 6.0
_READ_OPTIONS = ("scale_cuts", "nz_table", "bin_edges", "cosebis", "bandpowers")


def read_analysis(
    options: Mapping[str, Any], messages: Messages | None = None, points: ShearData | None = None
) -> ShearAnalysis:
    """An option that is left out has its default. `points` stand in for a data file."""
    messages = messages or Messages()
    name = options.get("marginalisation", DEFAULT_MARGINALISATION) or ""
    marginalisation = MARGINALISATIONS[check_choice(name, MARGINALISATIONS, "marginalisation")]
    if options.get("data_file") is None and not points:
        raise InputError("'data_file' is missing. Name a twopoint or SACC file.")
    bin_average = _bin_average(options)
    data = points or _read_data(options, messages, bin_average=bool(bin_average))
    if bin_average is None and data.has_bins:
        messages.warning(
            "Predicting at each bin's nominal scale, which is percents off for broad bins. "
            "Set 'bin_average: true' to average over the bins, or false to keep this."
        )
    for flag in ("full_sky", "limber"):
        check_flag(options.get(flag) or False, flag)
    analysis = ShearAnalysis(
        data=data,
        marginalisation=marginalisation,
        systematics=read_systematics(options, data),
        z_max=_z_max(options.get("z_max"), data),
        bin_average=bool(bin_average),
        full_sky=options.get("full_sky"),
        limber=options.get("limber"),
        messages=messages,
    )
    return replace(analysis, priors=read_priors(options.get("priors"), analysis.parameters))


def _bin_average(options: Mapping[str, Any]) -> bool | None:
    """None if the options do not say. To give the bins' edges is to ask for it."""
    chosen, has_edges = options.get("bin_average"), options.get("bin_edges") is not None
    if chosen is None:
        return True if has_edges else None
    if not check_flag(chosen, "bin_average") and has_edges:
        raise InputError("'bin_edges' needs 'bin_average: true'. Set that, or remove this.")
    return chosen


def _read_data(options: Mapping[str, Any], messages: Messages, *, bin_average: bool) -> ShearData:
    reading = {name: options.get(name) for name in _READ_OPTIONS}
    data = read_shear(options["data_file"], bin_average=bin_average, **reading)
    if options.get("nz_file") is not None:
        nz = read_nz(options["nz_file"])[0]
        nz.check_bins(data.n_bins, "nz_file")
        if data.nz:
            compare_means(nz, data.nz, lambda: None, messages)
        data = replace(data, nz=nz)
    simulations, correction = options.get("n_simulations"), options.get("covariance_correction")
    if simulations is None and (simulations := data.recorded_simulations):
        messages.info("Its covariance is from %d simulations or patches.", simulations)
    if simulations is None:
        if correction is not None:
            raise InputError("'covariance_correction' needs 'n_simulations'. Add that.")
        return data
    return data.with_correction(
        check_integer(simulations, "n_simulations", minimum=1),
        check_choice(correction or "hartlap", CORRECTIONS, "covariance_correction"),
    )


def _z_max(given: object, data: ShearData) -> float:
    if given is None:
        given = max(data.nz.z_edges[-1] if data.nz else 0, _LEAST_Z_MAX)
    return check_number(given, "z_max", positive=True, maximum=2 * MAX_REDSHIFT)
