"""How often the 68% interval of S8 holds the truth, from a GLASS patch to a shear posterior."""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits

from cobaya_nzsv.cosmology.boltzmann import camb_cosmology
from cobaya_nzsv.lensing.marginalise import Analytic, EnsembleAverage
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from cobaya_nzsv.lensing.survey import Bands
from cobaya_nzsv.mocks.clustering import BIAS
from cobaya_nzsv.mocks.shear import mock_shear
from cobaya_nzsv.resampling.coverage import merge_alike_cells, observe_patch
from cobaya_nzsv.resampling.layout import Layout
from cobaya_nzsv.resampling.sampler import Sampler, catalogue_nz
from cobaya_nzsv.settings.shear_survey import Survey
from cobaya_nzsv.variance.model import VarianceModel

from .common import mice, mice_parameters, row
from .samples import PATCH, SHALLOW

_ANALYSES = 3000
_SURVEY = Survey(area_deg2=18_000, galaxies_per_arcmin2=27, statistic=Bands(2.5, 250, 5))
_AMPLITUDES = np.linspace(0.94, 1.06, 9)


def main() -> None:
    rng, counts, nuisance = np.random.default_rng(1), merge_alike_cells(SHALLOW.truth), Nuisance()
    layout, truth, parameters = Layout(counts), catalogue_nz(counts), mice_parameters()
    data = mock_shear(truth, mice(), _SURVEY, nuisance)
    model, variance = (
        ShearModel(data, truth, bin_average=True),
        VarianceModel(counts.z_edges, PATCH, BIAS),
    )
    cosmologies = [
        camb_cosmology({**parameters, "As": a * parameters["As"]}, z_max=1.5) for a in _AMPLITUDES
    ]
    responses = [model.response(cosmology) for cosmology in cosmologies]
    covariances = [variance.covariance(cosmology) for cosmology in cosmologies]
    s8 = np.array([cosmology.s8 for cosmology in cosmologies])
    fine, root = np.linspace(s8[0], s8[-1], 2000), np.linalg.cholesky(data.covariance)

    results: dict[str, list[tuple[float, float]]] = {}
    spread = np.diag(variance.covariance(mice()))[None]
    for density in SHALLOW.densities()[:_ANALYSES]:
        patch = observe_patch(layout, counts, density[None], spread, rng)
        model.data = replace(data, values=data.values + root @ rng.standard_normal(len(root)))
        for method in ("correlated", "3sdir", "dir", "fixed n(z)"):
            if method == "fixed n(z)":
                fits = [EnsembleAverage(response, catalogue_nz(patch)) for response in responses]
            else:
                sampler = Sampler(patch, method=method, size=500, seed=int(rng.integers(2**53)))
                fits = [
                    Analytic(r, sampler.nz([c]))
                    for r, c in zip(responses, covariances, strict=True)
                ]
            ln_posterior = CubicSpline(s8, [fit(nuisance).log_likelihood for fit in fits])(fine)
            cumulative = cumulative_trapezoid(np.exp(ln_posterior - ln_posterior.max()), initial=0)
            low, high = np.interp(np.array([0.16, 0.84]) * cumulative[-1], cumulative, fine)
            results.setdefault(method, []).append((low < mice().s8 < high, (high - low) / 2))
    print(
        f"{_ANALYSES} analyses: the rate (nominal 0.68 ± "
        f"{np.sqrt(0.68 * 0.32 / _ANALYSES):.3f}), and σ(S8)"
    )
    for method, found in results.items():
        row(method, np.mean(found, axis=0), 4)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
