"""Forecasts against pyccl, KiDS-1000's covariance, a whole chain, and real builds.

`python -m validation.forecasts [reference kids chain programmes]`
"""

import contextlib
import logging
import sys
from multiprocessing import Pool
from tempfile import TemporaryDirectory

import cobaya
import numpy as np
import pyccl as ccl
from scipy.interpolate import CubicSpline

import cobaya_nzsv as nzsv
from cobaya_nzsv.api.uncertain_nz import uncertain_nz
from cobaya_nzsv.cli.main import main as command
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.cosmology.boltzmann import PLANCK_2018, camb_cosmology
from cobaya_nzsv.formats.shear import read_nz
from cobaya_nzsv.lensing.data import CL
from cobaya_nzsv.lensing.prediction import ShearModel
from cobaya_nzsv.lensing.survey import blank_data, points_of
from cobaya_nzsv.settings.options import parse_field
from cobaya_nzsv.settings.shear_survey import parse_survey

from . import selections
from .common import ROOT, SHARED, row
from .real import columns_of

LSST_NZ = {"file": str(SHARED / "data/lsst_y1_nz.txt"), "z_column": "left"}
FIDUCIAL = {"Omega_m": 0.31, "sigma8": 0.81, "ns": 0.965, "H0": 68, "Omega_b": 0.049, "mnu": 0}
PRIORS = {"Omega_m": 0.15, "sigma8": 0.2, "ns": 0.1, "H0": 12.5, "Omega_b": 0.003}
PRIORS |= {"A_IA": 2.5, "eta_IA": 2}
#: From pyccl 3.3, for each shift over 1 + z: σ(S8) in ΛCDM and with w₀ and wₐ, and their merit.
REFERENCE = {
    0: (0.00173, 0.0108, 10.0),
    0.002: (0.00205, 0.0118, 8.59),
    0.01: (0.00549, 0.0152, 4.68),
}


def reference_ratios() -> Floats:
    """(shift, figure): ours over those."""
    scale, found = 1 + read_nz(LSST_NZ)[0].mean_redshift, []
    options = {"survey": {"name": "lsst_y1", "super_sample": False}, "cosmology": FIDUCIAL}
    for shift in REFERENCE:
        nz = LSST_NZ | {"shifts": {"error": shift * scale}}
        flat = nzsv.forecast(nz, priors=PRIORS, **options)
        free = nzsv.forecast(nz, priors=PRIORS | {"w": 0.8, "wa": 1.3}, **options)
        found.append([flat.errors["S8"], free.errors["S8"], free.figure_of_merit])
    print(f"signal to noise {free.signal_to_noise:.1f}, for 255.9")
    return np.divide(found, list(REFERENCE.values()))


def reference() -> None:
    for shift, ratios in zip(REFERENCE, reference_ratios(), strict=True):
        row(f"shifts of {shift}: ours over pyccl's", ratios, 3)


def kids_ratios() -> dict[str, Floats]:
    """The least and the greatest of each term's diagonal over KiDS's, and signals to noise."""
    theirs = np.load(SHARED / "data/kids1000_covariance/cosebis_terms.npz")
    nz = read_nz(SHARED / "data/kids1000_xipm.fits")[0]
    survey = parse_survey(
        {key: theirs[key] for key in ("galaxies_per_arcmin2", "shape_noise")}
        | {"fields": [{"rectangle_deg": [62, 7]}] * 2, "cosebis": {"theta": [0.5, 300], "modes": 5}}
    )
    spectra, upper = np.zeros((len(theirs["ell"]), 5, 5)), np.triu_indices(5)
    spectra[:, upper[0], upper[1]] = spectra[:, upper[1], upper[0]] = theirs["spectra"].T
    ln_ell, data = np.log(theirs["ell"]), points_of(survey.statistic, nz)
    curve = CubicSpline(ln_ell, spectra)
    terms = survey.gaussian_terms(data, lambda x: curve(np.minimum(x, ln_ell[-1])))
    found = {}
    for name, term in vars(terms).items():
        ratio = np.diag(term) / np.diag(theirs[name])
        found[name] = np.array([ratio.min(), ratio.max()])

    # KiDS-1000's best fit, and its signal from the team's own spectra.
    cosmology = camb_cosmology({"Omega_m": 0.246, "sigma8": 0.838, "H0": 76.7, "ns": 0.9}, z_max=6)
    model = ShearModel(data, nz)
    at_knots = curve(np.minimum(np.log(model.multipoles - 0.5), ln_ell[-1]))
    signal = (model.transform * at_knots[:, *data.bins.T].T).sum(axis=1)
    gaussian = sum(theirs[name] for name in vars(terms))
    super_sample = survey.super_sample_term(data, cosmology)
    covariances = {
        "KiDS's Gaussian terms, and all its terms": (gaussian, gaussian + theirs["non_gaussian"]),
        "ours": (terms.total, terms.total + super_sample),
    }
    return found | {
        name: np.sqrt([signal @ np.linalg.solve(each, signal) for each in both])
        for name, both in covariances.items()
    }


