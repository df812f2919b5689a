"""Lenses and sources that are calibrated on the same spectra, and DES Y1's 3×2pt with our n(z).

`python -m validation.lenses [narrow overlapping des]`
"""

import logging
import shutil
import sys
from functools import cache, partial
from importlib import import_module
from multiprocessing import Pool
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import sacc
from cobaya import get_model

import cobaya_nzsv as nzsv
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.resampling.structure import lognormal_field

from .common import ROOT, SHARED, row
from .real import Config, columns_of
from .redshift_grid import exact_sky
from .selections import with_photo_z

_SETS, _DRAWS = 300, 400
_AREA, _SHARE_WITH_SPECTRA = 4, 0.4
_FINE = np.linspace(0, 3.05, 306)
#: The lenses are brighter, and have a photo-z of their own, which makes bins with σ_z near 0.03.
_LENS_EDGES, _LENS_SCATTER, _LENS_FAINTEST = [0.52, 0.6, 0.68, 0.76, 0.84], 0.012, 24.8


@cache
def _variance() -> Floats:
    return nzsv.sample_variance(_FINE, area_deg2=_AREA, bias=1, redshift_space=True)


def configurations(seed: int, *, narrow: bool = True) -> dict[str, Config]:
    """Half of DC2 is the survey. The spectra are drawn from the rest, under a lognormal field.

    Lenses that are not `narrow` are the brighter sources of each bin, so the two share more.
    """
    rng, sky = np.random.default_rng(seed), exact_sky()
    table = with_photo_z(sky.table, rng)
    table = table.assign(lens_z=rng.normal(table.z, _LENS_SCATTER * (1 + table.z)))
    density = np.exp(lognormal_field(_variance(), rng.normal(size=(len(_variance()), 1))))[:, 0]
    is_survey = rng.random(len(table)) < 0.5
    chance = _SHARE_WITH_SPECTRA * density[np.digitize(table.z, _FINE) - 1]
    spectra, survey = table[~is_survey & (rng.random(len(table)) < chance)], table[is_survey]

    def config(cuts: list[str], column: str, edges: list[float], bins: Config) -> Config:
        return {
            "catalogue": columns_of(spectra) | {"id": "id", "cuts": cuts},
            "field": {"area_deg2": _AREA},
            "lensing": {
                "catalogue": {"file": survey, "cuts": cuts},
                "field": {"area_deg2": 20_000},
            },
            "cells_without_redshifts": "nearest",
            "som": {"shape": [12, 12], "seed": seed},
            "tomography": {"column": column, "edges": edges},
            "redshift_bins": bins,
            "bias": 1,
        }

    own = "lens_z", _LENS_EDGES, {"min": 0.3, "max": 1.1, "width": 0.01}
    if not narrow:
        own = "photo_z", sky.edges, {"min": 0, "max": 3.05, "width": 0.025}
    return {
        "lens": config([f"i < {_LENS_FAINTEST}"], *own),
        "source": config([], "photo_z", sky.edges, sky.redshift_bins),
    }


def _one_set(narrow: bool, seed: int) -> tuple[Floats, Floats, Floats, Floats]:
    """(mean or width, bin) offsets, joint and separate errors; and the drawn correlations."""
    configs = configurations(seed, narrow=narrow)
    calibrations = {name: nzsv.build(config) for name, config in configs.items()}
    joint, offsets, errors, alone = nzsv.draw_jointly(calibrations, _DRAWS, seed=seed), [], [], []
    for name, calibration in calibrations.items():
        survey: pd.DataFrame = configs[name]["lensing"]["catalogue"]["file"]
        bins = np.array(calibration.classify(survey)["TOMO_BIN"])
        z, own = (
            survey.z[bins > 0].groupby(bins[bins > 0]),
            calibration.draw(_DRAWS, method="correlated", seed=seed),
        )
        drawn = np.array([joint[name].mean_redshift, joint[name].width])
        offsets.append(drawn.mean(axis=1) - [z.mean(), z.std()])
        errors.append(drawn.std(axis=1))
        alone.append(np.std([own.mean_redshift, own.width], axis=1))
    means = np.hstack([each.mean_redshift for each in joint.values()])
    return np.hstack(offsets), np.hstack(errors), np.hstack(alone), np.corrcoef(means.T)


