"""FastSampler on inputs that are drawn at random, each against a grid.

python -m validation.battery [FIRST_SEED] [COUNT]

A seed sets the survey, its noise, the truth, the model, the priors, any cut and the
marginalisation. The sampler was mended on seeds below 1000, and the manual reports those from 1000.
"""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from cobaya import LoggedError, run
from cobaya.theory import Theory
from cobaya.tools import get_scipy_1d_pdf
from threadpoolctl import threadpool_limits

from cobaya_nzsv.cobaya_bridge.models import model_of
from cobaya_nzsv.core.arrays import Floats, middles
from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.cosmology.boltzmann import fiducial_cosmology
from cobaya_nzsv.formats.twopoint import write_twopoint
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from cobaya_nzsv.lensing.survey import Bands
from cobaya_nzsv.lensing.systematics.tatt import TidalAlignments
from cobaya_nzsv.mocks.shear import mock_shear
from cobaya_nzsv.settings.shear_survey import Survey

from .grid import Summary, on_a_grid

#: Of a mean in σ, of an error as a share, and of ln Z.
TOLERANCES = np.array([0.25, 0.15, 0.3])
_EDGES = np.linspace(0, 2.4, 41)
_SHEAR = "cobaya_nzsv.CosmicShear"
#: Each parameter's widest prior, and its narrowest, as half-widths.
_WIDTHS = {
    "amplitude": (0.8, 0.03), "tilt": (0.4, 0.02), "A_IA": (8, 0.2), "eta_IA": (8, 0.5),
    "A2_IA": (6, 0.5), "eta2_IA": (6, 0.5), "b_TA": (3, 0.3), "shear_m_2": (0.2, 0.01),
    "nz_shift_1": (4, 0.5), "offset": (0.2, 0.02),
}  # fmt: skip


class TiltedPower(Theory):
    """Planck 2018 with two knobs, which act non-linearly. A grid can afford it, unlike CAMB."""

    def initialize(self) -> None:
        self.tables = fiducial_cosmology(7)

    def get_can_support_params(self) -> list[str]:
        return ["amplitude", "tilt"]

    def get_can_provide_params(self) -> list[str]:
        return ["omegam"]

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: float) -> None:
        state["derived"] = {"omegam": self.tables.omega_m}

    def get_Pk_grid(self, var_pair: Any = None, nonlinear: bool = True) -> tuple[Floats, ...]:
        k, params = self.tables.k, self.current_state["params"]
        factor = params["amplitude"] ** (1 + 0.4 * nonlinear * k**2 / (0.3 + k**2))
        factor *= (k / 0.3) ** np.tanh(params["tilt"])
        return (
            k,
            self.tables.z,
            factor * (self.tables.power if nonlinear else self.tables.linear_power),
        )

    def get_comoving_radial_distance(self, z: Floats) -> Floats:
        return self.tables.radial_distance[: len(z)]

    def get_angular_diameter_distance(self, z: Floats) -> Floats:
        return self.tables.transverse_distance[: len(z)] / (1 + z)

    def get_Hubble(self, z: Floats, units: str = "1/Mpc") -> Floats:
        return self.tables.hubble[: len(z)]


@dataclass(frozen=True)
class Trial:
    """A Cobaya input. Its last `at_once` sampled parameters may be given to the shear as arrays."""

    info: dict[str, Any]
    at_once: int
    wall: float
    description: str


