"""Galaxies where the spectra have none: finding them, and drawing them for each realisation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import log_ndtr, ndtr

from ..core.arrays import Floats, Ints
from .fit import Linearisation

_WIDTHS = (0.035, 0.07, 0.15)  # standard deviations in z
_STEP = 0.025
_LEAST_REACHED, _LEAST_THIN = 0.7, 0.7  # shares of a bump
_FALSE_ALARMS = 0.02  # the chance that noise gives one anywhere in the scan
_TRIALS = 4000
_BUMPS_IN_A_BIN, _CHANCE_OF_EACH, _SWEEPS = 2, 0.5, 12


@dataclass(frozen=True)
class Bump:
    bin: int
    z: float
    share: float
    significance: float


@dataclass(frozen=True, eq=False)
class Bumps:
    """Gaussians at each redshift where a bin is thin and the references reach."""

    fit: Linearisation

    @cached_property
    def _grid(self) -> tuple[Ints, Floats, Floats]:
        """Each one's bin and centre, and its density as (bump, z)."""
        nz, clustering = self.fit.prior.nz, self.fit.model.clustering
        centres = np.tile(np.arange(nz.z_edges[0] + _STEP / 2, nz.z_edges[-1], _STEP), len(_WIDTHS))
        widths = np.repeat(_WIDTHS, len(centres) // len(_WIDTHS))
        shares = np.diff(ndtr((nz.z_edges - centres[:, None]) / widths[:, None]))
        shares /= shares.sum(axis=1, keepdims=True)
        in_slice = (nz.z >= clustering.slices[0, :, None]) & (nz.z < clustering.slices[1, :, None])
        reached = (clustering.bin == np.arange(nz.n_bins)[:, None]) @ in_slice
        thin = self.fit.prior.is_thin.reshape(nz.shape)
        allowed = (reached @ shares.T > _LEAST_REACHED) & (thin @ shares.T > _LEAST_THIN)
        bins, rows = np.nonzero(allowed)
        return bins, centres[rows], shares[rows] / np.diff(nz.z_edges)

    @cached_property
    def _shapes(self) -> Floats:
        """(point, bump): what each adds, if it has as many galaxies as the rest of its bin."""
        (bins, _, density), model = self._grid, self.fit.model
        means = model.means.reshape(len(model.means), *self.fit.prior.nz.shape).sum(axis=1)
        own = model.clustering.bin[:, None] == bins
        return model.factor(self.fit.nuisance)[:, None] * own * (means @ density.T)

    def found(self) -> list[Bump]:
        """Each bin's strongest, if noise would rarely give one as strong in any bin."""
        bins, centres, _ = self._grid
        amplitude, error = self.fit.significance(self._shapes)
        pulls, found = amplitude / error, []
        noise = np.random.default_rng(1).standard_normal((_TRIALS, len(self._shapes)))
        by_chance = (noise @ (self.fit.whitening @ self._shapes * error)).max(axis=1, initial=0)
        threshold = np.quantile(by_chance, 1 - _FALSE_ALARMS)
        for b in np.unique(bins):
            best = np.flatnonzero(bins == b)[pulls[bins == b].argmax()]
            if pulls[best] > threshold:
                share = amplitude[best] / (1 + amplitude[best])
                found.append(Bump(int(b), float(centres[best]), float(share), float(pulls[best])))
        return found

    def drawn(self, size: int, rng: np.random.Generator) -> Floats:
        """(bump, realisation) amplitudes from their posterior, by Gibbs sampling.

        A bin has up to two bumps. Each is there or not with even odds, at any of its places, with
        a half-normal amplitude for which `missing` is 2σ.
        """
        bins, whitened = self._grid[0], self.fit.whitening @ self._shapes
        products, asked = whitened.T @ whitened, whitened.T @ self.fit.surprise
        slots = [np.flatnonzero(bins == b) for b in np.unique(bins)] * _BUMPS_IN_A_BIN
        places, values = np.zeros((len(slots), size), int), np.zeros((len(slots), size))
        for _ in range(_SWEEPS):
            for slot, rows in enumerate(slots):
                values[slot] = 0
                left = asked[rows, None] - (products[rows][:, places] * values).sum(axis=1)
                chosen, values[slot] = self._one_bump(left, np.diag(products)[rows], rng)
                places[slot] = rows[chosen]
        amplitudes = np.zeros((len(bins), size))
        np.add.at(amplitudes, (places, np.arange(size)), values)
        return amplitudes

    def _one_bump(
        self, asked: Floats, information: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Each realisation's place and amplitude. ln L is asked × a − information × a²/2."""
        scale = self.fit.model.clustering.missing / 2
        error = 1 / np.sqrt(information + scale**-2)
        pull = asked * error[:, None]
        ln_odds = pull**2 / 2 + log_ndtr(pull) + np.log(2 * error / scale / len(error))[:, None]
        ln_none = np.full(pull.shape[1], np.log(1 / _CHANCE_OF_EACH - 1))
        choices = np.vstack([ln_odds, ln_none])
        chosen = (choices + rng.gumbel(size=choices.shape)).argmax(axis=0)
        is_there, chosen = chosen < len(error), chosen % len(error)
        pull = pull[chosen, np.arange(len(chosen))]
        above_zero = stats.truncnorm.rvs(-pull, np.inf, pull, random_state=rng)
        return chosen, is_there * above_zero * error[chosen]

    def signal(self, amplitudes: Floats) -> Floats:
        """(point, realisation)."""
        return self._shapes @ amplitudes

    def density(self, amplitudes: Floats, nuisance: Floats) -> Floats:
        """(bin, z, realisation). The same signal is fewer galaxies where their bias is higher."""
        (bins, _, density), model = self._grid, self.fit.model
        weights = (self._shapes / model.clustering.error[:, None]) ** 2
        scaling = (weights / weights.sum(axis=0)).T @ model.columns.scaling
        galaxies = amplitudes * np.exp(scaling @ (self.fit.nuisance[:, None] - nuisance))
        n_bins = self.fit.prior.nz.n_bins
        return np.array([density[bins == b].T @ galaxies[bins == b] for b in range(n_bins)])
