"""FastSampler against other samplers, and against the published values of S8.

python -m validation.sampler [surveys] [kids_legacy] [des_y3] [combined_w] [combined_w0_wa] [modes]

All but `modes` read the chains that `benchmarks.sampler` leaves. A long chain goes on if stopped.
"""

import logging
import sys
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import load_samples, run
from getdist import plots
from scipy.special import ndtri

from cobaya_nzsv.cobaya_bridge.models import model_of
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.core.ranks import Ranks
from cobaya_nzsv.emulation.chain import Chain
from cobaya_nzsv.emulation.store import Store
from cobaya_nzsv.emulation.training import Trainer
from cobaya_nzsv.emulation.workers import started
from cobaya_nzsv.workflows.analyses import ANALYSES

from .common import ROOT
from .named_chains import COMBINED, FOLDER, input_of

#: S8, and its errors up and down.
_PUBLISHED = {
    "kids_legacy": (0.815, 0.016, 0.021),
    "des_y3_kids1000": (0.790, 0.018, 0.014),
    "decade_ngc": (0.791, 0.027, 0.032),
    "hsc_y3": (0.805, 0.019, 0.018),
}
_STEPS = {"kids_legacy": 60_000, "des_y3": 90_000} | dict.fromkeys(COMBINED, 70_000)
_ENSEMBLE, _BURN_IN, _REWEIGHTED = "cobaya_nzsv.NzEnsemble", 0.03, 2000


def surveys() -> None:
    chains = {n: load_samples(str(FOLDER / n / "chain"), to_getdist=True) for n in ANALYSES}
    for name, samples in chains.items():
        density = samples.get1DDensity("S8")
        ours = {"mean": samples.mean("S8"), "peak": density.x[density.P.argmax()]}
        low, high, *_ = density.getLimits(0.683)
        line = f"{name}: mean {ours['mean']:.4f}, peak {ours['peak']:.4f}, {low:.4f} to {high:.4f}"
        if name in _PUBLISHED:
            value, up, down = _PUBLISHED[name]
            line += f"; the mean is off by {(ours['mean'] - value) / ((up + down) / 2):.2f}σ"
            line += f" and the error by {(high - low) / (up + down) - 1:.0%}"
        print(line, flush=True)
    plotter = plots.get_single_plotter(width_inch=5.5)
    plotter.plot_2d(list(chains.values()), "omegam", "S8", lims=[0.12, 0.6, 0.7, 0.97])
    plotter.add_legend([each.title for each in ANALYSES.values()], fontsize=8, legend_ncol=2)
    plotter.export(str(ROOT / "docs/surveys.png"), dpi=110)


def _on_emulator(name: str) -> dict[str, Any]:
    """The input, on a table of the runs of CAMB that FastSampler has left."""
    chain, table = (
        Chain.of_model(model_of(info := input_of(name)), info.get("packages_path")),
        FOLDER / name / "table.npz",
    )
    if not table.exists():
        with started(Ranks(alone=True), 1, table.parent) as workers:
            store = Store.shared(FOLDER / name / "nzsv_runs", chain, workers)
            Trainer(store, workers, print).begun(store.points).model.table_file.rename(table)
    return chain.emulated(table)


def _at_one_cosmology(info: dict[str, Any], path: Path) -> dict[str, Any]:
    """With the realisations of Planck 2018, which makes a step ten times as fast."""
    if not path.exists():
        nz = model_of(info).theory[_ENSEMBLE].fiducial
        np.savez(path, nz=nz.density, z=nz.z, z_edges=nz.z_edges)
    info = deepcopy(info)
    del info["theory"]["cobaya_nzsv.SampleVariance"]
    info["theory"][_ENSEMBLE] = {"realisations": str(path)}
    return info


def _moments(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean = np.average(values, axis=0, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))