def drawn_trial(seed: int, folder: Path) -> Trial:
    rng = np.random.default_rng(seed)
    method = ("none", "sampled", "analytic", "ensemble")[seed % 4]
    is_tatt, has_one_nz = rng.random() < 0.35, method in ("none", "sampled")
    truth = dict.fromkeys(_WIDTHS, 0.0) | {"amplitude": 1.0}
    truth |= {"A_IA": rng.choice([0, 0.5, -1, 2]), "eta_IA": rng.normal(0, 1)}
    truth |= {"A2_IA": is_tatt * rng.choice([0, -1.5, 2]), "b_TA": is_tatt * rng.random()}
    theory, options = _survey(truth, method, is_tatt, folder, rng)

    slow = ["amplitude", *["nz_shift_1"] * (method == "sampled")]
    slow += ["tilt"] * (len(slow) == 1 and rng.random() < 0.35)
    others = ["eta_IA", "eta2_IA", "b_TA"] if is_tatt else ["eta_IA", "shear_m_2", "offset"]
    others = rng.choice(others, 3, replace=False, p=[0.6, 0.2, 0.2]).tolist()
    fast = ["A_IA", *["A2_IA"] * is_tatt, *others][: (4 if has_one_nz else 3) - len(slow)]
    priors = {name: _prior(name, truth[name], rng) for name in slow + fast}
    fixed = ["tilt", "eta_IA", *["A2_IA", "b_TA"] * is_tatt]
    params = {name: {"prior": prior} for name, prior in priors.items()}
    params |= {name: float(truth[name]) for name in fixed if name not in priors}
    likelihoods: dict[str, Any] = {_SHEAR: options}
    if method == "sampled":
        params |= {f"nz_shift_{b + 1}": 0 for b in range(1, len(theory["nz"]["covariance"]))}
    if "offset" in priors:
        likelihoods["probe"] = (
            "lambda amplitude, offset: -((amplitude + offset - 1) / 0.03) ** 2 / 2"
        )
    info = {"theory": theory, "likelihood": likelihoods, "params": params, "debug": logging.ERROR}
    cut, formula, wall = _cut(priors, truth, rng)
    info |= {"prior": {"cut": formula}} if formula else {}
    shapes = " ".join(f"{name}:{prior.get('dist', 'flat')}" for name, prior in priors.items())
    return Trial(info, len(fast) * has_one_nz, wall, f"{method}, {cut}, {shapes}")


