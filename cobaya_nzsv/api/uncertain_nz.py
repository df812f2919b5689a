"""An n(z) with its errors as Gaussian modes, from whatever holds them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.uses.budget import REALISATIONS
from ..calibration.uses.programmes import Programmes, Terms, modes_of
from ..calibration.uses.sources import nz_and_shifts
from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..core.fingerprints import file_digest
from ..formats.kinds import CALIBRATION, kind_of
from ..formats.shear import read_realisations
from ..resampling.systematics import ErrorTerm, shift_modes, shifted
from ..settings.given import plain
from ..variance.field import Field
from .calibration import Calibration, load
from .realisations import Realisations


@dataclass(frozen=True, eq=False)
class UncertainNz:
    """It has `programmes` if it is a calibration's, and otherwise `fixed_terms`."""

    nz: RedshiftDistributions
    bin_shares: Floats
    fixed_terms: Terms
    programmes: Programmes | None = None
    warnings: tuple[str, ...] = ()

    @property
    def can_foresee(self) -> bool:
        own = self.programmes
        return bool(own and own.n_spectra and not own.drawing.update)

    def terms(self, spectra: float | None, field: Field | None) -> Terms:
        return self.programmes.terms(spectra, field) if self.programmes else self.fixed_terms


def uncertain_nz(given: Any) -> UncertainNz:
    """A calibration or its file, realisations, or what `NzEnsemble` takes as those."""
    if isinstance(given, str | Path) and kind_of(Path(given)) == CALIBRATION:
        given = _loaded(str(given), file_digest(Path(given)))
    if isinstance(given, Calibration):
        return _of_calibration(given)
    if isinstance(given, Mapping):
        nz, shifts = nz_and_shifts({"shifts": []} | plain(given))
        errors = (ErrorTerm.of_shifts(each.name, each.covariance, len(nz.z)) for each in shifts)
        mean = sum((each.mean for each in shifts), np.zeros(nz.n_bins))
        nz = nz.from_counts(nz.z_edges, shifted(nz, mean), nz.z) if mean.any() else nz
        terms = {term.name: shift_modes(nz, term.shifts) for term in errors}
        return UncertainNz(nz, np.ones(nz.n_bins), terms)
    if isinstance(given, Realisations):
        ensemble = RedshiftDistributions(given.z_edges, given.z, given.density)
        shares, warnings = given._calibration.bin_shares(), given.warnings
    else:
        ensemble = read_realisations(plain(given), size=REALISATIONS, rng=np.random.default_rng(1))
        shares, warnings = np.ones(ensemble.n_bins), ()
    return UncertainNz(ensemble.average(), shares, {"n(z)": modes_of(ensemble)}, None, warnings)


@lru_cache(maxsize=1)
def _loaded(path: str, digest: str) -> Calibration:
    return load(path)


@lru_cache(maxsize=2)
def _of_calibration(calibration: Calibration) -> UncertainNz:
    drawing = calibration._drawing("correlated", None, 1, None, None)
    programmes = Programmes(calibration._data, drawing)
    shares = calibration._data.bin_shares()
    return UncertainNz(programmes.nz, shares, {}, programmes, drawing.cautions)
