"""DES Y6's file of n(z) modes, as CosmoSIS's photoz_uz reads it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from ..core.arrays import Floats
from ..core.atomic import atomic_path
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..files.opening import existing, reading
from .padding import padded, parts_needed, unpadded
from .twopoint import write_twopoint_nz

#: CosmoSIS adds a row at z = 0 only below a first row that is above it, and the modes need that.
_LOWEST_Z = 1e-4


@dataclass(frozen=True, eq=False)
class DesModes:
    """n + Σ u_k U_k, normalised, with each u_k a function of a unit normal.

    Attributes
    ----------
    shapes
        U as (parameter, bin, z). Where each bin has its own amplitudes, a mode's bins are adjacent.
    normals, amplitudes
        The table of each parameter's u, or None if u is the normal itself.
    z
        The redshifts of `shapes`, which only our own files record.
    """

    path: Path
    shapes: Floats
    normals: Floats | None
    amplitudes: Floats | None
    z: Floats | None

    @classmethod
    def read(cls, name: object) -> Self | None:
        """None if it is an npz file of another kind."""
        path = existing(name)
        with reading(path, "a file of modes"), np.load(path, allow_pickle=False) as file:
            if "U" not in file:
                return None
            shapes, z, normals, amplitudes = np.array(file["U"], float), None, None, None
            if shapes.ndim != 3 or not np.isfinite(shapes).all():
                raise InputError(f"{path}: U must be finite, and (mode, bin, z). Check the file.")
            if "nzsv_padding" in file:
                rows = unpadded(int(file["nzsv_padding"]), shapes.shape[2])[0]
                shapes, z = shapes[..., rows], file["z"][rows]
            if file["perbin"]:
                alone = shapes[:, None] * np.eye(shapes.shape[1])[:, :, None]
                shapes = alone.reshape(-1, *shapes.shape[1:])
            if "g_convention" in file:
                largest, step = file["g_convention"]
                normals = np.linspace(-largest, largest, round(2 * largest / step) + 1)
                amplitudes = file["pctile"].reshape(len(shapes), len(normals))
        return cls(path, shapes, normals, amplitudes, z)

    def check(self, nz: RedshiftDistributions) -> None:
        if self.shapes.shape[1:] != nz.shape or not np.allclose(
            nz.z if self.z is None else self.z, nz.z
        ):
            raise InputError(
                f"{self.path} has other redshifts or bins than the n(z) that it would move: "
                f"{self.shapes.shape[1:]} and {nz.shape}. Name its own n(z) with 'nz_file'."
            )

    def moved(self, nz: RedshiftDistributions, normals: Floats) -> RedshiftDistributions:
        """With the first parameters at these values, and no part of the other modes."""
        if self.normals is not None and self.amplitudes is not None:
            tables = zip(normals, self.amplitudes, strict=False)
            normals = np.array([np.interp(g, self.normals, table) for g, table in tables])
        density = nz.density + np.tensordot(normals, self.shapes[: len(normals)], 1)
        return nz.from_counts(nz.z_edges, density * np.diff(nz.z_edges), nz.z)


def nz_file_of(path: Path) -> Path:
    return path.with_name(f"{path.stem}_nz.fits")


def write_des_modes(path: Path, mean: RedshiftDistributions, shapes: Floats) -> None:
    """The modes, and beside them the twopoint n(z) that they are added to."""
    parts = parts_needed(mean.with_density(mean.density[None]))
    table, modes = padded(mean, parts), padded(mean.with_density(shapes), parts)
    table = replace(table, z=np.maximum(table.z, _LOWEST_Z))
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez(file, U=modes.density, perbin=False, z=table.z, nzsv_padding=parts)
        write_twopoint_nz(nz_file_of(path), table, parts)
