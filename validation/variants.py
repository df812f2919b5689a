"""Is ΔS8 as scattered as the page expects, and is a tension that of a closed form or a grid?

It reads the chains of `benchmarks.variants`. Each mock's S8 is the mean of its posterior, over a
bank of cosmologies from KiDS-Legacy's whole prior, with the other parameters taken as linear.
"""

import logging
import os

import numpy as np
from scipy import stats
from scipy.signal import fftconvolve
from scipy.special import softmax

from cobaya_nzsv.cobaya_bridge.interfaces import shear_terms
from cobaya_nzsv.cobaya_bridge.models import bare_model
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.core.ranks import Ranks
from cobaya_nzsv.emulation.chain import Chain
from cobaya_nzsv.emulation.store import Store
from cobaya_nzsv.emulation.training import Trainer
from cobaya_nzsv.emulation.workers import started
from cobaya_nzsv.posteriors.findings import Findings, findings_of
from cobaya_nzsv.posteriors.shift_scatter import LinearEstimate, expected_scatter
from cobaya_nzsv.posteriors.stored_chain import read_chain
from cobaya_nzsv.posteriors.tension import Samples, tension

from .named_chains import FOLDER

HOME = FOLDER / "variants"
_STEMS = [*(f"without_bin_{b}" for b in range(1, 7)), "low_modes", "nz_fixed"]
_BANK, _MOCKS, _S8_RANGE, _TRUE_S8_RANGE = 40_000, 200, (0.65, 0.98), (0.8, 0.83)


def _bank(fiducial: Findings, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each cosmology's S8, and its prediction on an emulator of the variants' runs."""
    chain = Chain.of_model(bare_model(read_chain(fiducial.chain.root).info), None)
    with started(Ranks(alone=True), 1, HOME) as workers:
        store = Store.shared(HOME / "chains/nzsv_runs", chain, workers)
        model = Trainer(store, workers, print).begun(store.points).model.cobaya
    (term,), names = shear_terms(model), list(model.parameterization.sampled_params())
    rows = model.prior.sample(_BANK, random_state=rng)
    rows[:, fiducial.refit.estimate.is_measured] = 0
    rows[:, names.index("S8")] = rng.uniform(*_S8_RANGE, _BANK)
    s8, predictions = [], []
    for row in rows:
        if np.isfinite(model.logposterior(row).logpost):
            s8.append(row[names.index("S8")])
            predictions.append(term.residuals())
    return np.array(s8), np.linalg.solve(term.data.whitening, np.transpose(predictions)).T


def scatter() -> None:
    os.chdir(HOME)
    roots = {"fiducial": "chains/kids"} | {s: f"chains/kids.variant.{s}" for s in _STEMS}
    chains = {name: read_chain(root) for name, root in roots.items()}
    fiducial, *variants = findings_of(chains, blind=False, in_brief=True)
    whole, rng = fiducial.refit.estimate, np.random.default_rng(1)
    s8, bank = _bank(fiducial, rng)
    truths = rng.choice(np.flatnonzero((s8 > _TRUE_S8_RANGE[0]) & (s8 < _TRUE_S8_RANGE[1])), _MOCKS)
    errors = np.hstack([whole.noise, whole.slopes[:, whole.is_measured]])
    mocks = bank[truths] + rng.standard_normal((_MOCKS, errors.shape[1])) @ errors.T

    def means(own: LinearEstimate) -> Floats:
        rows = [whole.points.index(point) for point in own.points]
        free = whole.is_measured & np.isin(whole.names, own.names)
        root = np.hstack([whole.noise, whole.slopes[:, free]])[rows]
        factor = np.linalg.cholesky(root @ root.T)
        models, seen = (np.linalg.solve(factor, x[:, rows].T).T for x in (bank, mocks))
        return softmax(seen @ models.T - (models**2).sum(axis=1) / 2, axis=1) @ s8

    print("variant: its expected scatter; the rms of ΔS8 over that; √(σ² − the fiducial's σ²)")
    first, error = means(whole), fiducial.constraint("S8")[1]
    for each in variants:
        expected = expected_scatter(each.refit.estimate, whole)
        rms = np.sqrt(np.mean((means(each.refit.estimate) - first) ** 2))
        of_chains = np.sqrt(abs(each.constraint("S8")[1] ** 2 - error**2))
        print(f"{each.name:<16}{expected:8.4f}{rms / expected:8.2f}{of_chains:8.4f}")


def _miss(first: Floats, second: Floats, expected: float) -> tuple[float, bool]:
    found = tension(*(Samples(x, np.ones(len(x)), len(x)) for x in (first, second)))
    return found.sigmas - expected, found.is_extrapolated


def tensions(count: int, trials: int = 40) -> None:
    """For Gaussians and bananas of random shapes, from 0.5σ to 4σ apart."""
    rng, axis, misses = np.random.default_rng(2), np.linspace(-12, 12, 801), ([], [])
    x, y = np.meshgrid(axis, axis, indexing="ij")
    while len(misses[1]) < trials:
        bend, width, spot_width = rng.uniform([0.1, 0.25, 0.1], [0.5, 0.6, 0.6])
        centre = rng.uniform([-2, -2], [2, 3])
        banana = np.exp(-(x**2) / 2 - ((y - bend * x**2) / width) ** 2 / 2)
        spot = np.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / spot_width**2 / 2)
        density = fftconvolve(banana, np.flip(spot), "same")
        beyond = density[density < density[400, 400]].sum() / density.sum()
        if 0.5 < (expected := stats.norm.isf(beyond / 2)) < 4:
            along, across = rng.standard_normal((2, count))
            curved = np.column_stack([along, bend * along**2 + width * across])
            misses[1].append(_miss(curved, rng.normal(centre, spot_width, (count, 2)), expected))
    for _ in range(trials):
        roots, distance = rng.normal(size=(2, 2, 2)) + 2 * np.eye(2), rng.uniform(1, 4.4)
        direction = stats.uniform_direction(2).rvs(random_state=rng)
        gap = distance * np.linalg.cholesky(sum(root @ root.T for root in roots)) @ direction
        first, second = (rng.standard_normal((count, 2)) @ root.T for root in roots)
        expected = stats.norm.isf(stats.chi2.sf(distance**2, 2) / 2)
        misses[0].append(_miss(first + gap, second, expected))
    for name, found in zip(("Gaussians", "bananas"), misses, strict=True):
        sizes, is_marked = np.abs(np.transpose(found))
        print(
            f"{name}, {count} samples: off by {np.sqrt(np.mean(sizes**2)):.3f}σ (rms), and at most "
            f"{sizes.max():.3f}σ, or {sizes[is_marked == 0].max():.3f}σ without the "
            f"{is_marked.sum():.0f} that are marked as extrapolated"
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    tensions(2000)
    tensions(10_000)
    scatter()
