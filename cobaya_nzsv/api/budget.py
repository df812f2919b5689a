"""The error budget, as `Calibration.budget` returns it."""

from pathlib import Path

from ..calibration.errors import TOTAL
from ..calibration.uses.budget import ErrorBudget
from ..core.errors import InputError
from ..formats.shear import ScaleCuts, read_best_shear
from ..report.page import notebook_html
from ..report.summary import budget_parts


def s8_errors(
    budget: ErrorBudget, data_file: str | Path | None, scale_cuts: ScaleCuts
) -> dict[str, float] | None:
    if data_file is None:
        if scale_cuts:
            raise InputError("scale cuts belong to a shear data file. Name one, or leave them out.")
        return None
    data, averaged = read_best_shear(data_file, scale_cuts, None)
    return budget.of_s8(data, bin_average=averaged)


class Budget:
    """Each tomographic bin's errors, by source.

    Attributes
    ----------
    mean_redshift, width
        For each source, such as ``"shot noise"``, an array of each bin's error. The sources add
        in quadrature to ``"total"``.
    s8
        The same for the error on S8, with ``"shear data"`` as one more source. None without data.
    without_clustering
        Each bin's total error of the mean redshift without its clustering redshifts, or None.
    shares
        With several catalogues of redshifts, or a ``name``: the share of the variance of each bin's
        mean redshift that is each catalogue's shot noise, and each field's sample variance.
    undeclared
        The sources that the build configuration says nothing of, and that are left out.
    effective_calibrators
        Each bin's (Σw)²/Σw², with every redshift counted by its ``confidence``.
    beyond_share
        The share of each bin's weight that lies beyond the spectra in colour or magnitude. None
        without a target that has photometry.
    success_rate, poor_share
        Each bin's share of targets with a secure redshift, and the share of its weight in cells
        where under half have one. None where no failures are known.
    warnings
        What to know before publishing them.
    """

    def __init__(self, budget: ErrorBudget, s8: dict[str, float] | None) -> None:
        errors, completeness = budget.by_source, budget.calibration.completeness
        self.mean_redshift = {source: values[0, :-1] for source, values in errors.items()}
        self.width = {source: values[1, :-1] for source, values in errors.items()}
        self.without_clustering = None
        if budget.drawing.update:
            self.without_clustering = budget.without_clustering[TOTAL][0, :-1]
        self.s8, self.undeclared = s8, tuple(budget.undeclared)
        self.effective_calibrators = budget.calibration.effective_calibrators()
        reach = budget.calibration.reach
        self.beyond_share = reach.beyond if reach else None
        self.success_rate = completeness.success_rate if completeness else None
        self.poor_share = completeness.poor_share if completeness else None
        self.warnings = budget.drawing.cautions
        self.shares = budget.shares
        self._parts = budget_parts(budget, s8)

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._parts))

    def _repr_html_(self) -> str:
        return notebook_html(self._parts, self.warnings)
