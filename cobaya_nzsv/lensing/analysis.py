"""Shear data with the choices of how to predict them, and the checks of those choices."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..cosmology.boltzmann import fiducial_cosmology
from ..cosmology.resolution import Probe
from ..cosmology.tables import Cosmology
from .beyond_limber import without_limber
from .data import ShearData
from .marginalise import EnsembleAverage, Marginalisation
from .parameterisations import FIDUCIAL_NUISANCE
from .prediction import ShearModel
from .systematics.interface import Nuisance, Systematic
from .systematics.priors import GaussianPrior, normal_of

log = logging.getLogger(__name__)

#: Between two mean redshifts of one bin: never, where their errors are not known, and always.
_HARMLESS_OFFSET, _SUSPICIOUS_OFFSET, _WRONG_OFFSET = 0.002, 0.05, 0.1
_SUSPICIOUS_PULL = 3.5
_TOLERATED_FLAT_SKY_CHI2 = 0.1
_TOLERATED_LIMBER_CHI2 = 0.05
_TOLERATED_RESOLUTION_CHI2 = 0.001, 0.02, 0.1  # in the order of `Probe`


@dataclass(frozen=True)
class Messages:
    """Where they go. Under MPI, only a `step_warning` can differ between the ranks."""

    info: Callable[..., None] = log.info
    warning: Callable[..., None] = log.warning
    step_warning: Callable[..., None] = log.warning


@dataclass(frozen=True, eq=False)
class ShearAnalysis:
    """All that is known before the n(z). `full_sky` and `limber` are None if left to the checks."""

    data: ShearData
    marginalisation: Marginalisation
    systematics: Sequence[Systematic]
    z_max: float
    bin_average: bool
    full_sky: bool | None
    limber: bool | None
    messages: Messages
    priors: Sequence[GaussianPrior] = ()

    @property
    def parameters(self) -> list[str]:
        """The names of the nuisance parameters."""
        return [name for each in self.systematics for name in each.parameters(self.data.n_bins)]

    def nuisance(self, sampled: Mapping[str, Any]) -> Nuisance:
        """From a chain's parameters, among which are the unit normals of the `priors`."""
        named = dict(sampled)
        for prior in self.priors:
            named |= prior.values(sampled)
        return Nuisance(named=named)

    @property
    def linear_parameters(self) -> list[str]:
        """Those of the nearly linear systematics, and the unit normals that move only such."""
        linear = [each for each in self.systematics if each.is_nearly_linear]
        names = [name for each in linear for name in each.parameters(self.data.n_bins)]
        groups = [prior.names for prior in self.priors if set(prior.names) <= set(names)]
        return names + [normal_of(name) for group in groups for name in group]

    def resolution_probe(self) -> Probe:
        """The prediction, in units in which the data's covariance is the identity."""
        nz = self._rough_nz()
        full_sky = bool(self.full_sky)
        model = ShearModel(self.data, nz, bin_average=self.bin_average, full_sky=full_sky)

        def whitened(cosmology: Cosmology) -> Floats:
            prediction = model.response(cosmology).predict(nz.density, FIDUCIAL_NUISANCE)
            return self.data.whitening @ prediction[:, 0]

        tolerance, over_prior, at_worst = np.sqrt(_TOLERATED_RESOLUTION_CHI2)
        return Probe(whitened, tolerance, over_prior, at_worst, grows_with_power=True)

    def rough_predictor(self) -> Callable[[Mapping[str, Any]], Floats]:
        """Takes a chain's nuisance parameters to a prediction, at a fiducial cosmology and n(z)."""
        nz = self._rough_nz()
        model = ShearModel(self.data, nz, systematics=self.systematics)
        response = model.response(fiducial_cosmology(self.z_max))
        return lambda sampled: response.predict(nz.density, self.nuisance(sampled))

    def model(self, nz: RedshiftDistributions) -> ShearModel:
        """For distributions near `nz`. Limber's approximation is corrected as `limber` says."""
        self._check_nz(nz)
        model = self._limber_model(nz, full_sky=bool(self.full_sky))
        left_to_check = self.limber is None
        if self.limber or (left_to_check and not self.full_sky):
            return model
        fiducial = fiducial_cosmology(self.z_max)
        exact = without_limber(model, nz, fiducial)
        chi2 = _chi2_between(model, exact, fiducial, nz)
        if left_to_check and chi2 < _TOLERATED_LIMBER_CHI2:
            return model
        self.messages.info(
            "Correcting Limber's approximation, which errs by Δχ² = %.2g here.", chi2
        )
        return exact

    def check_flat_sky(self, cosmology: Cosmology, nz: RedshiftDistributions) -> None:
        """Warn if the data can tell the flat sky from the full one."""
        flat = self._limber_model(nz, full_sky=False)
        full = self._limber_model(nz, full_sky=True)
        chi2 = _chi2_between(flat, full, cosmology, nz)
        if chi2 > _TOLERATED_FLAT_SKY_CHI2:
            self.messages.warning(
                "The flat sky errs by Δχ² = %.2g here. Set 'full_sky: true'.", chi2
            )

    def _limber_model(self, nz: RedshiftDistributions, *, full_sky: bool) -> ShearModel:
        return ShearModel(
            self.data,
            nz,
            bin_average=self.bin_average,
            full_sky=full_sky,
            systematics=self.systematics,
        )

    def _rough_nz(self) -> RedshiftDistributions:
        """The data file's, or else n ∝ z² exp(−z²/z₀²) with z₀ from 0.3 to 1.3."""
        if self.data.nz and self.data.nz.z_edges[-1] <= self.z_max:
            return self.data.nz
        edges = np.linspace(0, self.z_max, 61)
        peaks = np.linspace(0.3, 1.3, self.data.n_bins)[:, None]
        shapes = edges[1:] ** 2 * np.exp(-((edges[1:] / peaks) ** 2))
        return RedshiftDistributions.from_counts(edges, shapes)

    def _check_nz(self, nz: RedshiftDistributions) -> None:
        top = nz.z_edges[-1]
        if top > self.z_max:
            raise InputError(
                f"n(z) reaches z = {top:.3g}, beyond the Boltzmann code's tables. Set "
                f"'z_max: {np.ceil(top):g}' among the options of the shear likelihood."
            )

    def check_means(self, nz: RedshiftDistributions, errors: Callable[[], Floats | None]) -> None:
        """Warn if the n(z) in use is not that of the data file's galaxies."""
        if self.data.nz:
            compare_means(nz, self.data.nz, errors, self.messages)


