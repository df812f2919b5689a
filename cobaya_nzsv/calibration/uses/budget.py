"""The error of each bin's mean redshift and width, and of S8, by source."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Floats
from ...core.distributions import RedshiftDistributions
from ...core.errors import InputError
from ...lensing.data import ShearData
from ...lensing.prediction import ShearModel
from ...lensing.s8_error import fit_s8
from ...resampling.coverage import merge_alike_cells
from ...resampling.sampler import METHODS_WITH_SAMPLE_VARIANCE, Sampler, counted_nz
from ...resampling.systematics import Systematics
from ..errors import SAMPLE_VARIANCE, SHEAR_DATA, SHOT_NOISE, TOTAL, undeclared
from ..stored.data import CalibrationData
from .drawing import Drawing
from .shares import shares_of

REALISATIONS = 1000


@dataclass(frozen=True, eq=False)
class SourceBudget:
    """`drawn` are realisations of the drawing with the whole sample, as `Drawing.draw` gives them.

    The sources add in quadrature to the total. With clustering redshifts, each is what the update
    leaves of it, and the update's own errors are further sources.
    """

    drawing: Drawing
    drawn: RedshiftDistributions

    @cached_property
    def by_source(self) -> dict[str, Floats]:
        """(2, bin) errors of the mean and the width. The last bin is the whole sample."""
        if self.drawing.update:
            return _with_total(self._after_clustering(_moment_variances))
        return self.without_clustering

    @cached_property
    def without_clustering(self) -> dict[str, Floats]:
        variances = self._statistical(_moment_variances)
        if systematics := self._systematics:
            for term in systematics.terms:
                variances[term.name] = (systematics.moments(term, self._central) ** 2).sum(axis=1)
        return _with_total(variances)

    def of_s8(self, data: ShearData, *, bin_average: bool) -> dict[str, float]:
        """Each source's part of the error on S8, beside that of the shear data themselves."""
        ensemble = self.drawing.joined(self._ensembles[0]).without_last_bin()
        if ensemble.n_bins != data.n_bins:
            raise InputError(
                f"{data.name} has {data.n_bins} tomographic bins, but the calibration has "
                f"{ensemble.n_bins}. Use the data that it was built for."
            )
        fit = fit_s8(ShearModel(data, ensemble.average(), bin_average=bin_average), ensemble)
        variances = {SHEAR_DATA: np.array(fit.data_variance)} | self.of_response(fit.response)
        return {name: float(error) for name, error in _with_total(variances).items()}

    def of_response(self, by_density: Floats) -> dict[str, Floats]:
        """Each source's variance of a result that has these (bin, z) slopes in n(z)."""
        response = np.pad(by_density, ((0, 1), (0, 0))) / np.diff(self.drawn.z_edges)

        def variance(nz: RedshiftDistributions) -> Floats:
            return np.tensordot(nz.fractions, response).var(ddof=1)

        variances = (self._after_clustering if self.drawing.update else self._statistical)(variance)
        if (systematics := self._systematics) and not self.drawing.update:
            for term in systematics.terms:
                change = systematics.density_modes(term, self._central) * np.diff(
                    self.drawn.z_edges
                )
                variances[term.name] = np.array(np.sum(np.tensordot(change, response) ** 2))
        return variances

    @property
    def _systematics(self) -> Systematics | None:
        """Those that the method draws."""
        drawn = self.drawing.method in METHODS_WITH_SAMPLE_VARIANCE
        return self.drawing.counts.systematics if drawn else None

    @cached_property
    def _central(self) -> RedshiftDistributions:
        return counted_nz(self.drawing.counts, self.drawing.form)

    @cached_property
    def _ensembles(self) -> list[RedshiftDistributions]:
        """Before any clustering: with every source, without systematics, and with shot noise."""
        drawing, full = self.drawing, self.drawn
        if drawing.update or len(full.density) < REALISATIONS:
            full = drawing.before_clustering(REALISATIONS)
        if drawing.method not in METHODS_WITH_SAMPLE_VARIANCE:
            return [full] * 3
        counts = merge_alike_cells(replace(drawing.counts, systematics=None))

        def drawn(method: str) -> RedshiftDistributions:
            sampler = Sampler(
                counts, method=method, form=drawing.form, size=REALISATIONS, seed=drawing.seed
            )
            return sampler.nz(drawing.covariances)

        return [full, drawn(drawing.method) if self._systematics else full, drawn("dir")]

    def _statistical(
        self, variance: Callable[[RedshiftDistributions], Floats]
    ) -> dict[str, Floats]:
        both, shot = map(variance, self._ensembles[1:])
        if self.drawing.method not in METHODS_WITH_SAMPLE_VARIANCE:
            return {SHOT_NOISE: shot}
        return {SHOT_NOISE: np.minimum(shot, both), SAMPLE_VARIANCE: np.maximum(both - shot, 0)}

    def _after_clustering(
        self, variance: Callable[[RedshiftDistributions], Floats]
    ) -> dict[str, Floats]:
        """Each source is drawn alone, and passed through the update."""
        drawing, central, systematics = self.drawing, self._central, self._systematics
        variances = self._statistical(lambda nz: variance(drawing.joined(nz, only=())))
        each = [replace(systematics, terms=(t,)) for t in systematics.terms] if systematics else []
        for alone in each:
            fractions = alone.realised(central, REALISATIONS, [drawing.seed])
            drawn = central.from_counts(central.z_edges, fractions, central.z)
            variances[alone.terms[0].name] = variance(drawing.joined(drawn, only=()))
        same = central.with_density(np.tile(central.density, (REALISATIONS, 1, 1)))
        for source in drawing.update.sources if drawing.update else ():
            variances[source] = variance(drawing.joined(same, only=[source]))
        return variances


@dataclass(frozen=True, eq=False)
class ErrorBudget(SourceBudget):
    """That of a calibration."""

    calibration: CalibrationData

    @cached_property
    def shares(self) -> dict[str, Floats]:
        """Each catalogue's and each field's, before any clustering redshifts."""
        return shares_of(self.calibration, self.drawing, self.without_clustering)

    @property
    def undeclared(self) -> dict[str, str]:
        """The sources that the calibration says nothing of, and the key that would."""
        systematics = self.calibration.systematics
        missing = undeclared(systematics, self.calibration.binning.own_errors)
        if self.calibration.completeness is None:
            missing["incomplete spectroscopy"] = "secure"
        return missing


def _moment_variances(nz: RedshiftDistributions) -> Floats:
    return np.var([nz.mean_redshift, nz.width], axis=1, ddof=1)


def _with_total(variances: dict[str, Floats]) -> dict[str, Floats]:
    total = np.sum(list(variances.values()), axis=0)
    return {name: np.sqrt(variance) for name, variance in (variances | {TOTAL: total}).items()}