def super_sample_ratios(area_deg2: float) -> Floats:
    """Our term's diagonal over pyccl's, for LSST's first and last bins from ℓ = 100 to 3000."""
    nz, ell = read_nz(LSST_NZ)[0], np.geomspace(100, 3000, 6)
    survey = parse_survey({"name": "lsst_y1", "area_deg2": area_deg2})
    data = blank_data(nz, [CL], np.column_stack([ell, ell]))
    ours = survey.super_sample_term(data, camb_cosmology(FIDUCIAL, z_max=4))

    cosmology = ccl.Cosmology(Omega_c=0.261, Omega_b=0.049, h=0.68, n_s=0.965, sigma8=0.81)
    concentration = ccl.halos.ConcentrationDuffy08(mass_def="200m")
    profile = ccl.halos.HaloProfileNFW(mass_def="200m", concentration=concentration)
    haloes = ccl.halos.HMCalculator(mass_function="Tinker10", halo_bias="Tinker10", mass_def="200m")
    grid = {"a_arr": np.linspace(0.2, 1, 24), "lk_arr": np.linspace(-9, 6, 60)}
    response = ccl.halos.halomod_Tk3D_SSC(cosmology, haloes, profile, **grid)
    # Its own grid of scale factors is too coarse for the nearest slices of a wide survey.
    scale = 1 - np.geomspace(0.8, 1e-4, 100)
    scale[-1] = 1
    background = scale, ccl.sigma2_B_disc(cosmology, a_arr=scale, fsky=area_deg2 / 41_253)
    ratios = []
    for b in (0, 4):
        tracer = ccl.WeakLensingTracer(cosmology, dndz=(nz.z, nz.density[b]))
        options = {"ell": ell, "t_of_kk_a": response, "sigma2_B": background}
        theirs = ccl.angular_cl_cov_SSC(cosmology, tracer, tracer, **options)
        ratios.append(np.diag(ours)[(data.bins == b).all(axis=1)] / np.diag(theirs))
    return np.array(ratios)


def kids() -> None:
    for name, values in kids_ratios().items():
        row(name, values, 3)
    for area in (867, 12_300):
        row(f"super-sample term over pyccl's, {area} deg²", super_sample_ratios(area))


