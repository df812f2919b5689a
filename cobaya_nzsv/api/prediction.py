"""The shear that a cosmology predicts, outside a chain."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from ..calibration.uses.drawing import GivenCosmology, cosmology_name
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_keys, check_number, named
from ..cosmology.boltzmann import camb_cosmology, fiducial_cosmology
from ..cosmology.resolution import MOST_K_MAX, Resolution, safe_k_max
from ..cosmology.tables import LEAST_K_MAX, Cosmology
from ..formats.shear_analysis import read_analysis
from ..lensing.analysis import ShearAnalysis
from ..lensing.bin_edges import parse_bin_edges
from ..lensing.data import CL, STATISTICS, XI_MINUS, XI_PLUS, ShearData
from ..lensing.likelihood import ShearLikelihood
from ..lensing.parameterisations import Shifts
from ..lensing.survey import blank_data
from ..lensing.systematics.interface import Nuisance
from ..settings.given import file_or_mapping, plain
from ..settings.options import parse_vector
from .given_nz import given_nz

_OF_THE_MODEL = (
    "bin_average", "full_sky", "limber", "alignments", "alignment_pivot", "templates", "k_max",
)  # fmt: skip
_OF_A_FILE = ("scale_cuts", "nz_table", "bin_edges", "cosebis", "bandpowers")


def predict(
    data_file: str | Path | None = None,
    *,
    theta_edges: Sequence[float] | None = None,
    ell_edges: Sequence[float] | None = None,
    cosmology: GivenCosmology = None,
    nz: Any = None,
    nuisance: Mapping[str, float] | None = None,
    shifts: Sequence[float] | None = None,
    **options: Any,
) -> Table:
    r"""The shear data vector, as `CosmicShear` would predict it.

    .. math::
        C_\ell^{ij} = (1 + m_i)(1 + m_j) \int \frac{\mathrm{d}\chi}{\chi^2}\, q_i q_j\,
        P\left(\frac{\ell + 1/2}{\chi}, z\right)

    Here q_i is the lensing efficiency of the tomographic bin i plus its intrinsic alignments.

    Parameters
    ----------
    data_file, theta_edges, ell_edges
        Give one: a twopoint or SACC file for its own points, the edges of bins in arcmin for ξ±,
        or those of bins in ℓ for C_ℓ.
    cosmology
        ``Omega_m``, ``sigma8`` or CAMB's parameters. Planck 2018 with halofit fills in the rest.
    nz
        As in `write_shear`. The default is the data file's.
    nuisance
        By their names in a chain, such as ``A_IA`` and ``shear_m_1``. The others are 0.
    shifts
        How far to move each bin's n(z) to higher redshift.
    options
        Those of `CosmicShear` that choose the points and the model, such as ``scale_cuts``,
        ``bin_average``, ``full_sky``, ``alignments`` and ``k_max``.

    Returns
    -------
    astropy.table.Table
        A row for each point: ``statistic``, ``bin_1`` and ``bin_2`` from 1, ``scale`` and
        ``prediction``. With a data file it also has ``measured``, ``error`` and ``meta["chi2"]``.
    """
    if sum(each is not None for each in (data_file, theta_edges, ell_edges)) != 1:
        raise InputError("give one of a data file, theta_edges and ell_edges.")
    known = (*_OF_THE_MODEL, *(_OF_A_FILE if data_file else ()))
    options = plain(check_keys(options, "predict", optional=known)) | {"marginalisation": "none"}
    own = None if nz is None else given_nz(nz)
    if data_file:
        analysis = read_analysis(options | {"data_file": data_file})
    else:
        points = _points(own, theta_edges, ell_edges)
        analysis = read_analysis({"bin_average": True, "full_sky": False} | options, points=points)
    data = analysis.data
    if not (own := own or data.nz):
        raise InputError(f"{data_file} has no n(z). Give nz.")
    own.check_bins(data.n_bins, "nz")
    analysis = replace(analysis, z_max=max(analysis.z_max, own.z_edges[-1]))
    if shifts is not None:
        moves = parse_vector(plain(shifts), "shifts", data.n_bins)
        own = Shifts(own, moves, np.eye(len(moves)))(0 * moves)
    given = check_keys(nuisance or {}, "nuisance", optional=analysis.parameters)
    values = Nuisance(named={name: check_number(value, name) for name, value in given.items()})

    k_max = _k_max(options.get("k_max"), analysis if data_file else None)
    with named(cosmology_name(cosmology)):
        tables = _cosmology(json.dumps(file_or_mapping(cosmology or {})), analysis.z_max, k_max)
    response = ShearLikelihood(analysis, own).prepare(tables).response
    prediction = response.predict(own.density, values)[:, 0]
    table = Table({"statistic": np.array(STATISTICS)[data.statistic]})
    table["bin_1"], table["bin_2"] = data.bins.T + 1
    table["scale"], table["prediction"] = data.scale, prediction
    if data_file:
        table["measured"], table["error"] = data.values, np.sqrt(np.diag(data.covariance))
        table.meta["chi2"] = float(np.sum((data.whitening @ (prediction - data.values)) ** 2))
    return table


def _points(nz: RedshiftDistributions | None, theta_edges: Any, ell_edges: Any) -> ShearData:
    if nz is None:
        raise InputError("without a data file, give nz.")
    edges = parse_bin_edges(plain(ell_edges if theta_edges is None else theta_edges))
    statistics = [CL] if theta_edges is None else [XI_PLUS, XI_MINUS]
    data = blank_data(nz, statistics, np.column_stack([edges[:-1], edges[1:]]))
    return replace(data, name="the prediction", covariance=np.eye(len(data.values)))


def _k_max(given: object, analysis: ShearAnalysis | None) -> float:
    """Far enough for any model of the baryons. Without data, nothing says what is negligible."""
    if given is not None:
        return check_number(given, "k_max", minimum=LEAST_K_MAX)
    if analysis is None:
        return MOST_K_MAX
    fiducial = fiducial_cosmology(analysis.z_max)
    return safe_k_max(fiducial, Resolution(analysis.z_max), analysis.resolution_probe())


@lru_cache(maxsize=2)
def _cosmology(parameters: str, z_max: float, k_max: float) -> Cosmology:
    """Kept, so that a loop over nuisance parameters runs CAMB once."""
    return camb_cosmology(json.loads(parameters), z_max=z_max, k_max=k_max)
