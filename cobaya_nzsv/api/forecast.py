"""What a calibration is worth to a survey that has no shear data yet."""

import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..calibration.uses.drawing import GivenCosmology, cosmology_name
from ..calibration.uses.needs import SpectraNeeded
from ..core.arrays import Floats
from ..core.errors import InputError, check_keys, check_number, named
from ..cosmology.boltzmann import camb_cosmology
from ..cosmology.stepped import KNOWN, STAND_INS, SteppedCosmologies
from ..lensing.fisher import Fisher
from ..lensing.linear_fit import Estimator
from ..lensing.systematics import DEFAULT_SYSTEMATICS
from ..lensing.systematics.interface import Nuisance, names_by_bin
from ..mocks.shear import mock_shear
from ..report.forecast import FISHER_LIMIT, bins_grid, costs_grid, errors_grid, needs_figure
from ..report.page import notebook_html
from ..report.text import Grid
from ..settings.given import file_or_mapping, plain
from ..settings.options import parse_field
from ..settings.shear_survey import Survey, parse_survey
from ..variance.field import Field
from .uncertain_nz import UncertainNz, uncertain_nz

log = logging.getLogger(__name__)

#: The widths of DESC's requirements (arXiv:1809.01669), with one for HMcode's baryons.
_USUAL_PRIORS = {
    "Omega_m": 0.15, "sigma8": 0.2, "ns": 0.1, "H0": 12.5, "Omega_b": 0.003, "w": 0.8, "wa": 1.3,
    "HMCode_logT_AGN": 0.3, "A_IA": 2.5, "eta_IA": 2.0,
}  # fmt: skip
_USUAL_NUISANCE = {"A_IA": 0.5}
_CURVED = 0.15  # the relative error of Ω_m beyond which its contours with σ₈ bend
#: The share of a bin's variance above which the size of the target's catalogue matters.
_OF_THE_TARGET = 0.15
_NO_EFFECT = 1e-6  # in χ, over the width of a prior


def forecast(
    nz: Any,
    *,
    survey: Any = "lsst_y1",
    priors: Mapping[str, float] | None = None,
    cosmology: GivenCosmology = None,
    nuisance: Mapping[str, float] | None = None,
    spectra: float | None = None,
    field: Mapping[str, Any] | None = None,
) -> "Forecast":
    r"""Fisher errors of a shear survey's cosmology, with n(z) known and as calibrated.

    .. math:: F = D^\mathsf{T} (C + J C_n J^\mathsf{T})^{-1} D + \mathrm{priors}

    Here D and J are the data's slopes in the parameters and in n(z), C is the survey's covariance,
    and C_n that of n(z). A call that changes only `spectra` or `field` runs no CAMB.

    Parameters
    ----------
    nz
        A calibration or its file, realisations or their file, or ``{file, shifts}``.
    survey
        ``"lsst_y1"``, ``"lsst_y10"``, ``"euclid"`` or ``"roman"``; or a dict or a YAML file.
    priors
        Each free parameter's Gaussian width, in place of the default set. The names are
        ``Omega_m``, ``sigma8``, ``Omega_b``, and CAMB's and `CosmicShear`'s own.
    cosmology, nuisance
        The fiducial values. Planck 2018 and an ``A_IA`` of 0.5 fill in the rest.
    spectra, field
        Another programme for a calibration: its number of spectra, and the field that they all
        lie in, such as ``{"fields": [{"area_deg2": 1}] * 15}``.
    """
    uncertain = uncertain_nz(nz)
    if (spectra is not None or field is not None) and not uncertain.programmes:
        raise InputError("'spectra' and 'field' need a calibration, and not realisations.")
    if spectra is not None:
        spectra = check_number(spectra, "spectra", minimum=10, maximum=1e9)
    new_field = None if field is None else parse_field(plain(field), "field")
    chosen = file_or_mapping(cosmology or {}), plain(nuisance or {}), plain(priors)
    own = parse_survey(survey).shared_by(uncertain.bin_shares)
    with named(cosmology_name(cosmology)) if cosmology else named("the forecast"):
        analysis = _analysis(_Same(uncertain, own), json.dumps(chosen))
    return Forecast(analysis, uncertain, spectra, new_field)


@dataclass(frozen=True, eq=False)
class _Same:
    """Equal to another that has the same n(z) and survey, so that its analysis can be kept."""

    uncertain: UncertainNz
    survey: Survey

    @cached_property
    def _key(self) -> tuple[object, ...]:
        survey, nz = self.survey, self.uncertain.nz
        assert survey.field is not None
        arrays = nz.z_edges, nz.density, survey.galaxies_per_arcmin2, survey.shape_noise
        plain_part = replace(survey, field=None, galaxies_per_arcmin2=0, shape_noise=0)
        return repr(plain_part), *(np.array(a).tobytes() for a in (*arrays, survey.field.weight))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self._key == other._key


