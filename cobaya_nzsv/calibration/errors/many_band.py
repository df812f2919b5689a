"""What stays unknown of the redshifts that were drawn from many-band photo-z.

That is the bias of their core, which is known only where there are spectra; what else the
deconvolution assumed; and the luck of the draw.
"""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Floats, sums_by
from ...core.distributions import RedshiftDistributions
from ...core.fingerprints import fingerprint
from ...phenotypes.deconvolution import STEP, Deconvolution, drawn
from ...resampling.systematics import ErrorTerm, Systematics
from .built import ANY_CATALOGUE, Built

NAME, KEY = "many-band photo-z", None

_BIAS_MODES, _REPLICATES = 20, 60
_MOST_GROWTH = 10  # of the variance of the bias with fewer spectra, which its prior then bounds
_LARGE_SHARE_UNCHECKED = 0.1
_LARGE_DOUBT = 0.012  # of a mean redshift, over 1 + z
#: Over 1 + z: how far an outlier lies, and a move of a mean that the true ones of DC2 stay under.
_FAR, _LARGE_MOVE = 0.6, 0.03
_TOLERATED_EXCESS = 0.01  # of a width


def terms(built: Built) -> list[ErrorTerm]:
    if (many_band := built.many_band) is None:
        return []
    fit, (weights, held) = many_band.fit, _weights_of_photo_z(built)
    central = weights @ fit.posterior
    others = (Deconvolution.fit(fit.reference, model) for model in fit.alternatives())
    modes = [
        *_of_bias(fit, weights),
        *(weights @ other.posterior - central for other in others),
        *((each - central) * np.sqrt(held * 2 / _REPLICATES) for each in _replicates(fit, weights)),
    ]
    # Another calibration has the same modes only if it read the very same galaxies.
    mark = fingerprint("", fit.reference.galaxies.x, fit.reference.exact)[:12]
    labels = [(ANY_CATALOGUE, f"{mark} {number}") for number in range(len(modes))]
    in_bins = np.array(modes) @ _into_bins(fit.reference.grid, built.z_edges)
    return [built.term(NAME, in_bins, labels)]


def factors(n_modes: int, of_spectra: float, of_calibrators: float) -> Floats:
    """(mode, 1): the factors on its modes' variances, from those on these samples' noise."""
    assumptions = np.ones(n_modes - _BIAS_MODES - _REPLICATES)
    of_bias = [min(of_spectra, _MOST_GROWTH)] * _BIAS_MODES
    return np.array([*of_bias, *assumptions, *[of_calibrators] * _REPLICATES])[:, None]


def about_photo_z(built: Built, systematics: Systematics | None) -> list[str]:
    doubts = []
    if systematics and built.many_band:
        doubts = _about_doubtful_outliers(built, systematics) or _about_far_photo_z(built)
    return _about_unchecked(built) + doubts + _about_declared_scatter(built)


def _weights_of_rows(built: Built) -> Floats:
    """(bin, row of `ManyBand`). A galaxy that a step left out has none."""
    assert built.many_band is not None
    weights, parts = built.final_weights(), []
    for number, (sample, rows) in enumerate(built.spectra_with_rows()):
        if number in built.many_band.numbers:
            parts.append(np.zeros((len(weights), len(sample.as_read))))
            parts[-1][:, sample.galaxies.row] = weights[:, rows]
    return np.hstack(parts)


def _weights_of_photo_z(built: Built) -> tuple[Floats, float]:
    """(bin, galaxy of the fit), and the share of all the rows that the fit holds.

    Its galaxies stand for all the rows, and one with a spectrum has no weight.
    """
    assert built.many_band is not None
    weights, rows = _weights_of_rows(built), built.many_band.in_reference
    held = len(rows) / weights.shape[1]
    return weights[:, rows] * np.isnan(built.many_band.fit.reference.exact) / held, held


def _of_bias(fit: Deconvolution, weights: Floats) -> Iterator[Floats]:
    """(bin, x) for each of the largest modes of the bias: δn = −∂(n δx)/∂x."""
    bias, reference = fit.model.core.bias, fit.reference
    design = bias.design(reference.galaxies, fit.posterior @ reference.grid)
    for step in (design @ bias.modes()[:, -_BIAS_MODES:]).T:
        moved = (weights * step) @ fit.posterior
        flow = (moved[:, 1:] + moved[:, :-1]) / 2 / STEP
        yield -np.diff(np.pad(flow, ((0, 0), (1, 1))), axis=1)


