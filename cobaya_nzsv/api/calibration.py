"""Building, loading and using a calibration."""

import logging
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from astropy.table import Table
from matplotlib.figure import Figure

from ..calibration.steps.build import build_calibration
from ..calibration.steps.configuration import read_configuration
from ..calibration.stored.data import CalibrationData
from ..calibration.stored.file import read_calibration, write_calibration
from ..calibration.uses.budget import REALISATIONS, ErrorBudget
from ..calibration.uses.classify import Classification
from ..calibration.uses.drawing import Drawing, GivenCosmology
from ..calibration.uses.new_spectra import regions_to_observe
from ..calibration.uses.sources import Source
from ..core.distributions import RedshiftDistributions
from ..core.errors import check_choice, check_integer
from ..core.ranks import Ranks
from ..formats.kinds import CALIBRATION, check_replaceable
from ..report.calibration_page import calibration_page, som_figure
from ..report.page import notebook_html
from ..report.paper import check_paper_replaceable
from ..report.summary import bins_grid, facts, ledger_grid
from ..resampling.sampler import DEFAULT_METHOD, METHODS_WITH_SAMPLE_VARIANCE, catalogue_nz
from .budget import Budget, ScaleCuts, s8_errors
from .realisations import Realisations

log = logging.getLogger(__name__)


def build(
    config: str | Path | Mapping[str, Any],
    *,
    catalogue: Any = None,
    output: str | Path | None = None,
    force: bool = False,
) -> "Calibration":
    """Sort galaxies into the cells of a SOM, and group the cells into tomographic bins.

    Parameters
    ----------
    config
        A YAML file, the preset ``"cosmos2015"``, or a dict with the keys of such a file. In a
        dict, any catalogue's ``file`` may be an astropy or pandas table, or a dict of columns.
    catalogue
        A file or a table that replaces the main catalogue's ``file``.
    output
        Where to save the result. It is checked before the work starts.
    force
        Replace the `output` even if it is not a calibration. Each `save` takes this too.
    """
    return build_on(Ranks(alone=True), config, catalogue, output, force)


def build_on(
    ranks: Ranks,
    config: str | Path | Mapping[str, Any],
    catalogue: Any,
    output: str | Path | None,
    force: bool,
) -> "Calibration":
    """`build`, for all of some ranks to call. The first one writes the file."""
    with ranks.together():
        configuration = read_configuration(config, catalogue)
        inputs = [*configuration.files, *([] if isinstance(config, Mapping) else [Path(config)])]
        if output is not None:
            check_replaceable(output, CALIBRATION, *inputs, force=force)
    calibration = Calibration(build_calibration(configuration, ranks), inputs=inputs)
    with ranks.together():
        if output is not None and ranks.rank == 0:
            calibration.save(output, force=force)
    return calibration


def load(path: str | Path) -> "Calibration":
    """Open a calibration file of this or any earlier release."""
    return Calibration(read_calibration(path), name=Path(path).name)


def central_nz(calibration: "Calibration") -> RedshiftDistributions:
    """The n(z) that its realisations lie around."""
    if calibration._data.clustering:
        return calibration._drawing("correlated", None, 1, None, None).nz(REALISATIONS).average()
    return catalogue_nz(calibration._data.counts())


