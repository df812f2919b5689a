"""ξ± against pyccl, which runs its own CAMB."""

from collections.abc import Mapping

import camb
import numpy as np
import pyccl

from cobaya_nzsv.core.arrays import Floats, Ints
from cobaya_nzsv.cosmology.boltzmann import PLANCK_2018, camb_cosmology, camb_parameters
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.lensing.data import CL, ShearData
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from cobaya_nzsv.lensing.radial import interpolation

from .common import SHARED, row

MULTIPOLES = np.unique(np.concatenate([np.arange(1, 40), np.geomspace(40, 3e5, 300)]))


def ccl_cosmology(parameters: Mapping[str, float], *, precise: bool = True) -> pyccl.Cosmology:
    # With its defaults, pyccl's own transform to ξ± is off by up to 0.4%.
    pyccl.spline_params.reload()
    if precise:
        pyccl.spline_params.N_ELL_CORR, pyccl.spline_params.ELL_MAX_CORR = 20_000, 1e7
    given = {**PLANCK_2018, **parameters}
    h = given["H0"] / 100
    return pyccl.Cosmology(
        Omega_c=given["omch2"] / h**2,
        Omega_b=given["ombh2"] / h**2,
        h=h,
        A_s=given["As"],
        n_s=given["ns"],
        m_nu=given["mnu"],
        mass_split="single",
        w0=given.get("w", -1),
        wa=given.get("wa", 0),
        matter_power_spectrum="camb",
        extra_parameters={"camb": {"halofit_version": "takahashi", "kmax": 20}},
    )


def ccl_prediction(
    data: ShearData, cosmology: pyccl.Cosmology, nuisance: Nuisance, *, same_nz: bool = True
) -> Floats:
    """With `same_nz`, pyccl gets our spline through n(z), finely sampled, and not the table."""
    z, density = data.nz.z, data.nz.density
    if same_nz:
        z = np.linspace(data.nz.z_edges[0], data.nz.z_edges[-1], 3000)
        density = density @ interpolation(data.nz, z).T
    alignment = nuisance.alignment_amplitude * ((1 + z) / 1.62) ** nuisance.alignment_slope
    tracers = [
        pyccl.WeakLensingTracer(cosmology, dndz=(z, n), ia_bias=(z, alignment), n_samples=1024)
        for n in density
    ]
    prediction = np.empty(len(data.values))
    for i, j in np.unique(data.bins, axis=0):
        spectrum = pyccl.angular_cl(cosmology, tracers[i], tracers[j], MULTIPOLES)
        for statistic in np.unique(data.statistic):
            rows = (data.bins == [i, j]).all(axis=1) & (data.statistic == statistic)
            if statistic == CL:
                prediction[rows] = pyccl.angular_cl(
                    cosmology, tracers[i], tracers[j], data.scale[rows]
                )
            elif rows.any():
                prediction[rows] = pyccl.correlation(
                    cosmology, ell=MULTIPOLES, C_ell=spectrum, theta=data.scale[rows] / 60,
                    type=("GG+", "GG-")[statistic],
                )  # fmt: skip
    return prediction


def direct_spectrum(parameters: Mapping[str, float], z: Floats, share: Floats, ell: Ints) -> Floats:
    """The Limber integral of sources at `z`, straight from CAMB's distances between redshifts.

    It serves for curved space, where pyccl approximates and CAMB has no lensing windows.
    """
    settings = camb_parameters(parameters)
    power = camb.get_matter_power_interpolator(
        settings, zmax=z[-1], kmax=20, hubble_units=False, k_hunit=False, extrap_kmax=1e4
    )
    background, step = camb.get_background(settings), z[-1] / 1000
    lens = step * (np.arange(1000) + 0.5)
    between = [background.angular_diameter_distance2(lens, np.maximum(s, lens)) for s in z]
    efficiency = share / background.angular_diameter_distance(z) @ between
    width = background.angular_diameter_distance(lens) * (1 + lens)
    q = 1.5 * settings.omegam * background.h_of_z(0) ** 2 * (1 + lens) * efficiency
    measure = q**2 * step / background.h_of_z(lens)
    return np.array([measure @ power.P(lens, (n + 0.5) / width, grid=False) for n in ell])


def our_prediction(
    data: ShearData, parameters: Mapping[str, float], nuisance: Nuisance, **options: bool
) -> Floats:
    response = ShearModel(data, data.nz, **options).response(camb_cosmology(parameters, z_max=6))
    return response.predict(data.nz.density, nuisance)[:, 0]


def main() -> None:
    cosmology = ccl_cosmology({})
    print("Largest difference in % where ξ > 0.5σ, largest in σ, share within 0.5%, Δχ²")
    for name, cuts in (("kids1000_xipm", {"xi_minus": [4, 300]}), ("des_y3_xipm", None)):
        data = read_shear(SHARED / f"data/{name}.fits", scale_cuts=cuts)
        sigma = np.sqrt(np.diag(data.covariance))
        for nuisance in (Nuisance(), Nuisance(1.0, 1.5)):
            print(name, "A_IA =", nuisance.alignment_amplitude)
            for label, full_sky, same_nz in (
                ("same n(z)", False, True),
                ("pyccl's own interpolation of n(z)", False, False),
                ("same n(z), our full sky", True, True),
            ):
                theirs = ccl_prediction(data, cosmology, nuisance, same_nz=same_nz)
                difference = our_prediction(data, {}, nuisance, full_sky=full_sky) - theirs
                relative = np.abs(difference / theirs)
                largest = 100 * relative[np.abs(theirs) > 0.5 * sigma].max()
                chi2 = np.sum((data.whitening @ difference) ** 2)
                figures = [
                    largest,
                    np.abs(difference / sigma).max(),
                    np.mean(relative < 0.005),
                    chi2,
                ]
                row(f"  {label}", np.array(figures), 3)


if __name__ == "__main__":
    main()
