"""The S8 posterior of each way to marginalise, by quadrature so that it has no sampling noise.

Ω_c, A_s and A_IA lie on a grid. The parameters of a sampled method are integrated out with
quasi-random points, and the shear biases are in the covariance.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from cobaya.yaml import yaml_load_file
from scipy.interpolate import RegularGridInterpolator
from scipy.special import softmax
from scipy.stats import norm, qmc
from threadpoolctl import threadpool_limits

from cobaya_nzsv.calibration.uses.sources import Source
from cobaya_nzsv.core.arrays import Floats, Ints
from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.cosmology.boltzmann import PLANCK_2018, camb_cosmology, fiducial_cosmology
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.lensing import parameterisations as nz_models
from cobaya_nzsv.lensing.data import ShearData
from cobaya_nzsv.lensing.marginalise import Analytic, EnsembleAverage, SampleSizeWatch
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from cobaya_nzsv.mocks.clustering import BIAS
from cobaya_nzsv.mocks.shear import mock_shear
from cobaya_nzsv.resampling.counts import Counts
from cobaya_nzsv.resampling.coverage import merge_alike_cells
from cobaya_nzsv.resampling.sampler import Sampler, catalogue_nz
from cobaya_nzsv.settings.shear_survey import Survey
from cobaya_nzsv.variance.model import ConstantBias, VarianceModel

from .common import ROOT, SHARED, row
from .cosmos import cosmos_calibration

TRUTH = Nuisance(0.5)
_MODES = 8
_SHEAR_BIAS_ERROR = 0.008
_POINTS = qmc.Sobol(_MODES, seed=1).random_base2(10)


def _integrated(
    family: Callable[[Floats], RedshiftDistributions], count: int
) -> RedshiftDistributions:
    drawn = [family(point) for point in norm.ppf(_POINTS[:, :count])]
    return drawn[0].with_density(np.array([nz.density for nz in drawn]))


def _ranked(ensemble: RedshiftDistributions, grid: Ints) -> RedshiftDistributions:
    """The middle of each cell of the unit cube, which integrates Hyperrank exactly."""
    family = nz_models.Hyperrank(ensemble, grid)
    points = (np.array(list(np.ndindex(grid.shape))) + 0.5) / grid.shape
    return ensemble.with_density(np.array([family(point).density for point in points]))


def posteriors(
    data: ShearData,
    sampler: Sampler,
    variance: VarianceModel,
    half_widths: tuple[float, float, float],
) -> None:
    """Print the mean and width of S8 on a grid of these half-widths in ln Ω_c, ln S8 and A_IA."""
    planck = fiducial_cosmology(6)
    fiducial = sampler.nz([variance.covariance(planck)])
    model = ShearModel(data, fiducial, bin_average=True)
    encoder, chi2 = nz_models.pick_modes(
        fiducial, nz_models.shear_sensitivity(model, fiducial.average())
    )
    grid = nz_models.rank_realisations(fiducial, 3)
    average = EnsembleAverage(model.response(planck), fiducial)
    warned = SampleSizeWatch().too_low(average(TRUTH), average, TRUTH) is not None
    print(f"  sample size {average(TRUTH).sample_size:.1f} of {sampler.size}; warns: {warned}")
    print(f"  n(z) moves χ² by {chi2.sum():.2f}, and {_MODES} modes lose {chi2[_MODES:].sum():.3f}")

    axes = [half * np.linspace(-1, 1, n) for half, n in zip(half_widths, (7, 9, 7), strict=True)]
    found: dict[str, list[float]] = {}
    for ln_density in axes[0]:
        parameters = {"omch2": PLANCK_2018["omch2"] * np.exp(ln_density)}
        unscaled = camb_cosmology(parameters, z_max=0.1, k_max=5).s8
        for ln_s8 in axes[1]:
            amplitude = PLANCK_2018["As"] * (planck.s8 * np.exp(ln_s8) / unscaled) ** 2
            cosmology = camb_cosmology(
                {**parameters, "As": amplitude}, z_max=variance.z_max, k_max=10
            )
            response, ensemble = (
                model.response(cosmology),
                sampler.nz([variance.covariance(cosmology)]),
            )
            modes, shifts = (
                nz_models.Modes(ensemble, encoder[:_MODES]),
                nz_models.Shifts.of_ensemble(ensemble),
            )
            for name, likelihood in {
                "ensemble": EnsembleAverage(response, ensemble),
                "analytic": Analytic(response, ensemble),
                "modes": EnsembleAverage(response, _integrated(modes, _MODES)),
                "hyperrank": EnsembleAverage(response, _ranked(ensemble, grid)),
                "shift": EnsembleAverage(response, _integrated(shifts, ensemble.n_bins)),
                "none": EnsembleAverage(response, catalogue_nz(sampler.counts)),
            }.items():
                values = [likelihood(Nuisance(0.5 + a)).log_likelihood for a in axes[2]]
                found.setdefault(name, []).extend(values)
    _report(found, axes, planck.s8)


def _report(found: dict[str, list[float]], axes: list[Floats], true_s8: float) -> None:
    fine = np.stack(np.meshgrid(*(np.linspace(a[0], a[-1], 50) for a in axes), indexing="ij"), -1)
    s8, moments = true_s8 * np.exp(fine[..., 1]), {}
    for name, values in found.items():
        table = np.reshape(values, [len(axis) for axis in axes])
        weight = np.exp(RegularGridInterpolator(axes, table - table.max(), "cubic")(fine))
        mean = np.average(s8, weights=weight)
        moments[name] = mean, np.sqrt(np.average((s8 - mean) ** 2, weights=weight))
    mean, width = moments["ensemble"]
    print("  S8, its error, then against the ensemble: the offset in σ and the ratio of errors")
    for name, (own_mean, own_width) in moments.items():
        row(
            f"  {name}",
            np.array([own_mean, own_width, (own_mean - mean) / width, own_width / width]),
            4,
        )


def _noise_free(data: ShearData) -> ShearData:
    response = ShearModel(data, data.nz, bin_average=True).response(fiducial_cosmology(6))
    values = response.predict(data.nz.density, TRUTH)[:, 0]
    slopes = values[:, None] * (data.bins[..., None] == np.arange(data.nz.n_bins)).sum(axis=1)
    return replace(
        data, values=values, covariance=data.covariance + _SHEAR_BIAS_ERROR**2 * slopes @ slopes.T
    )


def main() -> None:
    print("DES-Y3-like: its n(z), covariance and scale cuts; 50,000 calibrators in 1.38 deg²")
    file = SHARED / "data/des_y3_xipm.fits"
    cuts = yaml_load_file(str(ROOT / "yaml/des_y3.yaml"))["likelihood"]["cobaya_nzsv.CosmicShear"][
        "scale_cuts"
    ]
    source = Source.from_histograms({"file": file, "area_deg2": 1.38, "n_galaxies": 50_000})
    sampler = Sampler(source.counts, method="correlated", size=1000, seed=1)
    data = _noise_free(read_shear(file, scale_cuts=cuts, bin_average=True))
    posteriors(data, sampler, source.models(ConstantBias(1))[0], (0.5, 0.09, 1.2))

    print("LSST-like: 18,000 deg², 27 galaxies an arcmin², calibrated on the COSMOS2015-like mock")
    source = Source.from_calibration(cosmos_calibration())
    counts, planck = merge_alike_cells(source.counts), fiducial_cosmology(6)
    sampler = Sampler(counts, method="correlated", size=1000, seed=1)
    variance = source.models(BIAS)[0]
    ensemble = sampler.nz([variance.covariance(planck)])
    print("  area in deg², sample size at the truth, 1 if it warns")
    for area in (500, 1000, 2000, 5000, 18_000):
        data = mock_shear(catalogue_nz(counts), planck, Survey(area, 27), TRUTH)
        average = EnsembleAverage(
            ShearModel(data, data.nz, bin_average=True).response(planck), ensemble
        )
        warned = SampleSizeWatch().too_low(average(TRUTH), average, TRUTH) is not None
        row("", np.array([area, average(TRUTH).sample_size, warned]), 1)
    print("  at 18,000 deg², S8 and its error with Ω_c and A_IA fixed")
    _repeats(data, counts, variance)


def _repeats(data: ShearData, counts: Counts, variance: VarianceModel) -> None:
    """The same posterior from five seeds, which should not matter."""
    model = ShearModel(data, data.nz, bin_average=True)
    cosmologies = [
        camb_cosmology({"As": a * PLANCK_2018["As"]}, z_max=5.1)
        for a in np.linspace(0.97, 1.03, 25)
    ]
    s8 = np.array([cosmology.s8 for cosmology in cosmologies])
    for seed in range(1, 6):
        sampler, figures = Sampler(counts, method="correlated", size=1000, seed=seed), []
        for method in (EnsembleAverage, Analytic):
            fits = [
                method(model.response(c), sampler.nz([variance.covariance(c)])) for c in cosmologies
            ]
            weight = softmax([fit(TRUTH).log_likelihood for fit in fits])
            figures += [weight @ s8, np.sqrt(weight @ (s8 - weight @ s8) ** 2)]
        row(f"  seed {seed}: ensemble, then analytic", np.array(figures), 4)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