class Calibration:
    """A calibration from `build` or `load`.

    `draw`, `budget` and `report` share these options.

    method
        ``"correlated"`` has the most accurate error bars. The default is the configuration's
        ``method``, or else the paper's ``"3sdir"``. ``"dir"`` and ``"bootstrap"`` have shot noise
        only.
    form
        ``"des"`` or ``"paper"``: whether a deep sample reweights cells or superphenotypes.
    seed
        The same seed gives the same realisations here, in the commands and in a chain.
    bias
        A number, ``{"z": [...], "b": [...]}``, a file or ``"halo"``, in place of the stored bias.
    cosmology
        ``Omega_m``, ``sigma8`` or CAMB's parameters, as a dict or a YAML file. Planck 2018
        fills in the rest.

    Attributes
    ----------
    warnings
        What the build found that a user of its n(z) should know.
    """

    def __init__(
        self, data: CalibrationData, *, name: str = "", inputs: Iterable[Path] = ()
    ) -> None:
        self._data, self._name = data, name
        self._inputs = [path.absolute() for path in inputs]
        self._told: set[str] = set()
        self.warnings = data.cautions
        self._tell(self.warnings)

    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write the calibration file that the commands and the Cobaya classes read."""
        check_replaceable(path, CALIBRATION, *self._inputs, force=force)
        write_calibration(Path(path), self._data)

    def draw(
        self,
        n: int = 1000,
        *,
        method: str | None = None,
        form: str | None = None,
        seed: int = 1,
        bias: Any = None,
        cosmology: GivenCosmology = None,
    ) -> Realisations:
        """Draw `n` realisations of the tomographic n(z)."""
        return Realisations(self._data, self._drawing(method, form, seed, bias, cosmology), n)

    def budget(
        self,
        data_file: str | Path | None = None,
        *,
        scale_cuts: ScaleCuts = None,
        method: str | None = None,
        form: str | None = None,
        seed: int = 1,
        bias: Any = None,
        cosmology: GivenCosmology = None,
    ) -> Budget:
        """The error of each bin's mean redshift and width, by source.

        With a twopoint or SACC `data_file`, each source's part of the error on S8 as well.
        """
        drawn = self.draw(method=method, form=form, seed=seed, bias=bias, cosmology=cosmology)
        return drawn.budget(data_file, scale_cuts=scale_cuts)

    def report(
        self,
        path: str | Path,
        data_file: str | Path | None = None,
        *,
        scale_cuts: ScaleCuts = None,
        method: str | None = None,
        form: str | None = None,
        seed: int = 1,
        bias: Any = None,
        cosmology: GivenCosmology = None,
        force: bool = False,
    ) -> Mapping[str, Figure]:
        """Write one self-contained HTML page, with the budget, the cuts and the SOM.

        For ``report.html``, its figures and tables go in ``report_files``, as PDF and LaTeX. It
        returns the figures, by the names of their files.
        """
        check_paper_replaceable(Path(path), data_file, *self._inputs, force=force)
        method = method or self._data.method
        check_choice(method or DEFAULT_METHOD, METHODS_WITH_SAMPLE_VARIANCE, "a report's method")
        drawing = self._drawing(method, form, seed, bias, cosmology)
        budget = ErrorBudget(drawing, drawing.draw(REALISATIONS), self._data)
        s8 = s8_errors(budget, data_file, scale_cuts)
        page = calibration_page(budget, s8, self._name or Path(path).stem)
        page.save(Path(path))
        return page.figures

    def classify(
        self,
        table: Any,
        *,
        wide: bool = False,
        columns: Mapping[str, Any] | str | Path | None = None,
    ) -> Table:
        """The ID, CELL, DISTANCE, FAR and TOMO_BIN of every row of a table or a file.

        With a `lensing` sample, also GOLD and GOLD_WEIGHT.

        Parameters
        ----------
        wide
            Use the wide survey's SOM.
        columns
            The keys ``id``, ``table``, ``cell``, ``photo_z`` and those of the photometry, where the
            columns differ from the training catalogue's.
        """
        job = Classification.prepare(self._data, table, wide=wide, columns=columns)
        return Table(job.in_memory(), copy=False)

    def where_to_observe(self, spectra: int = 10) -> Table:
        """Regions of colour space, by how much this many new spectra in each would help.

        Regions that have no spectra come first, with no MEAN_Z or GAIN. GAIN is the share of the
        shot-noise variance of the bins' mean redshifts that the new ones would remove. A target is
        a galaxy that `classify` puts in one of CELLS and, with bins on a photo-z, in TOMO_BIN.
        """
        return Table(regions_to_observe(self._data, check_integer(spectra, "spectra", minimum=1)))

    def plot(self) -> Figure:
        """Return a figure of each cell's mean redshift, its scatter and its galaxies."""
        return som_figure(self._data)

    @cached_property
    def _source(self) -> Source:
        return Source.from_calibration(self._data)

    def _drawing(
        self, method: str | None, form: str | None, seed: int, bias: Any, cosmology: GivenCosmology
    ) -> Drawing:
        drawing = Drawing.prepare(
            self._source, method=method, form=form, seed=seed, bias=bias, cosmology=cosmology
        )
        self._tell(drawing.cautions)
        return drawing

    def _tell(self, cautions: Iterable[str]) -> None:
        for caution in cautions:
            if caution not in self._told:
                self._told.add(caution)
                log.warning("%s", caution)

    def __repr__(self) -> str:
        return "\n".join([*facts(self._data), str(bins_grid(self._data))])

    def _repr_html_(self) -> str:
        ledgers = map(ledger_grid, self._data.ledgers)
        return notebook_html([*facts(self._data), bins_grid(self._data), *ledgers], self.warnings)
