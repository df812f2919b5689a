"""A field inside a parent survey or simulation of finite area (the paper's §4.2)."""

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from .field import Field
from .harmonic import window_field, window_spectrum
from .regions import Mask


def coupling_matrix(mask: Floats) -> Floats:
    """NaMaster's M_ℓℓ′ of a RING map, divided by the mean squared mask so that it keeps power."""
    try:
        import pymaster
    except ImportError:
        raise InputError(
            "a parent mask needs NaMaster, which is not installed. Run 'conda install -c "
            "conda-forge namaster', or 'pip install pymaster'."
        ) from None
    field = pymaster.NmtField(mask, None, spin=0)
    bins = pymaster.NmtBin.from_lmax_linear(field.ainfo.lmax, 8)
    matrix = pymaster.NmtWorkspace.from_fields(field, field, bins).get_coupling_matrix()
    return matrix / np.mean(mask**2)


def inside_parent(field: Field, parent: Mask, *, nside: int = 256) -> Field:
    """The field whose variance is Σ_ℓ (2ℓ+1)/4π F_ℓ² Σ_ℓ′ M_ℓℓ′ C_ℓ′.

    The coupling changes the window at low ℓ only. That change is tapered off within the
    matrix's range and added to the exact field, so no small scale is lost.
    """
    matrix = coupling_matrix(parent.ring_map(nside))
    ell = np.arange(len(matrix))
    window = window_spectrum(field, ell[-1])
    coupled = ((2 * ell + 1) * window) @ matrix / (2 * ell + 1)
    change = window_field((coupled - window) * np.exp(-((ell / (0.55 * ell[-1])) ** 6)))
    return Field(
        field.area_deg2,
        np.concatenate([field.angle, change.angle]),
        np.concatenate([field.weight, change.weight]),
        f"{field.description} inside a parent mask",
    )
