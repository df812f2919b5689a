"""The errors of n(z) that another programme of spectra would give, without a new catalogue.

The new spectra are taken to be selected as the present ones are. Shot noise then falls with their
number, sample variance follows the field, and the other terms stay.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Floats
from ...core.distributions import RedshiftDistributions
from ...core.errors import InputError
from ...lensing.parameterisations import deviations
from ...resampling.coverage import merge_alike_cells
from ...resampling.gamma import ratio
from ...resampling.sampler import Sampler, catalogue_nz, counted_nz
from ...variance.field import Field
from ...variance.model import VarianceModel
from ..errors import SAMPLE_VARIANCE, SHOT_NOISE, many_band, outliers
from ..stored.data import CalibrationData
from .budget import REALISATIONS
from .drawing import Drawing
from .influence import MomentNoise, moment_noise
from .sources import covariances_at

#: Each term's (mode, bin, z) changes of the density, with amplitudes of unit variance.
Terms = dict[str, Floats]
OF_THE_TARGET = "sample variance of the target"
#: A bin is uncertain if its shot noise is known no better than this, or a guess has this share.
_WELL_KNOWN, _LARGE_SHARE = 0.075, 0.25


@dataclass(frozen=True, eq=False)
class Programmes:
    """Those of a calibration, which a `correlated` drawing draws from."""

    calibration: CalibrationData
    drawing: Drawing

    @cached_property
    def nz(self) -> RedshiftDistributions:
        if self.drawing.update:
            return self.drawing.nz(REALISATIONS).average()
        return catalogue_nz(self.drawing.source.counts)

    @cached_property
    def n_spectra(self) -> int:
        samples = self.calibration.samples
        return sum(
            len(s.z) if s.has_spectrum is None else int(s.has_spectrum.sum()) for s in samples
        )

    @property
    def area_deg2(self) -> float:
        fields = {sample.field for sample in self.calibration.samples}
        return sum(self.calibration.fields[field].area_deg2 for field in fields)

    def terms(self, spectra: float | None = None, field: Field | None = None) -> Terms:
        """With this many `spectra` in all, and with all calibrators in this `field`."""
        if self.drawing.update:
            if spectra or field:
                raise InputError(
                    "'spectra' and 'field' cannot foresee what clustering redshifts would add. Use "
                    "a calibration that was built without 'clustering'."
                )
            return {"n(z), with its clustering redshifts": modes_of(self.drawing.nz(REALISATIONS))}
        structure = self.structure(field)
        terms = {SHOT_NOISE: self._shot_noise, SAMPLE_VARIANCE: structure.modes}
        terms |= self._systematics | self._of_the_target
        for name, factor in self.factors(spectra, structure).items():
            if name in terms:
                terms[name] = terms[name] * np.sqrt(factor)[..., None]
        return terms

    def factors(self, spectra: float | None, structure: "Structure") -> Terms:
        """What the (mode or 1, bin or 1) variance of each term that changes is multiplied by."""
        if spectra is None:
            return {}
        if not self.n_spectra:
            raise InputError("this calibration has no spectra, so others cannot be foreseen.")
        n_now = len(self._noise.on_means.T)
        fewer = n_now / (n_now - self.n_spectra + spectra)
        factors = {
            SHOT_NOISE: 1 + (fewer - 1) * self._share_of_calibrators[None],
            SAMPLE_VARIANCE: 1 + (fewer - 1) * structure.noise_share[None],
            # Outliers that are missed now will be shot noise then, and fall only as that does.
            outliers.NAME: np.full((1, 1), fewer),
        }
        if (modes := self._systematics.get(many_band.NAME)) is not None:
            factors[many_band.NAME] = many_band.factors(len(modes), self.n_spectra / spectra, fewer)
        return factors

    def variances(self, modes: Floats) -> Floats:
        """Each (mode, bin) variance of the mean redshift."""
        return (modes @ (self.nz.z * np.diff(self.nz.z_edges))) ** 2

    @cached_property
    def _present_variances(self) -> dict[str, Floats]:
        """Each term's, of each bin's mean redshift, in the calibration as it is."""
        return {name: self.variances(modes).sum(axis=0) for name, modes in self.terms().items()}

    def share_of_the_target(self) -> Floats:
        """Each bin's share of the variance that is the shot noise of the target's catalogue."""
        each = self._present_variances
        return ratio(
            each[SHOT_NOISE] * (1 - self._share_of_calibrators), np.sum([*each.values()], 0)
        )

    def uncertain_bins(self) -> list[int]:
        """Those, from 1, whose errors a few galaxies set, or what is only a guess does."""
        squares = self._noise.on_means**2
        error = np.sqrt((squares**2).sum(axis=1)) / squares.sum(axis=1) / 2
        each = self._present_variances
        guessed = sum(each.get(name, 0) for name in (outliers.NAME, many_band.NAME))
        is_uncertain = (error > _WELL_KNOWN) | (guessed > _LARGE_SHARE * each[SHOT_NOISE])
        return (np.flatnonzero(is_uncertain) + 1).tolist()

    def structure(self, field: Field | None) -> "Structure":
        """That of the calibration fields, or of one `field` in their place."""
        if field is None:
            return self._own_structure
        models = [replace(m, field=field) for m in self._models]
        distinct = {model.redshift_error: model for model in models}
        found = dict(zip(distinct, covariances_at(list(distinct.values())), strict=True))
        return self._structure(self._merged, [found[model.redshift_error] for model in models])

    @cached_property
    def _own_structure(self) -> "Structure":
        return self._structure(self._sampler, self.drawing.covariances)

    def _structure(self, sampler: Sampler, covariances: list[Floats]) -> "Structure":
        own = [c * moves for c, moves in zip(covariances, self._moves_along, strict=True)]
        without = sampler.nz([0 * c for c in own]).density
        modes = modes_of(self.nz.with_density(sampler.nz(own).density - without))
        # The calibrators' own noise in each slice is amplified too, and looks like sample variance.
        averaging = sampler.averaging
        each = zip(own, self.calibration.samples, strict=False)
        of_slice = np.concatenate([np.diag(averaging @ c @ averaging.T)[s.z_bin] for c, s in each])
        noise = self._noise.on_means**2 @ of_slice * (1 if self.calibration.balance else 2)
        return Structure(modes, np.minimum(ratio(noise, self.variances(modes).sum(axis=0)), 1))

    @cached_property
    def _models(self) -> list[VarianceModel]:
        return self.drawing.source.models()

    @cached_property
    def _moves_along(self) -> list[bool]:
        """Whether each sample lies in a calibration field. A target may have its own."""
        fields = [sample.field for sample in self.calibration.samples]
        return [field in fields for field in (*fields, *self.calibration.target.fields)]

    @cached_property
    def _sampler(self) -> Sampler:
        counts = merge_alike_cells(replace(self.drawing.source.counts, systematics=None))
        return self.drawing.sampler(REALISATIONS, counts)

    @cached_property
    def _merged(self) -> Sampler:
        """With all the calibration fields as one."""
        counts = self._sampler.counts
        if not any(source.field for source in counts.sources):
            return self._sampler
        deep = counts.deep and replace(
            counts.deep, field=counts.deep.field * (not self._moves_along[-1])
        )
        sources = tuple(replace(source, field=0) for source in counts.sources)
        return self._sampler.of(replace(counts, sources=sources, deep=deep))

    @cached_property
    def _without_structure(self) -> RedshiftDistributions:
        return self._sampler.nz([0 * each for each in self.drawing.covariances])

    @cached_property
    def _shot_noise(self) -> Floats:
        return modes_of(self._without_structure)

    @cached_property
    def _of_the_target(self) -> Terms:
        if all(self._moves_along):
            return {}
        each = zip(self.drawing.covariances, self._moves_along, strict=True)
        drawn = self._sampler.nz([covariance * (not moves) for covariance, moves in each])
        return {
            OF_THE_TARGET: modes_of(
                drawn.with_density(drawn.density - self._without_structure.density)
            )
        }

    @cached_property
    def _systematics(self) -> Terms:
        counts = self.drawing.source.counts
        if not (systematics := counts.systematics):
            return {}
        central = counted_nz(counts)
        return {term.name: systematics.density_modes(term, central) for term in systematics.terms}

    @cached_property
    def _noise(self) -> MomentNoise:
        return moment_noise(self.calibration)

    @cached_property
    def _share_of_calibrators(self) -> Floats:
        """In the shot noise. The rest is the target's, which more spectra leave as it is."""
        own = (self._noise.on_means**2).sum(axis=1)
        return np.minimum(ratio(own, np.diag(self._noise.covariance)[: len(own)]), 1)


@dataclass(frozen=True, eq=False)
class Structure:
    """The `modes` of a field, and each bin's share of their variance that falls as shot noise."""

    modes: Floats
    noise_share: Floats


def modes_of(ensemble: RedshiftDistributions) -> Floats:
    return deviations(ensemble).reshape(ensemble.shape)
