"""What realisations are drawn from: a calibration, or just the histograms of a data file.

A draw begins here, and `resampling/` does the work. Both use these words:

layer
    One range of a photo-z that sets the tomographic bins. Each layer has its own copy of the
    SOM's cells. Without such a photo-z there is one layer.
entry
    The calibrators of one catalogue that share a redshift bin and a cell. Shot noise acts on it.
group
    The entries of one catalogue that share a redshift bin and a superphenotype. Sample variance
    acts on it as a whole.
unit
    What a deep sample gives the abundance of: a cell in the form `des`, and a superphenotype in
    the form `paper`.
"""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...clustering.measurements import Clustering
from ...core.arrays import Floats
from ...core.distributions import RedshiftDistributions
from ...core.errors import check_flag, check_keys, check_number
from ...cosmology.boltzmann import cosmology_for
from ...formats.shear import read_nz
from ...resampling.counts import Counts, RedshiftCounts
from ...resampling.systematics import shifted
from ...settings.options import FIELD_KEYS, parse_field
from ...settings.shifts import Shift, parse_shifts
from ...variance.model import VarianceModel
from ...variance.request import BiasChoice, VarianceRequest
from ..stored.data import CalibrationData

log = logging.getLogger(__name__)

_NEGLIGIBLE_COUNT = 1e-12


@dataclass(frozen=True, eq=False)
class Source:
    """Counts, and the sample variances that `Sampler` needs for them.

    `method` is that of a drawing which names none.
    """

    counts: Counts
    requests: tuple[VarianceRequest, ...]
    cautions: tuple[str, ...] = ()
    clustering: Clustering | None = None
    method: str | None = None

    @classmethod
    def from_calibration(cls, calibration: CalibrationData) -> Self:
        counts, fields, target = calibration.counts(), calibration.fields, calibration.target
        places = [(sample.field, sample.redshift_error) for sample in calibration.samples]
        places += [(field, 0.0) for field in target.fields]
        census = calibration.census, fields[(*target.fields, 0)[0]].area_deg2
        requests = [
            VarianceRequest(
                counts.z_edges,
                fields[field],
                error,
                calibration.bias,
                census,
                calibration.redshift_space,
            )
            for field, error in places
        ]
        return cls(
            counts,
            tuple(requests),
            calibration.cautions,
            calibration.clustering,
            calibration.method,
        )

    @classmethod
    def from_histograms(cls, settings: object) -> Self:
        """Each tomographic bin of a file's n(z) is a phenotype and a superphenotype."""
        what = "histograms"
        optional = (*FIELD_KEYS, "nz_table", "z_column", "redshift_space")
        settings = check_keys(settings, what, required=("file", "n_galaxies"), optional=optional)
        n_galaxies = check_number(settings["n_galaxies"], f"{what}: n_galaxies", minimum=1)
        field = parse_field({key: settings[key] for key in FIELD_KEYS if key in settings}, what)
        nz, abundance = read_nz(
            settings["file"], settings.get("nz_table"), settings.get("z_column")
        )
        if negative := -np.minimum(nz.fractions, 0).sum(axis=1).min():
            log.warning(
                "%s: negative n(z), up to %.2g of a bin, is set to 0.", settings["file"], negative
            )
        table = np.maximum(nz.fractions, 0).T * n_galaxies * abundance / abundance.sum()
        table[table < _NEGLIGIBLE_COUNT] = 0
        log.info(
            "Histograms of %s calibrators in %s. They ignore the gain from reweighting by "
            "colour, so the uncertainty errs on the large side.",
            f"{n_galaxies:,.0f}",
            field.description,
        )
        bins = np.arange(nz.n_bins)
        counts = Counts(
            nz.z_edges, (RedshiftCounts.from_table(table),), bins, np.eye(len(bins)), z=nz.z
        )
        census = table.sum(axis=1), field.area_deg2
        moving = check_flag(settings.get("redshift_space", False), f"{what}: redshift_space")
        return cls(counts, (VarianceRequest(nz.z_edges, field, 0, None, census, moving),))

    def models(self, bias: BiasChoice | None = None) -> list[VarianceModel]:
        return [request.model(bias) for request in self.requests]


def nz_and_shifts(settings: object) -> tuple[RedshiftDistributions, tuple[Shift, ...]]:
    """From ``{file, shifts}``."""
    optional = ("nz_table", "z_column")
    given = check_keys(settings, "realisations", required=("file", "shifts"), optional=optional)
    nz = read_nz(given["file"], given.get("nz_table"), given.get("z_column"))[0]
    return nz, parse_shifts(given["shifts"], nz.n_bins, Path(), ())


def shifted_realisations(
    settings: object, *, size: int, rng: np.random.Generator
) -> RedshiftDistributions:
    """Of a published n(z), under the Gaussian prior of its `shifts`."""
    nz, priors = nz_and_shifts(settings)
    shifts = np.zeros((size, nz.n_bins))
    for prior in priors:
        shifts += rng.multivariate_normal(prior.mean, prior.covariance, size)
    return RedshiftDistributions.from_counts(nz.z_edges, shifted(nz, shifts), nz.z)


def covariances_at(
    models: list[VarianceModel], parameters: dict[str, Any] | None = None
) -> list[Floats]:
    """Each model's SV for CAMB's `parameters`, by default those of Planck 2018."""
    cosmology = cosmology_for(parameters, max(model.z_max for model in models))
    return [model.covariance(cosmology) for model in models]
