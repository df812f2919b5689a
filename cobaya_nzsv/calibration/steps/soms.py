"""Training a map on a catalogue, and grouping its cells."""

import numpy as np
from tqdm import tqdm

from ...catalogues.catalogue import Catalogue, CatalogueSettings
from ...catalogues.ledger import Ledger
from ...catalogues.photometry import fill_limits, sky_errors
from ...core.arrays import Floats, Ints, sums_by
from ...core.errors import InputError
from ...phenotypes.grouping import group_by_count, group_by_edges
from ...phenotypes.training import default_steps, train_som
from ..configuration import Grouping, MapSettings
from ..data import Classifier

_ROWS_FOR_FAR_MISFIT = 50_000
FAR = "are far from every cell"
SUSPICIOUS_FAR_SHARE = 0.05


def train(catalogue: Catalogue, columns: CatalogueSettings, settings: MapSettings) -> Classifier:
    """Train with a progress bar."""
    flux, sky = catalogue.flux, sky_errors(catalogue.flux, catalogue.error)
    if np.isnan(sky).any():
        band = columns.photometry.bands[np.isnan(sky).argmax()]
        raise InputError(f"{columns.file}: no galaxy is measured in {band}. Remove that band.")
    n_cells = settings.shape[0] * settings.shape[1]
    if len(flux) < n_cells:
        raise InputError(
            f"{columns.file}: {len(flux):,} galaxies cannot fill {n_cells:,} cells. Choose a "
            "smaller 'som: shape', with about 100 galaxies for each cell."
        )
    error = fill_limits(flux, catalogue.error, sky)
    steps = settings.steps or default_steps(len(flux), n_cells)
    title = "Training a {} × {} map".format(*settings.shape)
    with tqdm(total=steps, desc=title, unit=" steps", unit_scale=True, mininterval=0.5) as bar:
        som = train_som(
            flux,
            error,
            shape=settings.shape,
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
    """The galaxies that have a cell, and their cells."""
    cell, _, far = classifier.classify(catalogue.flux, catalogue.error)
    ledger.remarks[FAR] += int(far.sum())
    ledger.left_out["have no colour to compare"] += int(np.sum(cell < 0))
    return (
        (catalogue, cell) if np.all(cell >= 0) else (catalogue.select(cell >= 0), cell[cell >= 0])
    )


def group_cells(grouping: Grouping, mean_redshift: Floats, weight: Floats) -> Ints:
    """Each cell's group, or −1."""
    if grouping.edges is None:
        return group_by_count(mean_redshift, weight, grouping.count)
    return group_by_edges(mean_redshift, grouping.edges)


def tomographic_bins(grouping: Grouping, mean_redshift: Floats, weight: Floats) -> Ints:
    """Each cell's tomographic bin, or −1. No bin may be empty."""
    bins = group_cells(grouping, mean_redshift, weight)
    filled = sums_by(bins, weight, grouping.count) > 0
    if not filled.all():
        raise InputError(
            f"tomography: bin {filled.argmin() + 1} holds no galaxies. The cells' mean redshifts "
            f"run from {np.nanmin(mean_redshift):.2f} to {np.nanmax(mean_redshift):.2f}. "
            "Use fewer bins, other edges or a larger map."
        )
    return bins