def _correlations(*, narrow: bool) -> None:
    with Pool() as pool:
        offsets, errors, alone, drawn = map(
            np.array, zip(*pool.map(partial(_one_set, narrow), range(_SETS)), strict=True)
        )
    pulls = offsets / errors
    real = np.corrcoef(pulls[:, 0].T)
    for b in range(4):
        row(
            f"lens bin {b + 1} with the sources: real; drawn",
            [real[b, 4:], drawn.mean(axis=0)[b, 4:]],
        )
    row("largest difference", np.abs(real - drawn.mean(axis=0))[:4, 4:].max())
    for moment, name in enumerate(("mean", "width")):
        row(
            f"rms pull of the {name}: lenses, sources",
            np.sqrt(np.mean(pulls[:, moment] ** 2, axis=0)),
        )
        row("  error over that of its own draw", (errors / alone)[:, moment].mean(axis=0))


def narrow() -> None:
    _correlations(narrow=True)


def overlapping() -> None:
    _correlations(narrow=False)


def des_y1_data(folder: Path) -> dict[str, object]:
    """Options for Cobaya's files, with the kept points' covariance from the SACC file."""
    for path in (SHARED / "data/des_y1_cobaya").iterdir():
        shutil.copyfile(path, folder / path.name)
    file, rows = sacc.Sacc.load_fits(str(SHARED / "data/des_y1_sacc.fits")), []
    kinds = "xip", "xim", "gammat", "wtheta"
    values = np.concatenate([np.loadtxt(folder / f"DES_1YR_final_{k}.dat")[:, 3] for k in kinds])
    rows = np.abs(values / file.mean[:, None] - 1).argmin(axis=1)
    assert np.allclose(values[rows], file.mean, rtol=1e-4, atol=0) and len(set(rows)) == len(rows)
    covariance = np.eye(len(values))
    covariance[np.ix_(rows, rows)] = file.covariance.dense
    np.savetxt(folder / "DES_1YR_final_cov.dat", covariance)
    return {"dataset_file": str(folder / "DES_1YR_final.dataset")}


def example_class() -> type:
    """That of yaml/, which then looks for no download."""
    sys.path.insert(0, str(ROOT / "yaml"))
    example = import_module("des_likelihood").Joint
    sys.path.pop(0)
    return type("Joint", (example,), {"install_options": {}})


def des_chi2(folder: Path) -> Floats:
    """(Cobaya's own or the example, case) χ²: with no shifts, DES's mean ones, and others."""
    options, example = des_y1_data(folder), example_class()
    own = type("joint", (example.__mro__[2],), {"install_options": {}})
    means = {"source": [-0.001, -0.019, 0.009, -0.018], "lens": [0.001, 0.002, 0.001, 0.003, 0]}
    errors = {"source": [0.016, 0.013, 0.011, 0.022], "lens": [0.008, 0.007, 0.007, 0.01, 0.01]}
    params = {"As": 2.3e-9, "omch2": 0.105, "ombh2": 0.0224, "H0": 69, "ns": 0.97, "mnu": 0.06}
    params |= {"DES_AIA": 0.5, "DES_alphaIA": 0} | {f"DES_m{b}": 0.012 for b in range(1, 5)}
    params |= {f"DES_b{b}": v for b, v in enumerate([1.42, 1.65, 1.6, 1.92, 2.0], 1)}
    theory = {
        sample: {
            "class": "cobaya_nzsv.NzParameters",
            "survey": sample,
            "method": "shift",
            "covariance": np.eye(len(shifts)).tolist(),
            "nz_file": str(folder / f"DES_1YR_final_nz_{sample}.dat"),
        }
        for sample, shifts in means.items()
    }
    names = {"source": ("DES_DzS", "source_nz_shift_"), "lens": ("DES_DzL", "lens_nz_shift_")}
    found = []
    for which, (kind, more) in enumerate(((own, {}), (example, theory))):
        likelihood = {"des": options | {"external": kind}}
        model = get_model(
            {"theory": {"camb": None} | more, "likelihood": likelihood, "params": params}
        )
        found.append([])
        for of_mean, of_error in ((0, 0), (1, 0), (1, 1), (1, -1)):
            point = {
                f"{names[s][which]}{b + 1}": of_mean * mean + of_error * (-1) ** b * errors[s][b]
                for s in means
                for b, mean in enumerate(means[s])
            }
            found[-1].append(-2 * model.loglike(point)[0])
    return np.array(found)


def des() -> None:
    with TemporaryDirectory() as folder:
        own, ours = des_chi2(Path(folder))
    row("χ² of Cobaya's likelihood", own)
    row("the example's, less that", ours - own, 3)


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    for study in sys.argv[1:] or ["narrow", "overlapping", "des"]:
        globals()[study]()