def _replicates(fit: Deconvolution, weights: Floats) -> Iterator[Floats]:
    """(bin, x) for new draws. Ours and the truth each differ from the mean as much (Rubin 1987)."""
    rng, reference = np.random.default_rng(2), fit.reference
    for _ in range(_REPLICATES):
        index = reference.index(drawn(fit.posterior, rng))
        yield np.array([sums_by(index, row, len(reference.grid)) for row in weights])


def _into_bins(grid: Floats, z_edges: Floats) -> Floats:
    """(x, z): the share of each step of the grid in each redshift bin."""
    steps = grid[:, None] - STEP / 2, grid[:, None] + STEP / 2
    return np.diff(np.clip(np.log1p(z_edges), *steps), axis=1) / STEP


def _about_unchecked(built: Built) -> list[str]:
    if built.many_band is None:
        return []
    shares = _weights_of_rows(built) @ built.many_band.unchecked / built.final_weights().sum(axis=1)
    listed = [f"{s:.0%} of bin {b}" for b, s in enumerate(shares, 1) if s > _LARGE_SHARE_UNCHECKED]
    if not listed:
        return []
    return [
        f"{', '.join(listed)} rests on many-band photo-z that no spectra check, as they are "
        "fainter or at other redshifts. The error bars let their bias be about 0.01 (1 + z), which "
        "is a guess. Add spectra there, or give your own limit as 'redshift_bias_error'."
    ]


def _about_doubtful_outliers(built: Built, systematics: Systematics) -> list[str]:
    """Where the other assumptions move a bin far, the truth can lie further still."""
    term = next(term for term in systematics.terms if term.name == NAME)
    nz = RedshiftDistributions.from_counts(built.z_edges, built.weighting.histograms())
    moves = systematics.moments(term, nz)[0, _BIAS_MODES:-_REPLICATES]
    doubt = np.linalg.norm(moves, axis=0)
    return [
        f"the mean redshift of bin {b + 1} moves by {doubt[b]:.3f} with what is assumed of the "
        "outliers of the many-band photo-z, and may be off by more than its error. Many have a "
        "photo-z that their colours allow, as when two breaks are confused. Add faint spectra."
        for b in np.flatnonzero(doubt > _LARGE_DOUBT * (1 + nz.mean_redshift))
    ]


def _about_far_photo_z(built: Built) -> list[str]:
    """Where they are the only outliers, confused breaks pass for a true population."""
    assert built.many_band is not None
    fit = built.many_band.fit
    nz = RedshiftDistributions.from_counts(built.z_edges, built.weighting.histograms())
    median = nz.z[(np.cumsum(nz.fractions, axis=1) < 0.5).sum(axis=1)]
    z = np.expm1(fit.reference.grid)
    is_far = np.abs(fit.reference.grid - np.log1p(median)[:, None]) > np.log1p(_FAR)
    weights, _ = _weights_of_photo_z(built)
    shares = weights @ fit.posterior / built.final_weights().sum(axis=1)[:, None]
    moves = np.abs((shares * is_far * (z - median[:, None])).sum(axis=1))
    return [
        f"many-band photo-z far from the rest of bin {b + 1} move its mean redshift by "
        f"{moves[b]:.3f}. They are taken as true, and the error does not cover them all being "
        "wrong, as when two breaks are confused. Check some with spectra."
        for b in np.flatnonzero(moves > _LARGE_MOVE * (1 + median))
    ]


def _about_declared_scatter(built: Built) -> list[str]:
    """Of photo-z that were named under `redshift`, and so are taken as they are."""
    z = np.concatenate([sample.galaxies.z for sample in built.spectra])
    scatter = np.concatenate([sample.redshift_scatter() for sample in built.spectra]) * (1 + z)
    weights = built.final_weights()
    weights = weights / weights.sum(axis=1, keepdims=True)
    variance, added = weights @ z**2 - (weights @ z) ** 2, weights @ scatter**2
    excess = 1 - np.sqrt(np.maximum(1 - added / (variance + 1e-12), 0))
    if excess.max() <= _TOLERATED_EXCESS:
        return []
    return [
        f"the widths of n(z) hold the scatter that 'redshift_error' declares, which makes up "
        f"{excess.max():.0%} of that of bin {excess.argmax() + 1}. To take it out, name the column "
        "under 'many_band_redshift' in place of 'redshift'."
    ]
