"""Realisations of several samples that were calibrated on the same fields and spectra."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.uses.common_ground import seed_for, ties_among
from ..calibration.uses.drawing import GivenCosmology
from ..core.arrays import Floats
from ..core.errors import InputError, check_choice, check_integer
from ..formats.kinds import REALISATIONS, check_replaceable
from ..formats.nz_tables import cautions_note
from ..formats.padding import check_interpolation
from ..formats.realisations import JOINT_WRITERS, chosen_format
from ..lensing.parameterisations import about_coarse_bins, joint_prior
from ..report.page import notebook_html
from ..report.text import Grid
from .calibration import Calibration
from .given_nz import opened
from .realisations import Realisations

log = logging.getLogger(__name__)

_METHODS = ("correlated", "dir", "bootstrap")


def draw_jointly(
    calibrations: Mapping[str, Any],
    n: int = 1000,
    *,
    method: str | None = None,
    seed: int = 1,
    cosmology: GivenCosmology = None,
) -> "JointRealisations":
    """Draw `n` realisations of each sample's n(z), in step.

    Galaxies that two calibrations have, by ID or position, share their shot noise. Common fields
    share their structure, and common catalogues their errors of zero points and of redshifts.

    Parameters
    ----------
    calibrations
        Each sample's calibration or its file, under a name such as ``"lens"`` or ``"source"``.
    method
        ``"correlated"``, the default; or ``"dir"`` or ``"bootstrap"`` for shot noise alone.
    """
    if not isinstance(calibrations, Mapping) or len(calibrations) < 2:
        raise InputError("give two or more calibrations by name, as {'lens': a, 'source': b}.")
    method = check_choice(method or "correlated", _METHODS, "the method of a joint draw")
    each = {name: _checked(name, given) for name, given in calibrations.items()}
    if len({name.lower() for name in each}) < len(each):
        raise InputError("the samples' names must differ by more than their case. Rename one.")
    seed = check_integer(seed, "seed")
    ties, cautions = ties_among({name: own._data for name, own in each.items()}, seed_for(seed))
    drawn, grids = {}, [own._data.z_edges for own in each.values()]
    for name, calibration in each.items():
        drawing = calibration._drawing(method, None, seed_for(seed, name), None, cosmology)
        tied = replace(drawing, ties=replace(ties[name], grids=grids))
        drawn[name] = Realisations(calibration._data, tied, n)
        cautions += [f"{name}: {line}" for line in about_coarse_bins(drawn[name]._nz)]
    for caution in cautions:
        log.warning("%s", caution)
    return JointRealisations(drawn, cautions, {"method": method, "form": "own", "seed": seed})


def _checked(name: object, given: object) -> Calibration:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,30}", name, re.ASCII)):
        raise InputError(f"a sample's name must be short, of letters, digits and _, not {name!r}.")
    if not isinstance(calibration := opened(given), Calibration):
        raise InputError(f"{name}: {given} is not a calibration. Make one with 'nzsv build'.")
    return calibration


class JointRealisations(dict[str, Realisations]):
    """What `draw_jointly` returns: a dict with each sample's `Realisations`.

    Attributes
    ----------
    warnings
        What to know of the joint draw. Each sample has its own as well.
    """

    def __init__(
        self, drawn: Mapping[str, Realisations], cautions: list[str], notes: dict[str, Any]
    ) -> None:
        super().__init__(drawn)
        self.warnings, self._notes = tuple(cautions), notes
        for each in self.values():
            each.warnings = *each.warnings, *cautions

    @property
    def covariance(self) -> Floats:
        """Of the shift and then the stretch of each bin, one sample after another."""
        return joint_prior([each._nz for each in self.values()])[1]

    def save(self, path: str | Path, *, format: str | None = None, force: bool = False) -> None:
        """Write all the samples to one `twopoint` or `sacc` file, with their `covariance`."""
        path = Path(path)
        format = check_choice(
            chosen_format(path, format), JOINT_WRITERS, "the format of a joint draw"
        )
        check_replaceable(path, REALISATIONS, force=force)
        cautions = dict.fromkeys(line for each in self.values() for line in each.warnings)
        for each in self.values():
            check_interpolation(path, each._nz)
        ensembles = {name: each._nz for name, each in self.items()}
        JOINT_WRITERS[format](
            path, ensembles, self._notes | {"cautions": cautions_note([*cautions])}
        )

    def _grid(self) -> Grid:
        names = [f"{name} {b + 1}" for name, each in self.items() for b in range(each._nz.n_bins)]
        means = np.hstack([each.mean_redshift for each in self.values()])
        with np.errstate(all="ignore"):
            correlation: Any = np.corrcoef(means.T) if len(means) > 2 else np.eye(len(names))
        rows = [
            [name, *(f"{v:.2f}" for v in row)] for name, row in zip(names, correlation, strict=True)
        ]
        return Grid(["correlation of the mean z", *names], rows)

    def __repr__(self) -> str:
        return "\n\n".join([*(f"{name}: {each}" for name, each in self.items()), str(self._grid())])

    def _repr_html_(self) -> str:
        return notebook_html([self._grid()], self.warnings)
