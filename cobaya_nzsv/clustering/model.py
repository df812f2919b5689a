"""The measured points as a function of n(z) and of nuisance parameters with unit normal priors.

point = exp(ln_factor + scaling θ) (the mean n in its slice + lensing θ) + offsets θ
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.distributions import RedshiftDistributions
from ..cosmology.boltzmann import fiducial_cosmology
from .measurements import Clustering
from .response import magnification, matter_factor, slice_means

#: The prior on γ, for a measurement as it comes and for one that is already corrected.
RAW_EVOLUTION, CORRECTED_EVOLUTION = (0.0, 1.0), (0.0, 0.2)
_WIGGLE, _WIGGLE_LENGTH = 0.05, 0.15  # in ln b, and in z
_BETWEEN_REFERENCES = 0.1
_MAGNIFICATION = 1.5  # in (5s − 2)/b
_FREE = 1.0  # in the logarithm of an amplitude, about its first estimate
_OFFSET, _FREE_OFFSET = 1.0, 10.0  # in the errors of the points
_SIGNIFICANT = 3.0


@dataclass(frozen=True, eq=False)
class Columns:
    """(point, parameter) arrays, of which each parameter uses one."""

    scaling: Floats
    lensing: Floats
    offsets: Floats
    is_bias: Bools

    @classmethod
    def of(cls, kind: str, columns: Floats, *, is_bias: bool = False) -> Self:
        """From (parameter, point) values for the one `kind` that is not zero."""
        used = columns[np.any(columns != 0, axis=1)].T.astype(float)
        arrays = [used * (name == kind) for name in ("scaling", "lensing", "offsets")]
        return cls(*arrays, is_bias=np.full(used.shape[1], is_bias))  # type: ignore[misc]

    def __add__(self, other: "Columns") -> "Columns":
        return Columns(*map(np.hstack, zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True, eq=False)
class Model:
    """`means` takes a flattened (bin, z) density to each point's slice.

    `n_free` of the parameters are all but free. The `faint` bins have no significant signal.
    """

    clustering: Clustering
    means: Floats
    ln_factor: Floats
    columns: Columns
    n_free: int
    faint: tuple[int, ...]

    @classmethod
    def around(cls, clustering: Clustering, nz: RedshiftDistributions) -> Self:
        """For distributions near `nz`."""
        in_bin = clustering.bin == np.arange(nz.n_bins)[:, None]
        weights = slice_means(nz.z_edges, clustering.slices)
        means = (in_bin.T[:, :, None] * weights[:, None]).reshape(len(weights), -1)
        ln_ratio = np.log((1 + clustering.z) / (1 + nz.mean_redshift[clustering.bin]))
        ln_matter, lensing = _matter_terms(clustering, nz, in_bin)
        mean_evolution, evolution = _evolution(clustering, ln_ratio, in_bin)
        ln_factor = ln_matter + mean_evolution
        expected = np.exp(ln_factor) * (means @ nz.density.ravel())
        amplitudes, faint = _first_amplitudes(clustering, expected, in_bin)

        series = np.array(list(clustering.series().values()))
        raw_errors = _typical_errors(clustering, series) * ~clustering.is_corrected
        columns = (
            Columns.of("scaling", _FREE * in_bin)
            + Columns.of("scaling", _BETWEEN_REFERENCES * series)
            + Columns.of("scaling", evolution, is_bias=True)
            + Columns.of("scaling", _wiggles(clustering.z, in_bin), is_bias=True)
            + Columns.of("lensing", _MAGNIFICATION * lensing)
            + Columns.of("offsets", _OFFSET * raw_errors)
        )
        ln_factor += np.log(amplitudes[clustering.bin])
        return cls(clustering, means, ln_factor, columns, int(in_bin.any(axis=1).sum()), faint)

    def factor(self, nuisance: Floats) -> Floats:
        """What each point is for a unit of n."""
        return np.exp(self.ln_factor + self.columns.scaling @ nuisance)

    def predict(self, density: Floats, nuisance: Floats) -> tuple[Floats, Floats]:
        """The points for a flattened density, and their derivatives by the nuisance parameters."""
        columns, factor = self.columns, self.factor(nuisance)
        signal = factor * (self.means @ density + columns.lensing @ nuisance)
        slopes = signal[:, None] * columns.scaling + factor[:, None] * columns.lensing
        return signal + columns.offsets @ nuisance, slopes + columns.offsets

    def loosenings(self) -> dict[str, Columns]:
        """Parameters to set free if the data call for it, each with what that would mean."""
        clustering, found = self.clustering, {}
        series = clustering.series()
        errors = _typical_errors(clustering, np.array(list(series.values())))
        for name, error in zip(series, errors, strict=True):
            found[f"{name} has an offset"] = Columns.of("offsets", _FREE_OFFSET * error[None])
        if len(clustering.references) > 1:
            whole = {r.name: clustering.reference == i for i, r in enumerate(clustering.references)}
            for name, rows in (whole | series).items():
                found[f"{name} has its own amplitude"] = Columns.of(
                    "scaling", 2 * _FREE * rows[None]
                )
        return found

    def with_free(self, columns: Columns) -> Self:
        return replace(self, columns=self.columns + columns, n_free=self.n_free + 1)


def _typical_errors(clustering: Clustering, series: Bools) -> Floats:
    return np.array([rows * np.median(clustering.error[rows]) for rows in series])


def _matter_terms(
    clustering: Clustering, nz: RedshiftDistributions, in_bin: Bools
) -> tuple[Floats, Floats]:
    """ln √w/D, and the (parameter, point) magnification of each bin and of each reference."""
    ln_matter, of_sources = np.zeros((2, len(clustering.z)))
    of_references = np.zeros((len(clustering.references), len(clustering.z)))
    for index, reference in enumerate(clustering.references):
        rows, scales = clustering.reference == index, reference.scales_mpc
        if scales is None or not rows.any():
            continue
        cosmology = fiducial_cosmology(max(nz.z_edges[-1], clustering.slices.max()))
        slices, proper = clustering.slices[:, rows], reference.are_proper
        ln_matter[rows] = np.log(matter_factor(cosmology, slices, scales, proper=proper))
        own = clustering.bin[rows], np.arange(rows.sum())
        behind, in_front = magnification(cosmology, nz, clustering.z[rows], scales, proper=proper)
        of_sources[rows], of_references[index, rows] = behind[own], in_front[own]
    if (raw := ~clustering.is_corrected).any():
        ln_matter[raw] -= ln_matter[raw].mean()
    return ln_matter, np.vstack([in_bin * of_sources, of_references])


def _evolution(clustering: Clustering, ln_ratio: Floats, in_bin: Bools) -> tuple[Floats, Floats]:
    """The mean of γ ln(1 + z), and its modes. Half of γ's variance is shared by all the bins."""
    mean, modes = np.zeros(len(ln_ratio)), []
    corrected = clustering.is_corrected
    for rows, default in ((~corrected, RAW_EVOLUTION), (corrected, CORRECTED_EVOLUTION)):
        centre, error = clustering.bias_evolution or default
        mean += centre * ln_ratio * rows
        modes.append(np.vstack([in_bin, rows]) * rows * ln_ratio * error / np.sqrt(2))
    return mean, np.vstack(modes)


def _wiggles(z: Floats, in_bin: Bools) -> Floats:
    centres = np.arange(z.min() - _WIGGLE_LENGTH, z.max() + 2 * _WIGGLE_LENGTH, _WIGGLE_LENGTH)
    bumps = np.exp(-(((z - centres[:, None]) / _WIGGLE_LENGTH) ** 2))
    bumps *= _WIGGLE / np.linalg.norm(bumps, axis=0)
    return (bumps * in_bin[:, None]).reshape(-1, len(z))


def _first_amplitudes(
    clustering: Clustering, expected: Floats, in_bin: Bools
) -> tuple[Floats, tuple[int, ...]]:
    """Each bin's, by least squares. One without a signal takes that of the others."""
    weight = in_bin * expected / clustering.error**2
    errors = 1 / np.sqrt(weight @ expected + 1e-30)
    amplitudes = weight @ clustering.value * errors**2
    seen = amplitudes > _SIGNIFICANT * errors
    otherwise = np.median(amplitudes[seen] if seen.any() else clustering.error)
    faint = np.flatnonzero(~seen & in_bin.any(axis=1))
    return np.where(seen, amplitudes, otherwise), tuple(faint.tolist())
