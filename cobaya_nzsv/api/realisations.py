"""Realisations of n(z), as `Calibration.draw` returns them."""

import logging
from pathlib import Path
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..calibration.errors import SHOT_NOISE
from ..calibration.stored.data import CalibrationData
from ..calibration.uses.budget import ErrorBudget
from ..calibration.uses.drawing import Drawing
from ..calibration.uses.galaxy_weights import galaxy_weights
from ..core.arrays import Floats
from ..formats.kinds import REALISATIONS, check_replaceable
from ..formats.padding import check_interpolation
from ..formats.realisations import WRITERS, chosen_format
from ..formats.weight_table import write_weight_table
from ..report import plots
from ..report.page import notebook_html
from ..report.style import panels
from ..report.text import Grid
from ..resampling.sampler import catalogue_nz
from .budget import Budget, ScaleCuts, s8_errors

log = logging.getLogger(__name__)


class Realisations:
    """Draws of every tomographic bin's n(z). ``numpy.asarray`` of them is `density`.

    Attributes
    ----------
    z, z_edges
        The middles and the edges of the redshift bins.
    density
        dn/dz as (realisation, bin, z), each of unit integral.
    mean_redshift, width
        The mean and the standard deviation of z, as (realisation, bin).
    warnings
        What to know before publishing them. They are saved with the realisations.
    """

    def __init__(self, calibration: CalibrationData, drawing: Drawing, size: int) -> None:
        self._calibration, self._drawing = calibration, drawing
        self._with_whole_sample = drawing.draw(size)
        self._nz = nz = self._with_whole_sample.without_last_bin()
        self.z, self.z_edges, self.density = nz.z, nz.z_edges, nz.density
        self.mean_redshift, self.width = nz.mean_redshift, nz.width
        self.warnings = drawing.cautions
        self._budget = ErrorBudget(drawing, self._with_whole_sample, calibration)

    def __len__(self) -> int:
        return len(self.density)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return self._nz.__array__(dtype, copy)

    def save(self, path: str | Path, *, format: str | None = None, force: bool = False) -> None:
        """Write them as `twopoint`, `sacc`, `qp`, `npz`, or `weights` for each galaxy.

        Without a format, .npz, .sacc and .hdf5 mean npz, sacc and qp, and .fits means twopoint.
        `force` replaces a file that does not hold realisations.
        """
        path, drawing = Path(path), self._drawing
        format = chosen_format(path, format)
        check_replaceable(path, REALISATIONS, force=force)
        if format == "weights":
            table = galaxy_weights(self._calibration, drawing, len(self))
            write_weight_table(path, table, drawing.notes)
            if drawing.update:
                log.warning(
                    "%s: the clustering redshifts are stored beside the galaxies' weights, and "
                    "only NzEnsemble adds them. For another code, save the n(z) itself.", path.name,
                )  # fmt: skip
        else:
            check_interpolation(path, self._nz)
            WRITERS[format](path, self._nz, drawing.notes)

    def plot(self, axes: Axes | None = None) -> Figure:
        """Draw each bin's 68% and 95% bands, on new axes or on yours, and return the figure."""
        axes = axes or panels(1)[1][0]
        plots.nz_bands(axes, self._nz)
        return cast(Figure, axes.figure)

    def budget(
        self, data_file: str | Path | None = None, *, scale_cuts: ScaleCuts = None
    ) -> Budget:
        """Each bin's errors by source. With a shear data file, those of S8 as well."""
        return Budget(self._budget, s8_errors(self._budget, data_file, scale_cuts))

    def _title(self) -> str:
        return f"{len(self):,} realisations of n(z), by the method {self._drawing.method}."

    def _grid(self) -> Grid:
        drawing, means = self._drawing, self._with_whole_sample.mean_redshift
        own = catalogue_nz(drawing.counts, drawing.form).mean_redshift
        columns = {"catalogue's mean z": own, "drawn": means.mean(axis=0)}
        if len(self) > 1:
            columns["scatter, dir"] = self._budget.by_source[SHOT_NOISE][0]
            columns[f"scatter, {drawing.method}"] = means.std(axis=0, ddof=1)
        return Grid.by_bin(columns, whole_sample=True)

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._grid()}"

    def _repr_html_(self) -> str:
        return notebook_html([self._title(), self._grid()], self.warnings)
