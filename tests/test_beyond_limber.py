from dataclasses import replace

import numpy as np
import pytest
from cobaya import get_model
from scipy.special import spherical_jn

from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.formats.twopoint import write_twopoint
from cobaya_nzsv.lensing.beyond_limber import without_limber
from cobaya_nzsv.lensing.data import CL
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from cobaya_nzsv.lensing.survey import Bands, blank_data
from cobaya_nzsv.mocks.shear import mock_shear
from cobaya_nzsv.settings.shear_survey import Survey


@pytest.mark.parametrize("ell", [2, 5, 12])
def test_against_integrals_of_bessel_functions(planck, ell):
    linear, edges = replace(planck, power=planck.linear_power), np.linspace(0, 2, 101)
    z = (edges[1:] + edges[:-1]) / 2
    nz = RedshiftDistributions.from_counts(edges, np.exp(-0.5 * ((z - [[0.5], [1.2]]) / 0.1) ** 2))
    model = ShearModel(blank_data(nz, [CL], np.full((1, 2), float(ell))), nz)
    response = without_limber(model, nz, linear).response(linear)
    ours = response.predict(nz.density, Nuisance())[:, 0]

    lens, k = np.linspace(0, 2, 1501)[1:], np.geomspace(1e-5, 0.5, 500)
    chi = planck.distance_at(lens)
    q = nz.fractions @ np.maximum(1 - chi / planck.distance_at(z)[:, None], 0) * chi * (1 + lens)
    q *= 1.5 * planck.omega_m * planck.hubble[0] ** 2 * lens[0] / planck.hubble_at(lens)
    x, root = np.outer(chi, k), np.sqrt(planck.power_at(lens, k, linear=True))
    transfer = q @ (root * spherical_jn(ell, x) / x**2)
    exact = 2 / np.pi * (transfer * k**3 * np.log(k[1] / k[0])) @ transfer.T
    exact *= (ell + 2) * (ell + 1) * ell * (ell - 1)
    np.testing.assert_allclose(ours, exact[np.triu_indices(2)], rtol=0.003)


def test_a_chain_is_corrected_where_its_data_can_tell(chain_input, shear_file, planck, tmp_path):
    wide = mock_shear(
        read_shear(shear_file).nz, planck, Survey(30_000, 30, 0.26, Bands(100, 2000, 6)), Nuisance()
    )
    write_twopoint(tmp_path / "wide.fits", wide)

    def loglike(path, **options):
        options |= {"data_file": str(path), "marginalisation": "none", "full_sky": True}
        shear = {"cobaya_nzsv.CosmicShear": options | {"bin_average": True}}
        theory = dict([next(iter(chain_input["theory"].items()))])
        return get_model(chain_input | {"likelihood": shear, "theory": theory}).loglike([1, 0])[0]

    for path, expected in ((shear_file, True), (tmp_path / "wide.fits", False)):
        assert loglike(path) == loglike(path, limber=expected) != loglike(path, limber=not expected)