def against_mcmc(name: str) -> None:
    """FastSampler's covariance is only the proposal."""
    fast, whole = load_samples(str(FOLDER / name / "chain"))[0], _on_emulator(name)
    names, info = list(fast.sampled_params), whole
    if _ENSEMBLE in whole["theory"]:
        info = _at_one_cosmology(whole, FOLDER / name / "fixed.npz")
    options = {"max_samples": _STEPS[name], "Rminus1_stop": 0, "learn_proposal": False, "seed": 1}
    options |= {"covmat": fast.cov()[: len(names), : len(names)], "covmat_params": names}
    output = str(FOLDER / name / "mcmc")
    run(info | {"sampler": {"mcmc": options}, "output": output}, resume=True, allow_changes=True)
    chain = load_samples(output, skip=_BURN_IN)[0]
    smoothed = chain.to_getdist()
    sizes = [smoothed.getEffectiveSamples(i) for i in range(len(names))]
    mean, error = _moments(chain[names].to_numpy(float), chain["weight"].to_numpy(float))
    if info is not whole:  # the change that the whole model makes, at some of the chain's points
        rows = chain.thin_samples(int(chain["weight"].sum() / _REWEIGHTED)).data
        points, weights = rows[names].to_numpy(float), rows["weight"].to_numpy(float)
        model = model_of(whole)
        ratios = np.exp([model.loglike(point)[0] for point in points] + rows["chi2"].to_numpy() / 2)
        before, after = _moments(points, weights), _moments(points, weights * ratios)
        mean, error = mean + after[0] - before[0], error * after[1] / before[1]
    ours = _moments(fast[names].to_numpy(float), fast["weight"].to_numpy(float))
    for each in zip(names, (ours[0] - mean) / error, ours[1] / error - 1, sizes, strict=True):
        print("{:<28} mean {:+.3f}σ, error {:+.1%}; {:.0f} effective in mcmc".format(*each))


def two_modes() -> None:
    """DES Y3 with A_s, TATT and the shifts free, against dynesty on CAMB itself.

    For dynesty, A_s is rounded to 40 values, so that Cobaya's cache holds every cosmology.
    """
    from dynesty import NestedSampler

    info = input_of("des_y3") | {"output": str(FOLDER / "modes/chain")}
    variances = np.array([0.018, 0.015, 0.011, 0.017]) ** 2
    shifts = {"method": "shift", "covariance": np.diag(variances).tolist()}
    info["theory"] = {"camb": info["theory"]["camb"], "cobaya_nzsv.NzParameters": shifts}
    info["likelihood"]["cobaya_nzsv.CosmicShear"]["alignments"] = "tatt"
    info["params"] = {
        "As_1e9": {"prior": [1.6, 3.6], "drop": True},
        "As": "lambda As_1e9: As_1e9 / 1e9",
    }
    info["params"] |= {"omch2": 0.105, "ombh2": 0.0224, "H0": 69, "ns": 0.96}
    info["params"] |= {name: {"prior": [-5, 5]} for name in ("A_IA", "eta_IA", "A2_IA", "eta2_IA")}
    info["params"] |= {"b_TA": {"prior": [0, 2]}}
    fast, model = run(deepcopy(info), force=True)[1].products(), model_of(info)
    names = list(model.parameterization.sampled_params())
    model.set_cache_size(45)
    is_normal = np.array([name.startswith("nz_shift") for name in names])
    low, high = model.prior.bounds(confidence_for_unbounded=0.9).T

    def ln_likelihood(point: Floats) -> float:
        rounded = 1.625 + 0.05 * ((point[0] - 1.6) // 0.05)
        return model.loglike([rounded, *point[1:]], return_derived=False)

    def from_unit(unit: Floats) -> Floats:
        return np.where(is_normal, ndtri(unit), low + (high - low) * unit)

    rng = np.random.default_rng(1)
    other = NestedSampler(ln_likelihood, from_unit, len(names), nlive=800, rstate=rng)
    other.run_nested(dlogz=0.1, print_progress=False)
    theirs, ours = other.results, fast["sample"]
    for label, points, weights, ln_evidence in (
        ("FastSampler", ours[names].to_numpy(float), ours["weight"], fast["logZ"]),
        ("dynesty", theirs.samples, theirs.importance_weights(), theirs.logz[-1]),
    ):
        torquing = points[:, names.index("A2_IA")]
        shares = np.histogram(torquing, np.linspace(-5, 5, 21), weights=weights / weights.sum())[0]
        print(f"{label}: ln Z = {ln_evidence:.2f}; A2_IA < 0 has {shares[:10].sum():.3f}")
        print("  in steps of 0.5 from −5:", shares.round(3), flush=True)


def main(names: list[str]) -> None:
    logging.disable(logging.INFO)
    for name in names or ["surveys", "kids_legacy", "des_y3", *COMBINED, "modes"]:
        {"surveys": surveys, "modes": two_modes}.get(name, lambda name=name: against_mcmc(name))()


if __name__ == "__main__":
    main(sys.argv[1:])
