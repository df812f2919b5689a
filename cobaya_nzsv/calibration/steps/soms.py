"""Training a SOM on a catalogue, and placing galaxies on it."""

import logging
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from ...catalogues.catalogue import Catalogue, CatalogueSettings, redshift_bins
from ...catalogues.ledger import Ledger
from ...catalogues.photometry import fill_limits, sky_errors
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError
from ...phenotypes.training import default_steps, train_som
from ..data import Classifier, DeepSample, RedshiftSample
from ..som_settings import SomSettings
from .reading import Input

log = logging.getLogger(__name__)

_ROWS_FOR_FAR_MISFIT = 50_000
FAR = "are far from every cell"
SUSPICIOUS_FAR_SHARE = 0.05


def default_shape(n_redshifts: int, n_training: int) -> tuple[int, int]:
    """At least 2 redshifts and 10 training galaxies a cell. Pooling mends the thin ones."""
    side = int(np.clip(np.sqrt(min(n_redshifts / 2, n_training / 10)), 2, 32))
    return side, side


def train(
    catalogue: Catalogue, columns: CatalogueSettings, settings: SomSettings, n_redshifts: int
) -> Classifier:
    """Train with a progress bar. Without a shape, the SOM is sized for the redshifts."""
    shape = settings.shape or default_shape(n_redshifts, len(catalogue))
    flux, sky = catalogue.flux, sky_errors(catalogue.flux, catalogue.error)
    if np.isnan(sky).any():
        band = columns.photometry.bands[np.isnan(sky).argmax()]
        raise InputError(f"{columns.file}: no galaxy is measured in {band}. Remove that band.")
    n_cells = shape[0] * shape[1]
    if len(flux) < n_cells:
        raise InputError(
            f"{columns.file}: {len(flux):,} galaxies cannot fill {n_cells:,} cells. Choose a "
            "smaller 'som: shape', with about 100 galaxies for each cell."
        )
    error = fill_limits(flux, catalogue.error, sky)
    steps = settings.steps or default_steps(len(flux), n_cells)
    title = "Training a {} × {} SOM".format(*shape)
    with tqdm(
        total=steps,
        desc=title,
        unit=" steps",
        unit_scale=True,
        mininterval=0.5,
        disable=not log.isEnabledFor(logging.ERROR),
    ) as bar:
        som = train_som(
            flux,
            error,
            shape=shape,
            rng=np.random.default_rng(settings.seed),
            reference_band=settings.reference_band,
            steps=steps,
            progress=bar.update,
        )
    some = slice(None, None, len(flux) // _ROWS_FOR_FAR_MISFIT + 1)
    misfit = som.misfit(flux[some], error[some], som.classify(flux[some], error[some])[1])
    far = float(np.nanpercentile(misfit, 99.9))
    return Classifier(som, columns.photometry, columns.id, sky, far)


def place(catalogue: Catalogue, classifier: Classifier, ledger: Ledger) -> tuple[Catalogue, Ints]:
    """The galaxies that have a cell, and their phenotypes."""
    cell, far = phenotypes_of(catalogue, classifier)
    ledger.remarks[FAR] += int(far.sum())
    ledger.left_out[unplaced(classifier)] += int(np.sum(cell < 0))
    return (
        (catalogue, cell) if np.all(cell >= 0) else (catalogue.select(cell >= 0), cell[cell >= 0])
    )


def unplaced(classifier: Classifier) -> str:
    """Why a galaxy may get no cell."""
    return "have a cell that no other has" if classifier.own else "have no colour to compare"


def phenotypes_of(catalogue: Catalogue, classifier: Classifier) -> tuple[Ints, Bools]:
    """Each galaxy's cell within its bin of photo-z, or −1, and whether it is far from all cells."""
    cell, _, far = classifier.place(catalogue.flux, catalogue.error, catalogue.label)
    return np.where(cell >= 0, catalogue.layer.astype(int) * classifier.som.n_cells + cell, -1), far


@dataclass(frozen=True, eq=False)
class Placed(Input):
    """An input less the galaxies that have no cell, and the cells of the rest."""

    cell: Ints

    def deep_sample(self) -> DeepSample:
        return DeepSample(self.cell, self.galaxies.weight, self.field)

    def redshift_sample(self, z_edges: Floats) -> RedshiftSample:
        galaxies, settings = self.galaxies, self.settings
        position = np.array([galaxies.ra, galaxies.dec])
        return RedshiftSample(
            galaxies.id, galaxies.z, redshift_bins(galaxies.z, z_edges), self.cell,
            galaxies.weight, self.field, settings.redshift_error, settings.confidence,
            position=position if np.isfinite(position).any() else None,
        )  # fmt: skip


def place_input(source: Input, classifier: Classifier) -> Placed:
    galaxies, cell = place(source.galaxies, classifier, source.ledger)
    return Placed(source.settings, galaxies, source.ledger, source.field, source.failures, cell)
