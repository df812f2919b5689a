"""A calibration and its error budget, in a few lines and tables."""

from collections.abc import Mapping

import numpy as np

from ..calibration.data import CalibrationData
from ..catalogues.ledger import Ledger
from ..core.arrays import Floats
from ..phenotypes.grouping import overlap_metric
from ..resampling.sampler import catalogue_nz
from .text import Grid, bin_names


def facts(calibration: CalibrationData) -> list[str]:
    occupied = len(np.unique(np.concatenate([sample.cell for sample in calibration.samples])))
    table = calibration.superphenotype_counts()
    return [
        f"{occupied:,} of the SOM's {calibration.classifier.som.n_cells:,} cells hold redshifts.",
        f"{table.any(axis=0).sum()} superphenotypes, with an overlap metric of "
        f"{overlap_metric(table):.3f} (1 is best).",
        f"The bias is {calibration.bias.description}.",
    ]


def bins_grid(calibration: CalibrationData) -> Grid:
    nz = catalogue_nz(calibration.counts())
    return Grid.by_bin({"mean z": nz.mean_redshift, "width": nz.width}, whole_sample=False)


def ledger_grid(ledger: Ledger) -> Grid:
    rows = [("read", ledger.read)]
    rows += [(f"left out: {reason}", count) for reason, count in ledger.left_out.items() if count]
    rows += [("kept", ledger.kept)]
    rows += [(f"of those, {remark}", count) for remark, count in ledger.remarks.items() if count]
    return Grid([ledger.name, "Rows"], [[what, f"{count:,}"] for what, count in rows])


def budget_grids(errors: Mapping[str, Floats]) -> list[Grid]:
    """A row for each source and a column for each bin: for the mean, and then for the width."""
    names = bin_names(next(iter(errors.values())).shape[1])
    return [
        Grid(
            [f"error of the {what}", *(f"bin {name}" for name in names[:-1]), names[-1]],
            [[source, *(f"{v:.4f}" for v in values[i])] for source, values in errors.items()],
        )
        for i, what in enumerate(("mean z", "width"))
    ]
