"""What a program written against a release can see, through the public interface alone.

`test_release.py` compares these with fixtures/release_1/pinned.json, which commit 553c766 gave.
Each function runs in a scratch copy of that folder.
"""

import contextlib
import inspect
import io
import json
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

import numpy as np
from astropy.io import fits
from cobaya import get_model
from cobaya.yaml import yaml_load_file

import cobaya_nzsv
from cobaya_nzsv.cli.main import COMMANDS, main

CLASSES = ("SampleVariance", "NzEnsemble", "NzParameters", "CosmicShear")
CALIBRATIONS = ("plain", "deep", "wide")
VARIANCE, ENSEMBLE, PARAMETERS, SHEAR = (f"cobaya_nzsv.{name}" for name in CLASSES)


def nzsv(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(command.split()) == 0, command
    return printed.getvalue()


def flags():
    """Each command's arguments: [how many values, whether required, the default, the choices]."""
    found = {}
    for command in COMMANDS:
        parser = ArgumentParser(add_help=False)
        import_module(f"cobaya_nzsv.cli.{command}").add_arguments(parser)
        for place, action in enumerate(parser._actions):
            for name in action.option_strings or [f"argument {place + 1}"]:
                choices = list(action.choices or [])
                default = None if name == "--mirror" else str(action.default)
                found[f"{command} {name}"] = [action.nargs, action.required, default, choices]
    return found


def python_names():
    """The public names, with the signature of each function."""
    named = {name: getattr(cobaya_nzsv, name) for name in cobaya_nzsv.__all__}
    return {
        name: [str(p.replace(annotation=p.empty)) for p in inspect.signature(f).parameters.values()]
        if inspect.isfunction(f)
        else []
        for name, f in named.items()
    }


def cobaya_options():
    return {name: getattr(cobaya_nzsv, name).get_defaults() for name in CLASSES}


def _moments(path):
    drawn = np.load(path)
    weights = np.diff(drawn["z_edges"]) * drawn["z"] ** np.array([[1], [2]])
    return drawn["nz"] @ weights.T


def draws():
    """Two moments of each seeded realisation of the stored calibrations."""
    Path("camb.yaml").write_text("{As: 3.0e-9, omch2: 0.14}")
    cases = ["plain.fits", "plain.fits --bias 2 --seed 5 --cosmology camb.yaml"]
    for method in ("bootstrap", "dir", "3sdir", "correlated"):
        cases += [f"{name}.fits --method {method}" for name in CALIBRATIONS]
        cases += [f"deep.fits --method {method} --form paper"]
    found = {}
    for case in cases:
        nzsv(f"draw {case} -n 3 -o drawn.npz")
        found[case] = _moments("drawn.npz")
    return found


def weights():
    found = {}
    for name in CALIBRATIONS:
        nzsv(f"draw {name}.fits -n 2 --weights -o drawn.fits")
        found[name] = fits.getdata("drawn.fits")["WEIGHTS"][::200]
    return found


def builds():
    """The cells, groups and shot-noise draws of each configuration, built again."""
    found = {}
    for name in CALIBRATIONS:
        nzsv(f"build {name}.yaml -o built.fits")
        nzsv("draw built.fits -n 3 --method dir -o drawn.npz")
        found[f"{name}: cells"] = fits.getdata("built.fits", "GALAXIES")["CELL"][::40]
        found[f"{name}: superphenotypes"] = fits.getdata("built.fits", "CELLS")["SUPERPHENOTYPE"]
        found[f"{name}: dir"] = _moments("drawn.npz")
    return found


def classified():
    found = {}
    for case in (
        "plain.fits deep.parquet",
        "deep.fits deep.parquet",
        "wide.fits wide.parquet --wide",
    ):
        nzsv(f"classify {case} -o cells.fits")
        rows = fits.getdata("cells.fits")[::100]
        found |= {f"{case}: {name}": rows[name] for name in rows.names}
    return found


def variances():
    np.savetxt("counts.txt", [2000, 3000, 2500])
    cases = (
        "--area 1.38",
        "--area 1 2 --bias 1.3 --linear",
        "--rectangle 3 1 --redshift-error 0.02",
        "--area 2 --counts counts.txt",
    )
    printed = {case: nzsv(f"variance {case} --z-edges 0.3:0.9:0.2 --json") for case in cases}
    return {case: 1e3 * np.array(json.loads(text)["covariance"]) for case, text in printed.items()}


def mocks():
    nzsv("mock --galaxies 300 --seed 4 -o mock.fits")
    return {"redshifts": fits.getdata("mock.fits")["ZMINCHI2"][::30]}


def fractions():
    counts, variance = [[120, 30, 0], [40, 200, 90]], [[0.04, 0.01], [0.01, 0.02]]
    options = {"default": {}} | {m: {"method": m} for m in ("bootstrap", "dir", "correlated")}
    return {
        name: cobaya_nzsv.draw_fractions(
            counts, [0, 0, 1], variance, size=2, rng=np.random.default_rng(1), **given
        )
        for name, given in options.items()
    }


def likelihoods(k_max=20):
    """ln L and the derived parameters, for each source of n(z) and each marginalisation.

    `k_max` was 20 by default. With None it is chosen from the data, as it now is by default.
    """
    sampled, histograms = {"marginalisation": "sampled"}, {"n_galaxies": 1e4, "area_deg2": 1}
    cases = {
        "ensemble": {},
        "analytic": {SHEAR: {"marginalisation": "analytic"}, ENSEMBLE: {"method": "correlated"}},
        "none": {SHEAR: {"marginalisation": "none", "full_sky": True, "bin_average": False}},
        "modes": {SHEAR: sampled, PARAMETERS: {"n_parameters": 2, "modes_file": "modes.npz"}},
        "hyperrank": {SHEAR: sampled, PARAMETERS: {"method": "hyperrank", "n_parameters": 2}},
        "shift": {SHEAR: sampled, PARAMETERS: {"method": "shift"}},
        "deep": {ENSEMBLE: {"calibration": "deep.fits"}, VARIANCE: {"bias": 1, "linear": True}},
        "wide": {ENSEMBLE: {"calibration": "wide.fits", "seed": 2}},
        "histograms": {
            ENSEMBLE: {"calibration": None, "histograms": {"file": "shear.fits", **histograms}}
        },
    }
    found = {}
    for name, changes in cases.items():
        info = yaml_load_file("chain.yaml")
        resolution = [(component, {"k_max": k_max}) for component in (SHEAR, VARIANCE)]
        for component, options in [*changes.items(), *resolution]:
            block = info["likelihood" if component == SHEAR else "theory"]
            block[component] = (block.get(component) or {}) | options
        info["params"] |= {"shear_m_1": 0.02, "eta_IA": 1}
        model = get_model(info)
        point = dict.fromkeys(model.parameterization.sampled_params(), 0.7) | {"As": 2.3e-9}
        loglikes, derived = model.loglikes(point)
        found[name] = [*loglikes, *derived]
    return found


RESULTS = (draws, weights, builds, classified, variances, mocks, fractions, likelihoods)
