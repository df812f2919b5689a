"""A calibration and its error budget, in a few lines and tables."""

import textwrap
from collections.abc import Mapping

import numpy as np

from ..calibration.errors import TOTAL
from ..calibration.steps.completeness import POOR_SUCCESS_RATE
from ..calibration.stored.data import CalibrationData
from ..calibration.uses.budget import ErrorBudget
from ..calibration.uses.new_spectra import regions_to_observe
from ..catalogues.ledger import Ledger
from ..phenotypes.grouping import overlap_metric
from ..resampling.sampler import catalogue_nz
from .text import Grid, bin_names


def facts(calibration: CalibrationData) -> list[str]:
    n_cells = calibration.cells.som.n_cells
    occupied = len(np.unique(np.concatenate([s.cell for s in calibration.samples]) % n_cells))
    table = calibration.superphenotype_counts()
    return [
        f"{occupied:,} of the SOM's {n_cells:,} cells hold redshifts.",
        f"{table.any(axis=0).sum()} superphenotypes, with an overlap metric of "
        f"{overlap_metric(table):.3f} (1 is best).",
        f"The bias is {calibration.bias.description}.",
        *filter(None, [calibration.clustering_check]),
    ]


def bins_grid(calibration: CalibrationData) -> Grid:
    nz = catalogue_nz(calibration.counts())
    mean = "mean z" + " before clustering" * bool(calibration.clustering)
    columns = {mean: nz.mean_redshift, "width": nz.width} | calibration.target.by_bin(nz.n_bins)
    return Grid.by_bin(columns, whole_sample=False)


def reach_grid(calibration: CalibrationData) -> Grid:
    numbers = calibration.effective_calibrators()
    rows = [["effective number", *(f"{number:,.0f}" for number in numbers)]]
    if reach := calibration.reach:
        rows.append(["weight beyond them", *(f"{share:.1%}" for share in reach.beyond)])
    return Grid(["calibrators", *(f"bin {b + 1}" for b in range(len(numbers)))], rows)


def targets_grid(calibration: CalibrationData, spectra: int, count: int) -> Grid:
    """The first `count` regions that have no spectra, and as many of the others."""
    regions = regions_to_observe(calibration, spectra)
    bands = [name for name in regions if name.startswith(("MAG_", "COLOUR_"))]
    empty = regions["REDSHIFTS"] == 0
    rows = []
    for i in (*np.flatnonzero(empty)[:count], *np.flatnonzero(~empty)[:count]):
        row = [str(regions["TOMO_BIN"][i]), f"{regions['SHARE'][i]:.1%}"]
        row += [str(regions["REDSHIFTS"][i])]
        row += (
            ["", ""] if empty[i] else [f"{regions['MEAN_Z'][i]:.2f}", f"{regions['GAIN'][i]:.1%}"]
        )
        row += [f"{regions[band][i]:.1f}" for band in bands]
        rows.append([*row, textwrap.shorten(str(regions["CELLS"][i])[1:-1], 30)])
    names = [band.partition("_")[2] for band in bands]
    return Grid(["bin", "share of it", "redshifts", "mean z", "gain", *names, "cells"], rows)


def ledger_grid(ledger: Ledger) -> Grid:
    rows = [("read", ledger.read)]
    rows += [(f"left out: {reason}", count) for reason, count in ledger.left_out.items() if count]
    rows += [("kept", ledger.kept)]
    rows += [
        (f"noted on reading: {remark}", count) for remark, count in ledger.remarks.items() if count
    ]
    return Grid([ledger.name, "Rows"], [[what, f"{count:,}"] for what, count in rows])


def s8_grid(errors: Mapping[str, float]) -> Grid:
    rows = [[name, f"{e:.4f}", f"{(e / errors[TOTAL]) ** 2:.1%}"] for name, e in errors.items()]
    return Grid(["error of S8", "error", "share of the variance"], rows)


def budget_parts(budget: ErrorBudget, s8: Mapping[str, float] | None) -> list[Grid | str]:
    """Tables with a row for each source, and what they leave out."""
    errors = budget.by_source
    if budget.drawing.update:
        errors = errors | {"total without clustering": budget.without_clustering[TOTAL]}
    *numbers, whole = bin_names(errors[TOTAL].shape[1])
    bins = [f"bin {number}" for number in numbers]
    parts: list[Grid | str] = [
        Grid(
            [f"error of the {what}", *bins, whole],
            [[source, *(f"{v:.4f}" for v in values[i])] for source, values in errors.items()],
        )
        for i, what in enumerate(("mean z", "width"))
    ]
    if budget.shares:
        rows = [[name, *(f"{v:.1%}" for v in values)] for name, values in budget.shares.items()]
        title = "share of the variance of the mean z" + ", without clustering" * bool(
            budget.drawing.update
        )
        parts.append(Grid([title, *bins], rows))
    if s8:
        parts.append(s8_grid(s8))
        parts.append("That is a linear fit about Planck 2018, with A_s, ω_c, n_s and A_IA free.")
    parts.append(reach_grid(budget.calibration))
    if completeness := budget.calibration.completeness:
        rates = {
            "success rate": completeness.success_rate,
            f"weight where it is under {POOR_SUCCESS_RATE:.0%}": completeness.poor_share,
        }
        rows = [[name, *(f"{v:.1%}" for v in values)] for name, values in rates.items()]
        parts.append(Grid(["spectroscopy", *bins], rows))
    if budget.undeclared:
        listed = ", ".join(f"{name} ({key})" for name, key in budget.undeclared.items())
        parts.append(f"Not declared, and so not in these errors: {listed}.")
    return parts
