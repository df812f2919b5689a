"""Our ξ+ at large angles, beside Cocoa's and beside CAMB's lensing spectra without Limber."""

import camb
import numpy as np
from camb.sources import SplinedSourceWindow

from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.cosmology.boltzmann import camb_cosmology, camb_parameters, fiducial_cosmology
from cobaya_nzsv.formats.shear import read_nz
from cobaya_nzsv.lensing.angular import wigner_d
from cobaya_nzsv.lensing.beyond_limber import without_limber
from cobaya_nzsv.lensing.data import CL, XI_PLUS, ShearData
from cobaya_nzsv.lensing.parameterisations import Shifts
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from cobaya_nzsv.lensing.survey import Bands, blank_data
from cobaya_nzsv.mocks.shear import mock_shear
from cobaya_nzsv.settings.shear_survey import Survey

from .common import SHARED, row

_PARAMETERS = {"As": 2.1e-9, "ns": 0.96605, "H0": 67.32, "Omega_m": 0.3, "w": -0.9}
_PARAMETERS |= {"ombh2": 0.04 * 0.6732**2}
_SHIFTS = np.array([0.0414632, 0.00147332, 0.0237035, -0.0773436, -0.0000867])
_BIASES = np.array([0.0191832, -0.0431752, -0.034961, -0.0158096, -0.0158096])
_NUISANCE = Nuisance(0.606102, -1.51541, _BIASES)
_LSST_Y1 = Survey(12_300, 10, 0.26, Bands(2.5, 900, 26))
_ELL = np.arange(2, 101)
_SHOWN = [17, 20, 23, 25]  # bins near 130′, 260′, 510′ and 800′


def exact_spectra(nz: RedshiftDistributions) -> Floats:
    """Shear's C_ℓ as (pair, ℓ), from Bessel functions."""
    settings = camb_parameters(_PARAMETERS)
    settings.set_for_lmax(300, lens_potential_accuracy=2)
    settings.Want_CMB, settings.NonLinear = False, camb.model.NonLinear_both
    settings.SourceTerms.limber_windows = False
    settings.Accuracy.lSampleBoost = 3
    settings.SourceWindows = [
        SplinedSourceWindow(z=nz.z, W=np.maximum(density, 0), source_type="lensing")
        for density in nz.density
    ]
    kappa = camb.get_results(settings).get_source_cls_dict(raw_cl=True)
    pairs = np.transpose(np.triu_indices(nz.n_bins)) + 1
    spin = (_ELL + 2) * (_ELL - 1) / (_ELL * (_ELL + 1))
    return np.array([kappa[f"W{i}xW{j}"][_ELL] for i, j in pairs]) * spin


def to_xi_plus(edges: Floats) -> Floats:
    """(ℓ, angular bin), on the full sky."""
    angles = np.radians(np.linspace(*edges.T, 41)[1::2].T / 60)
    terms = np.array([[wigner_d(a, True, len(_ELL)) * np.sin(a) for a in each] for each in angles])
    return (terms.sum(axis=1) * (2 * _ELL + 1) / (4 * np.pi)).T / np.sin(angles).sum(axis=1)


def main() -> None:
    nz = read_nz({"file": SHARED / "data/lsst_y1_nz.txt", "z_column": "left"})[0]
    nz, cosmology = (
        Shifts(nz, _SHIFTS, np.eye(5))(np.zeros(5)),
        camb_cosmology(_PARAMETERS, z_max=4),
    )
    data = mock_shear(nz, cosmology, _LSST_Y1, _NUISANCE)

    def predicted(
        points: ShearData, nuisance: Nuisance, average: bool, limber: bool = True
    ) -> Floats:
        model = ShearModel(points, nz, bin_average=average, full_sky=True)
        if not limber:
            model = without_limber(model, nz, fiducial_cosmology(4))
        response = model.response(cosmology)
        return response.predict(nz.density, nuisance)[:, 0]

    def chi2(change: Floats) -> float:
        """Of a change in the first rows of the data, which are ξ+ and then ξ−."""
        rows = np.arange(len(data.values)) < change.size
        return float(np.sum((data.select(rows).whitening @ change.ravel()) ** 2))

    plus, autos = data.statistic == XI_PLUS, [0, 9, 14]
    ours = predicted(data, _NUISANCE, True)[plus].reshape(15, -1)
    cocoa = np.loadtxt(SHARED / "data/lsst_y1_cocoa_prediction.txt")[:390, -1].reshape(15, -1)
    multipoles = blank_data(nz, [CL], np.column_stack([_ELL, _ELL]).astype(float))
    limber, aligned = (
        predicted(multipoles, n, False).reshape(15, -1) for n in (Nuisance(), _NUISANCE)
    )
    exact, transform = exact_spectra(nz), to_xi_plus(data.scale_range[:26])
    level = (exact / limber)[:, -20:].mean(axis=1, keepdims=True)
    row("CAMB's C_ℓ over ours at ℓ > 80, bins 1, 3 and 5", level[autos, 0], 4)
    row("And at ℓ = 2, 5, 10 and 20, bin 3", (exact / limber)[9, [0, 3, 8, 18]], 4)
    spin = (_ELL + 2) * (_ELL + 1) * _ELL * (_ELL - 1) / (_ELL + 0.5) ** 4
    changes = {
        "Cocoa": cocoa - ours,
        "CAMB, without Limber": (exact / level - limber) @ transform,
        "Limber without the spin factor": (aligned / spin - aligned) @ transform,
    }
    print("ξ+ less ours, in percent, at 130′, 260′, 510′ and 800′ in bins 1, 3 and 5")
    for name, change in changes.items():
        row(f"  {name}", 100 * (change / ours)[autos][:, _SHOWN])
        print(f"    Δχ² of ξ+ for LSST Y1: {chi2(change):.2g}")
    mended = predicted(multipoles, Nuisance(), False, limber=False).reshape(15, -1)
    print(
        f"With our correction, CAMB's C_ℓ is within {np.abs(exact / level / mended - 1).max():.2%}"
    )
    print(f"and its ξ+ within Δχ² = {chi2((exact / level - mended) @ transform):.2g}")
    change = predicted(data, _NUISANCE, True, limber=False) - predicted(data, _NUISANCE, True)
    print(f"The correction is worth Δχ² = {chi2(change):.2g} in ξ±")


if __name__ == "__main__":
    main()
