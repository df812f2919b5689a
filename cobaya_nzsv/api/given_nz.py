"""One n(z) for each tomographic bin, from whatever holds it."""

from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..formats.kinds import CALIBRATION, kind_of
from ..formats.nz_tables import tabulated_nz
from ..formats.shear import read_nz
from ..settings.given import plain
from .calibration import Calibration, central_nz, load
from .realisations import Realisations


def opened(given: Any) -> Any:
    """A calibration in place of its file. Anything else stays."""
    is_calibration = isinstance(given, str | Path) and kind_of(Path(given)) == CALIBRATION
    return load(given) if is_calibration else given


def bin_shares(given: Any, n_bins: int) -> Floats:
    """Each bin's share of the galaxies. They are equal unless a calibration says otherwise."""
    return given._data.bin_shares() if isinstance(given, Calibration) else np.ones(n_bins)


def given_nz(given: Any) -> RedshiftDistributions:
    """A calibration or its file, realisations, what `nz_file` takes, or ``(z, density)``."""
    given = opened(given)
    if isinstance(given, Calibration):
        return central_nz(given)
    if isinstance(given, Realisations):
        return RedshiftDistributions(given.z_edges, given.z, given.density).average()
    if not isinstance(given, list | tuple) or all(isinstance(g, str | Path) for g in given):
        return read_nz(plain(given))[0]
    try:
        z, density = (np.array(part, float) for part in given)
    except (TypeError, ValueError):
        z = density = np.empty(0)
    if density.ndim > 2 or not z.size:
        raise InputError("nz in arrays must be (z, density), with the density as (bin, z).")
    return tabulated_nz("nz", z, np.atleast_2d(density))