def compare_means(
    nz: RedshiftDistributions,
    in_file: RedshiftDistributions,
    errors: Callable[[], Floats | None],
    messages: Messages,
) -> None:
    """`errors` gives those of the mean redshifts of `nz`, and is called only if they differ."""
    offsets = np.abs(nz.mean_redshift - in_file.mean_redshift)
    if offsets.max() < _HARMLESS_OFFSET:
        return
    known = errors()
    allowed = _SUSPICIOUS_OFFSET if known is None else _SUSPICIOUS_PULL * known
    if np.any(offsets > np.clip(allowed, _HARMLESS_OFFSET, _WRONG_OFFSET)):
        messages.warning(
            "The n(z) in use has mean redshifts of %s%s, but the data file's has %s. Check that "
            "they describe the same galaxies, in the same order.",
            nz.mean_redshift.round(3),
            "" if known is None else f" ± {known.round(3)}",
            in_file.mean_redshift.round(3),
        )


def _residuals(
    model: ShearModel, cosmology: Cosmology, nz: RedshiftDistributions, nuisance: Nuisance
) -> Floats:
    """Prediction − data, in units in which their covariance is the identity."""
    return EnsembleAverage(model.response(cosmology), nz).residuals(nuisance)[:, 0]


def _chi2_between(
    first: ShearModel, second: ShearModel, cosmology: Cosmology, nz: RedshiftDistributions
) -> float:
    one, other = (_residuals(model, cosmology, nz, Nuisance()) for model in (first, second))
    return float(np.sum((one - other) ** 2))