def _survey(
    truth: dict[str, float], method: str, is_tatt: bool, folder: Path, rng: np.random.Generator
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Writes noisy data and their n(z). Returns the theories and the likelihood's options."""
    means, error = np.linspace(0.35, 1.1, rng.integers(2, 5)), np.exp(rng.uniform(-5.3, -3.5))

    def shifted(shifts: Floats) -> RedshiftDistributions:
        offsets = middles(_EDGES) - (means + shifts)[..., None]
        return RedshiftDistributions.from_counts(_EDGES, np.exp(-((offsets / 0.22) ** 2)))

    nz, planck = shifted(0 * means), fiducial_cosmology(7)
    survey = Survey(np.exp(rng.uniform(5.3, 8.5)), 6, statistic=Bands(2.5, 250, 4))
    data = mock_shear(nz, planck, survey, Nuisance(truth["A_IA"]))
    model = ShearModel(data, nz, bin_average=True, systematics=[TidalAlignments()])
    values = model.response(planck).predict(nz.density, Nuisance(named=truth))[:, 0]
    values += np.linalg.cholesky(data.covariance) @ rng.standard_normal(len(values))
    write_twopoint(folder / "shear.fits", replace(data, values=values))
    theory: dict[str, Any] = {"code": {"external": TiltedPower}}
    if method == "sampled":
        covariance = (error**2 * np.eye(len(means))).tolist()
        theory["nz"] = {"class": "cobaya_nzsv.NzParameters", "method": "shift"}
        theory["nz"] |= {"covariance": covariance}
    elif method != "none":
        ensemble = shifted(error * rng.standard_t(5, (100, len(means))))
        np.savez(folder / "nz.npz", nz=ensemble.density, z_edges=_EDGES)
        theory["nz"] = {"class": "cobaya_nzsv.NzEnsemble", "realisations": str(folder / "nz.npz")}
    options = {"data_file": str(folder / "shear.fits"), "marginalisation": method, "k_max": 20}
    options |= {"bin_average": True, "full_sky": False, "alignments": "tatt" if is_tatt else "nla"}
    return theory, options


def _prior(name: str, true: float, rng: np.random.Generator) -> dict[str, Any]:
    """Half are as wide as can be. A narrow one may miss the truth."""
    widest, narrowest = _WIDTHS[name]
    width = widest if rng.random() < 0.5 else float(widest * (narrowest / widest) ** rng.random())
    middle = float(true + rng.uniform(-1, 1) * min(1.2 * width, widest / 8))
    kinds = ["flat", "norm", "norm", "skewnorm", "truncnorm"]
    if name == "amplitude":  # which must be positive
        kinds = ["flat", "loguniform", "truncnorm", "lognorm"]
    return {
        "flat": {"min": middle - width, "max": middle + width},
        "norm": {"dist": "norm", "loc": middle, "scale": width / 2},
        "skewnorm": {"dist": "skewnorm", "a": 5, "loc": middle - width / 4, "scale": width / 2},
        "truncnorm": {"dist": "truncnorm", "a": -0.5, "b": 2, "loc": middle, "scale": width / 2},
        "loguniform": {"dist": "loguniform", "a": middle - width, "b": middle + width},
        "lognorm": {"dist": "lognorm", "s": width / 2, "loc": 0, "scale": middle},
    }[rng.choice(kinds)]


def _cut(
    priors: dict[str, Any], truth: dict[str, float], rng: np.random.Generator
) -> tuple[str, str | None, float]:
    """Its kind, an external prior, and the amplitude at which it cuts, near the truth or not."""
    amplitude, alignment = (get_scipy_1d_pdf(dict(priors[name])) for name in ("amplitude", "A_IA"))
    at = np.clip(1 + rng.normal(0, rng.choice([0.01, 0.1])), *amplitude.interval(0.8))
    through = np.clip(truth["A_IA"], *alignment.interval(0.6))
    sign, slope = rng.choice([-1, 1]), rng.uniform(-20, 20)
    kinds = {
        "no cut": None,
        "a hard cut": f"lambda amplitude: np.where({sign} * (amplitude - {at}) < 0, 0, -np.inf)",
        "a slanted cut": "lambda amplitude, A_IA: "
        f"np.where(A_IA > {through} + {slope} * (amplitude - {at}), 0, -np.inf)",
        "a smooth cut": f"lambda amplitude: -np.logaddexp(0, {sign} * (amplitude - {at}) / 0.01)",
    }
    kind = str(rng.choice(list(kinds), p=[0.4, 0.2, 0.2, 0.2]))
    return kind, kinds[kind], at


def offsets(seed: int, *, effective: int = 2000, fineness: float = 1) -> tuple[str, Floats | str]:
    """The trial's description, and the sampler's offsets from the grid, or why it refused."""
    with TemporaryDirectory() as folder, threadpool_limits(1):
        trial = drawn_trial(seed, Path(folder))
        options = {"seed": seed, "processes": 1, "effective_samples": effective}
        try:
            products = run(trial.info | {"sampler": {"cobaya_nzsv.FastSampler": options}})[
                1
            ].products()
        except LoggedError as reason:
            return trial.description, str(reason)
        sample, model = products["sample"], model_of(trial.info)
        rows = sample[list(sample.sampled_params)].to_numpy(float)
        found = Summary.of(rows, sample["weight"].to_numpy(float), products["logZ"])
        cells = 28 if trial.at_once else 18
        true = on_a_grid(model, int(fineness * cells), at_once=trial.at_once, wall=trial.wall)
    return trial.description, found.offsets_from(true)


def main(first: int = 1000, count: int = 64) -> None:
    seeds, answered = range(first, first + count), []
    with ProcessPoolExecutor() as pool:
        for seed, (description, found) in zip(seeds, pool.map(offsets, seeds), strict=True):
            if isinstance(found, str):
                print(f"{seed} REFUSED {description}: {found}", flush=True)
                continue
            answered.append(found)
            verdict = "WRONG" if np.any(found > TOLERANCES) else "right"
            print(f"{seed} {verdict} {found.round(3)} {description}", flush=True)
    wrong = np.any(np.array(answered) > TOLERANCES, axis=1).sum()
    print(f"Of {count}, {count - len(answered)} were refused, and {wrong} were wrong.")
    print(
        "The largest offsets of a mean, of an error and of ln Z:", np.max(answered, axis=0).round(3)
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
