"""n(z) realisations as qp ensembles."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import middles
from ..core.atomic import atomic_path
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..files.opening import reading
from .nz_tables import JOINED, side_by_side, tabulated_nz
from .padding import padded

log = logging.getLogger(__name__)

_PADDING = "empty_bins_below"


def import_qp() -> Any:
    try:
        import qp
    except ImportError:
        raise InputError("qp files need the qp package. Run 'pip install qp-prob'.") from None
    return qp


def write_qp(path: Path, ensemble: RedshiftDistributions, notes: dict[str, Any]) -> None:
    widths = np.diff(ensemble.z_edges)
    if np.ptp(widths) > 1e-6 * widths.max():
        log.warning(
            "%s: qp's mean() and var() take all redshift bins to be as wide as the first, so they "
            "are wrong for this file. Its pdf() is right. Integrate that, or build with even bins.",
            path.name,
        )
    with atomic_path(path) as partial:
        as_qp(ensemble, is_joined=JOINED in notes).write_to(str(partial))


def as_qp(ensemble: RedshiftDistributions, *, is_joined: bool = False) -> Any:
    """One ensemble of histograms, bin after bin. Its ancillary table says which is which."""
    # qp's mean() needs bins of one width, so there is no empty bin below unless a whole one fits.
    lowest, next_edge = ensemble.z_edges[:2]
    table, first = padded(ensemble), int(lowest < (next_edge - lowest) * (1 - 1e-9))
    density = table.density[..., first:].swapaxes(0, 1)
    bins, realisations = np.indices(density.shape[:2]).reshape(2, -1)
    qp = import_qp()
    data = {"bins": table.z_edges[first:], "pdfs": density.reshape(len(bins), -1)}
    ancillary = {"bin": bins + 1, "realisation": realisations, _PADDING: 0 * bins + 1 - first}
    if is_joined:
        ancillary[JOINED] = 0 * bins + 1
    return qp.Ensemble(qp.hist, data=data, ancil=ancillary)


def parquet_stem(name: object) -> Path | None:
    """qp saves nz.pq as nzmeta.pq, nzdata.pq and nzancil.pq. This is nz.pq, from any of them."""
    match = re.fullmatch(r"(.+?)(meta|data|ancil)?\.(pq|parq|parquet)", str(name))
    for stem in [match[1], match[1] + (match[2] or "")] if match else []:
        if match and Path(f"{stem}meta.{match[3]}").is_file():
            return Path(f"{stem}.{match[3]}")
    return None


def read_qp(paths: Sequence[Path]) -> RedshiftDistributions:
    """A file for each tomographic bin, or one whose ancillary column `bin` tells them apart."""
    ensembles = []
    for path in paths:
        with reading(path, "a qp ensemble"):
            ensembles.append(import_qp().read(str(path)))
    return from_qp(paths[0], ensembles)


def from_qp(
    path: Path, ensembles: list[Any], *, one_bin_each: bool = False
) -> RedshiftDistributions:
    """Each ensemble on its own grid, or in steps of 0.01 if it has none, and then all on one."""
    parts = []
    for ensemble in ensembles:
        with reading(path, "a qp ensemble"):
            # From a SACC file, the ancillary data are an astropy table.
            metadata, ancillary = ensemble.metadata, dict(ensemble.ancil or {})
            if one_bin_each:
                ancillary.pop("bin", None)
            if "xvals" in metadata:
                z, edges = np.ravel(metadata["xvals"]), None
            else:
                edges = np.ravel(metadata["bins"]) if "bins" in metadata else _plain_edges(ensemble)
                if _PADDING in ancillary:
                    edges = edges[np.ravel(ancillary[_PADDING])[0] : -1]
                z = middles(edges)
            density = np.atleast_2d(ensemble.pdf(z))
            labels = np.ravel(ancillary.get("bin", np.zeros(len(density))))
        parts += [
            tabulated_nz(path, z, density[labels == b, None], edges) for b in np.unique(labels)
        ]
    return side_by_side(path, parts)


def _plain_edges(ensemble: Any) -> Any:
    return np.arange(0, min(np.max(ensemble.ppf(0.9999)), 19) + 0.01, 0.01)
