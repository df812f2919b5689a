"""Writing realisations in the format that a name asks for."""

from collections.abc import Callable
from pathlib import Path

from ..core.errors import check_choice
from ..files.outputs import check_ending
from .qp_files import write_qp
from .shear import write_npz, write_sacc
from .twopoint import write_twopoint_realisations

#: Those that take several samples by name.
JOINT_WRITERS: dict[str, Callable[..., None]] = {
    "twopoint": write_twopoint_realisations,
    "sacc": write_sacc,
}
WRITERS: dict[str, Callable[..., None]] = {
    "twopoint": lambda path, nz, notes: write_twopoint_realisations(path, {"source": nz}, notes),
    "qp": write_qp,
    "sacc": lambda path, nz, notes: write_sacc(path, {"source": nz}, notes),
    "npz": write_npz,
}
_ENDINGS = {
    "twopoint": (".fits", ".fit"),
    "qp": (".hdf5", ".fits"),
    "sacc": (".sacc", ".fits", ".hdf5", ".h5"),
    "npz": (".npz",),
    "weights": (".fits", ".fit"),
}
_FORMAT_OF_ENDING = {".npz": "npz", ".sacc": "sacc", ".hdf5": "qp"}


def chosen_format(path: Path, name: str | None) -> str:
    """One of `WRITERS` or `weights`: the one named, or else the one that the ending suggests."""
    name = check_choice(name or _FORMAT_OF_ENDING.get(path.suffix, "twopoint"), _ENDINGS, "format")
    check_ending(path, *_ENDINGS[name])
    return name