@dataclass(frozen=True, eq=False)
class _Analysis:
    survey: Survey
    cosmologies: SteppedCosmologies
    fisher: Fisher


@lru_cache(maxsize=2)
def _analysis(same: _Same, chosen: str) -> _Analysis:
    nz, survey, (cosmology, nuisance, priors) = same.uncertain.nz, same.survey, json.loads(chosen)
    of_shear = [name for each in DEFAULT_SYSTEMATICS for name in each.parameters(nz.n_bins)]
    nuisance = _USUAL_NUISANCE | check_keys(nuisance, "nuisance", optional=of_shear)
    nuisance = {name: check_number(value, f"nuisance: {name}") for name, value in nuisance.items()}
    if priors is None:
        priors = _USUAL_PRIORS | dict.fromkeys(
            names_by_bin("shear_m", nz.n_bins), survey.shear_bias_error
        )
    priors = check_keys(priors, "priors", optional=(*KNOWN, *cosmology, *of_shear))
    priors = {name: check_number(v, f"priors: {name}", positive=True) for name, v in priors.items()}
    free = tuple(name for name in priors if name not in of_shear)
    if not free:
        raise InputError("priors: no cosmological parameter is free. Add one, such as sigma8.")

    cosmologies = _cosmologies(json.dumps(cosmology), free, float(np.ceil(nz.z_edges[-1])))
    data = mock_shear(nz, cosmologies.central, survey, Nuisance(named=nuisance))
    fisher = Fisher.of(data, cosmologies, nuisance, priors)
    return _Analysis(survey, cosmologies, fisher)


@lru_cache(maxsize=2)
def _cosmologies(cosmology: str, free: tuple[str, ...], z_max: float) -> SteppedCosmologies:
    return SteppedCosmologies.about(json.loads(cosmology), free, z_max)


