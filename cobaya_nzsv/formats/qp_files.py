"""n(z) realisations as qp ensembles."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import middles
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..files.atomic import atomic_path
from ..files.opening import reading
from .nz_tables import tabulated_nz


def import_qp() -> Any:
    try:
        import qp
    except ImportError:
        raise InputError("qp files need the qp package. Run 'pip install qp-prob'.") from None
    return qp


def write_qp(path: Path, ensemble: RedshiftDistributions, notes: dict[str, Any]) -> None:
    """One ensemble of histograms, bin after bin. Its ancillary table says which is which."""
    size, n_bins, n_z = ensemble.shape
    bins, realisations = np.indices((n_bins, size)).reshape(2, -1)
    qp = import_qp()
    data = {"bins": ensemble.z_edges, "pdfs": ensemble.density.swapaxes(0, 1).reshape(-1, n_z)}
    stored = qp.Ensemble(qp.hist, data=data, ancil={"bin": bins + 1, "realisation": realisations})
    with atomic_path(path) as partial:
        stored.write_to(str(partial))


def read_qp(paths: Sequence[Path]) -> RedshiftDistributions:
    """A file for each tomographic bin, or one whose ancillary column `bin` tells them apart."""
    ensembles = []
    for path in paths:
        with reading(path, "a qp ensemble"):
            ensembles.append(import_qp().read(str(path)))
    return from_qp(paths[0], ensembles)


def from_qp(path: Path, ensembles: list[Any]) -> RedshiftDistributions:
    """Evaluate ensembles on the first one's grid, or in steps of 0.01 if it has none."""
    with reading(path, "a qp ensemble"):
        metadata = ensembles[0].metadata
        if "xvals" in metadata:
            z, edges = np.ravel(metadata["xvals"]), None
        else:
            edges = np.ravel(metadata["bins"]) if "bins" in metadata else _plain_edges(ensembles)
            z = middles(edges)
        parts = []
        for ensemble in ensembles:
            density = np.atleast_2d(ensemble.pdf(z))
            labels = np.ravel((ensemble.ancil or {}).get("bin", np.zeros(len(density))))
            parts += [density[labels == label] for label in np.unique(labels)]
    if len({len(part) for part in parts}) > 1:
        raise InputError(
            f"{path}: the bins differ in their number of realisations. Make them equal."
        )
    return tabulated_nz(path, z, np.stack(parts, axis=1), edges)


def _plain_edges(ensembles: list[Any]) -> Any:
    top = max(np.max(ensemble.ppf(0.9999)) for ensemble in ensembles)
    return np.arange(0, min(top, 20) + 0.01, 0.01)
