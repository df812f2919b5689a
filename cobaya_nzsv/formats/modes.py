"""The file of modes that ``nzsv modes`` writes and ``NzParameters`` reads."""

from pathlib import Path

import numpy as np

from ..core.arrays import Floats
from ..core.atomic import atomic_path
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..files.opening import existing, reading

FORMAT_VERSION = 1


def write_modes(path: Path, nz: RedshiftDistributions, encoder: Floats, chi2: Floats) -> None:
    with atomic_path(path) as partial, partial.open("wb") as file:
        encoder = encoder.reshape(len(encoder), nz.n_bins, -1)
        np.savez(file, format=FORMAT_VERSION, z_edges=nz.z_edges, encoder=encoder, chi2=chi2)


def read_modes(name: object, nz: RedshiftDistributions) -> tuple[Floats, Floats]:
    """The encoder and each mode's χ², which must have been picked on the grid of `nz`."""
    path = existing(name)
    with reading(path, "a file of modes"), np.load(path, allow_pickle=False) as file:
        if file["format"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a later release. Upgrade cobaya_nzsv.")
        encoder = file["encoder"]
        if encoder.shape[1:] != nz.shape[-2:] or not np.allclose(file["z_edges"], nz.z_edges):
            raise InputError(
                f"{path} was made for other redshift or tomographic bins. "
                "Run 'nzsv modes' on this ensemble."
            )
        return encoder.reshape(len(encoder), -1), file["chi2"]
