"""The error budget, as `Calibration.budget` returns it."""

from collections.abc import Mapping

from ..core.arrays import Floats
from ..report.page import notebook_html
from ..report.summary import budget_grids


class Budget:
    """Each tomographic bin's errors, by source.

    Attributes
    ----------
    mean_redshift, width
        For each source, such as ``"shot noise"``, an array of each bin's error. The sources add
        in quadrature to ``"total"``.
    warnings
        What to know before publishing them.
    """

    def __init__(self, errors: Mapping[str, Floats], warnings: tuple[str, ...]) -> None:
        self.mean_redshift = {source: values[0, :-1] for source, values in errors.items()}
        self.width = {source: values[1, :-1] for source, values in errors.items()}
        self.warnings = warnings
        self._parts = budget_grids(errors)

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._parts))

    def _repr_html_(self) -> str:
        return notebook_html(self._parts, self.warnings)