class Forecast:
    """What `forecast` returns. Print it for the whole account.

    Attributes
    ----------
    errors, errors_if_known
        Of ``"S8"``, ``"Omega_m"``, ``"sigma8"`` and each free parameter: with n(z) as calibrated,
        and known exactly.
    figure_of_merit, figure_of_merit_if_known
        1/√det of the covariance of w₀ and wₐ, or None unless both are free.
    mean_redshift, mean_redshift_error, requirement
        Each bin's mean redshift, its error, and the largest error that the survey allows.
    costs
        For each term of the budget, its share of the variance of each of the `errors`.
    signal_to_noise
        That of all the shear data.
    warnings
        What to know before quoting them.
    """

    def __init__(
        self, analysis: _Analysis, nz: UncertainNz, spectra: float | None, field: Field | None
    ) -> None:
        self._analysis, self._nz, self._spectra, self._field = analysis, nz, spectra, field
        fisher, terms = analysis.fisher, nz.terms(spectra, field)
        modes = {name: each.reshape(len(each), -1) for name, each in terms.items()}
        self._modes = np.vstack(list(modes.values())) if modes else None
        self._estimator, known = fisher.fit.estimator(self._modes), fisher.fit.estimator()
        self.errors, self.errors_if_known = self._errors(self._estimator), self._errors(known)
        self.figure_of_merit = self._merit(self._estimator)
        self.figure_of_merit_if_known = self._merit(known)

        central, data = nz.nz, fisher.model.data
        lever = central.z * np.diff(central.z_edges)
        variances = [((each @ lever) ** 2).sum(axis=0) for each in terms.values()]
        self.mean_redshift = central.mean_redshift
        self.mean_redshift_error = np.sqrt(sum(variances, 0 * self.mean_redshift))
        self.requirement = analysis.survey.requirement * (1 + self.mean_redshift)
        self.signal_to_noise = float(np.linalg.norm(data.whitening @ data.values))
        responses = self._estimator.weights @ fisher.fit.sensitivity
        self.costs = {term: self._shares(each @ responses.T) for term, each in modes.items()}
        self.warnings = *nz.warnings, *self._own_warnings()
        for warning in self.warnings[len(nz.warnings) :]:
            log.warning("%s", warning)

    def offsets(self, cosmology: Mapping[str, Any]) -> dict[str, float]:
        """How far each parameter would be off, if the truth had these changes of cosmology."""
        stepped, fisher = self._analysis.cosmologies, self._analysis.fisher
        changes = plain(cosmology)
        rivals = {b for pair in STAND_INS.items() for a, b in (pair, pair[::-1]) if a in changes}
        kept = {name: value for name, value in stepped.parameters.items() if name not in rivals}
        other = camb_cosmology(kept | changes, z_max=stepped.central.z[-1] * (1 - 1e-9))
        moves = self._estimator.weights @ fisher.residuals(other)
        return {name: float(gradient @ moves) for name, gradient in fisher.gradients.items()}

    @property
    def least_programme(self) -> tuple[int, int] | None:
        """The spectra, and the copies of the field, that would meet the requirement, or None."""
        return self._needs.least

    def plot(self, axes: Axes | None = None) -> Figure:
        """Draw the worst bin's error against the number of spectra, on new axes or on yours."""
        worst = np.max(self.mean_redshift_error / (1 + self.mean_redshift))
        needs, programmes = self._needs, self._nz.programmes
        assert programmes is not None
        return needs_figure(needs, self._spectra or programmes.n_spectra, float(worst), axes)

    @cached_property
    def _needs(self) -> SpectraNeeded:
        if not self._nz.can_foresee or not self._nz.programmes:
            raise InputError(
                "other programmes need a calibration that has spectra, and no clustering redshifts."
            )
        return SpectraNeeded.of(self._nz.programmes, self._field, self._analysis.survey.requirement)

    def _errors(self, estimator: Estimator) -> dict[str, float]:
        gradients = self._analysis.fisher.gradients
        return {name: float(np.sqrt(g @ estimator.covariance @ g)) for name, g in gradients.items()}

    def _merit(self, estimator: Estimator) -> float | None:
        gradients = self._analysis.fisher.gradients
        if not {"w", "wa"} <= gradients.keys():
            return None
        both = np.array([gradients["w"], gradients["wa"]])
        return float(np.linalg.det(both @ estimator.covariance @ both.T) ** -0.5)

    def _shares(self, moves: Floats) -> dict[str, float]:
        """From each (mode, parameter) move of the estimate."""
        return {
            name: float(np.sum((moves @ gradient) ** 2) / (self.errors[name] ** 2 or 1))
            for name, gradient in self._analysis.fisher.gradients.items()
        }

    def _own_warnings(self) -> list[str]:
        fisher, found = self._analysis.fisher, []
        if self.errors["Omega_m"] > _CURVED * self._analysis.cosmologies.central.omega_m:
            found.append(
                f"the error of Omega_m is {self.errors['Omega_m']:.2g}, so the posterior is far "
                "from Gaussian, and these errors can be far off. Run a chain on 'nzsv mock "
                "--shear-for' with this survey."
            )
        if idle := list(
            np.compress(np.linalg.norm(fisher.fit.slopes, axis=0) < _NO_EFFECT, fisher.names)
        ):
            found.append(
                f"{', '.join(idle)} has no effect at these fiducial values, so its error is its "
                "prior's. Check the 'halofit_version', and that A_IA is not 0."
            )
        programmes = self._nz.programmes
        share = programmes.share_of_the_target().max() if programmes and self._nz.can_foresee else 0
        if share > _OF_THE_TARGET:
            found.append(
                f"up to {share:.0%} of a mean redshift's variance is the shot noise of the "
                "target's catalogue, which no spectra lower. If that is only a part of your "
                "sources, build with more of them."
            )
        if programmes and self._spectra and (bins := programmes.uncertain_bins()):
            found.append(
                f"what is foreseen for {', '.join(f'bin {b}' for b in bins)} is uncertain by "
                "over 20%, as a few outliers or the many-band photo-z set the error there."
            )
        return found

    def _in_lcdm(self) -> list[float]:
        """The errors of S8 with w₀ and wₐ held, for n(z) known and as calibrated."""
        fisher, errors = self._analysis.fisher, []
        free = ~np.isin(fisher.names, ["w", "wa"])
        for modes in (None, self._modes):
            precision = np.linalg.inv(fisher.fit.estimator(modes).covariance)[free][:, free]
            gradient = fisher.gradients["S8"][free]
            errors.append(float(np.sqrt(gradient @ np.linalg.solve(precision, gradient))))
        return errors

    def _parts(self) -> list[str | Grid]:
        names, programmes = self._analysis.fisher.names, self._nz.programmes
        shown = [name for name in ("S8", "Omega_m", "w", "wa") if self.errors.get(name)]
        rows = {name: [self.errors_if_known[name], self.errors[name]] for name in shown}
        if {"w", "wa"} & set(names):
            rows["S8, with w and wa held"] = self._in_lcdm()
        merits = self.figure_of_merit_if_known, self.figure_of_merit
        parts: list[str | Grid] = [
            f"The survey is {self._analysis.survey.description}. Its signal to noise is "
            f"{self.signal_to_noise:.0f}.",
            bins_grid(self.mean_redshift, self.mean_redshift_error, self.requirement),
            errors_grid(rows, merits),
            *([costs_grid(self.costs, shown)] if self.costs else []),
            f"Free, with Gaussian priors: {', '.join(names)}. {FISHER_LIMIT}",
        ]
        if programmes and self._nz.can_foresee:
            area = self._field.area_deg2 if self._field else programmes.area_deg2
            spectra = self._spectra or programmes.n_spectra
            parts.insert(1, f"This is for {spectra:,.0f} spectra in {area:.3g} deg².")
            parts.append(self._needs.verdict(f"these {area:.3g} deg²"))
        return parts

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._parts()))

    def _repr_html_(self) -> str:
        return notebook_html(self._parts(), self.warnings)
