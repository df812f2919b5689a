"""The points that a survey measures, and its spectra."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..cosmology.tables import Cosmology
from .bin_edges import nominal_scales
from .covariance import MULTIPOLES
from .data import BAND_POWERS, CL, COSEBIS, XI_MINUS, XI_PLUS, ShearData
from .filters import BandPowers, Cosebis
from .prediction import Nuisance, ShearModel

_N_KNOTS = 60


@dataclass(frozen=True)
class Bands:
    """`count` logarithmic bins: of ℓ for C_ℓ, or else of arcmin for ξ±."""

    low: float
    high: float
    count: int
    are_multipoles: bool = False


Statistic = Bands | Cosebis | BandPowers


def points_of(statistic: Statistic, nz: RedshiftDistributions) -> ShearData:
    if isinstance(statistic, Cosebis):
        modes = np.arange(1.0, (statistic.modes or 0) + 1)
        data = blank_data(nz, [COSEBIS], np.column_stack([modes, modes]))
        return replace(data, scale=data.scale.round(), filter=statistic)
    if isinstance(statistic, BandPowers):
        edges = np.column_stack([statistic.edges[:-1], statistic.edges[1:]])
        return replace(blank_data(nz, [BAND_POWERS], edges), filter=statistic)
    edges = np.geomspace(statistic.low, statistic.high, statistic.count + 1)
    kinds = [CL] if statistic.are_multipoles else [XI_PLUS, XI_MINUS]
    return blank_data(nz, kinds, np.column_stack([edges[:-1], edges[1:]]))


def in_words(statistic: Statistic) -> str:
    if isinstance(statistic, Cosebis):
        return "{} COSEBIs from {:g}′ to {:g}′".format(statistic.modes, *statistic.theta)
    if isinstance(statistic, BandPowers):
        return "{} band powers from ℓ = {:g} to {:g}".format(statistic.count, *statistic.ell)
    if statistic.are_multipoles:
        return f"C_ℓ in {statistic.count} bands from {statistic.low:g} to {statistic.high:g}"
    return f"ξ± in {statistic.count} bins from {statistic.low:g}′ to {statistic.high:g}′"


def blank_data(nz: RedshiftDistributions, statistics: list[int], edges: Floats) -> ShearData:
    """Every statistic for every pair of bins in every (low, high) row of `edges`."""
    pairs = np.transpose(np.triu_indices(nz.n_bins))
    statistic, pair, scale = np.indices((len(statistics), len(pairs), len(edges))).reshape(3, -1)
    n = len(scale)
    centres = nominal_scales(*edges.T)
    return ShearData(
        "mock", np.array(statistics)[statistic], pairs[pair], centres[scale], edges[scale],
        (None,) * n, np.zeros(n), np.empty((0, 0)), nz,
    )  # fmt: skip


def predicted(data: ShearData, cosmology: Cosmology, nuisance: Nuisance) -> Floats:
    """For its own n(z), averaged over its bins of scale."""
    assert data.nz is not None
    response = ShearModel(data, data.nz, bin_average=True).response(cosmology)
    return response.predict(data.nz.density, nuisance)[:, 0]


def shear_spectra(
    nz: RedshiftDistributions, cosmology: Cosmology, nuisance: Nuisance
) -> CubicSpline:
    """The (bin, bin) matrix of C_ℓ, as a function of ln ℓ."""
    knots = np.geomspace(*MULTIPOLES, _N_KNOTS)
    spectra = blank_data(nz, [CL], np.column_stack([knots, knots]))
    signal, values = (
        np.zeros((_N_KNOTS, nz.n_bins, nz.n_bins)),
        predicted(spectra, cosmology, nuisance),
    )
    place = np.tile(np.arange(_N_KNOTS), len(values) // _N_KNOTS)
    for first, second in (spectra.bins.T, spectra.bins.T[::-1]):
        signal[place, first, second] = values
    return CubicSpline(np.log(knots), signal)