def chain() -> None:
    """On the demo's calibration, with the same Gaussian priors."""
    calibration = str(ROOT / "data/calibration.fits")
    priors = {"As": 5e-10, "omch2": 0.03, "ns": 0.03, "H0": 3, "A_IA": 2.5}
    priors |= {f"shear_m_{b}": 0.013 for b in range(1, 5)}
    values = {**PLANCK_2018, "A_IA": 0.5}
    params = {name: values[name] for name in ("ombh2", "mnu", "tau")}
    for name, width in priors.items():
        centre = values.get(name, 0)
        params[name] = {"prior": {"dist": "norm", "loc": centre, "scale": width}, "ref": centre}
    for name in ("As", "omch2"):  # whose tails would be negative
        params[name]["prior"] |= {"dist": "truncnorm", "a": -3.5, "b": 3.5}
    params |= {"sigma8": None, "omegam": None}
    params["S8"] = {"derived": "lambda sigma8, omegam: sigma8 * (omegam / 0.3) ** 0.5"}
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        command(["mock", "--shear-for", calibration, "--survey", "lsst_y1", "-o", "shear.fits"])
        shear = {"data_file": "shear.fits", "bin_average": True, "marginalisation": "analytic"}
        info = {
            "theory": {
                "camb": {"extra_args": {"halofit_version": "takahashi"}},
                "cobaya_nzsv.SampleVariance": {},
                "cobaya_nzsv.NzEnsemble": {"calibration": calibration, "method": "correlated"},
            },
            "likelihood": {"cobaya_nzsv.CosmicShear": shear},
            "params": params,
            "sampler": {"cobaya_nzsv.FastSampler": {"seed": 1}},
            "output": "chain",
            "debug": logging.ERROR,
        }
        sample = cobaya.run(info)[1].products()["sample"].data
    error = np.sqrt(np.cov(sample["S8"], aweights=sample["weight"]))
    foreseen = nzsv.forecast(calibration, survey="lsst_y1", priors=priors).errors["S8"]
    row("σ(S8) of the chain, and of the forecast", np.array([error, foreseen]), 5)


_PROGRAMMES = (4000, 1), (10_000, 1), (1000, 15)


def _programme(kind: str, chance: str, seed: int) -> tuple[Floats, list[int]]:
    """(programme, bin): foreseen errors over those of a real build. Also the uncertain bins."""
    rng, sky = np.random.default_rng(seed), selections.dc2_sky()
    table = selections.with_photo_z(sky.table, rng)
    odds = getattr(selections, chance)(table)
    # Each smaller programme is a random part of the largest, so that all have one selection.
    largest = table.iloc[rng.permutation(rng.choice(len(table), 10_000, False, odds / odds.sum()))]
    target = {"catalogue": {"file": table}, "field": {"area_deg2": 10_000}}
    on_photo_z = {"lensing": target, "tomography": {"column": "photo_z", "edges": sky.edges}}
    common = on_photo_z if kind == "photo-z" else {"deep": target, "tomography": {"bins": 4}}

    def built(n_spectra: int, fields: int) -> nzsv.Calibration:
        config = common | {"catalogue": columns_of(largest[:n_spectra]), "som": {"seed": seed}}
        config["redshift_bins"] = sky.redshift_bins
        field = {"fields": [{"area_deg2": 1}] * fields}
        return nzsv.build(config | {"field": field, "bias": 1.3, "redshift_space": True})

    programmes, ratios = uncertain_nz(built(1000, 1)).programmes, []
    for n_spectra, fields in _PROGRAMMES:
        field = parse_field({"fields": [{"area_deg2": 1}] * fields}, "field")
        terms = programmes.terms(n_spectra, field).values()
        foreseen = np.sqrt(sum(programmes.variances(modes).sum(axis=0) for modes in terms))
        real = built(n_spectra, fields).draw(method="correlated").mean_redshift.std(axis=0)
        ratios.append(foreseen / real)
    return np.array(ratios), programmes.uncertain_bins()


def programmes(seeds: range = range(100, 110)) -> None:
    print("Foreseen ÷ real errors: percentiles 16, 50, 84. Shares: within 20%; named; neither")
    with Pool() as pool:
        for case in (
            ("photo-z", "bright"),
            ("photo-z", "fair"),
            ("deep", "bright"),
            ("deep", "fair"),
        ):
            ratios, named = zip(*pool.starmap(_programme, [(*case, s) for s in seeds]), strict=True)
            trusted = np.array([~np.isin([1, 2, 3, 4], bins) for bins in named])
            for programme, own in zip(_PROGRAMMES, np.swapaxes(ratios, 0, 1), strict=True):
                good = abs(own - 1) < 0.2
                shares = [good.mean(), 1 - trusted.mean(), np.mean(trusted & ~good)]
                row(f"{case} {programme}", np.array([*np.percentile(own, [16, 50, 84]), *shares]))


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    for study in sys.argv[1:] or ["reference", "kids", "chain", "programmes"]:
        globals()[study]()
