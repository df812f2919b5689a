"""One HTML page about a calibration."""

from itertools import count

import numpy as np
from matplotlib.figure import Figure

from ..calibration.errors import TOTAL
from ..calibration.stored.data import CalibrationData
from ..calibration.stored.samples import Calibrators
from ..calibration.uses.budget import ErrorBudget
from ..calibration.uses.drawing import Drawing
from ..core.arrays import Floats, sums_by
from ..phenotypes.grouping import cell_means, overlap_metric
from ..resampling.layout import Layout
from . import plots
from .paper import Paper
from .plots import clustering_figure
from .style import legend_above, line, panels, plain, styled
from .summary import bins_grid, budget_parts, ledger_grid, targets_grid
from .text import Grid


@styled
def calibration_page(budget: ErrorBudget, s8: dict[str, float] | None, name: str) -> Paper:
    calibration, drawing = budget.calibration, budget.drawing
    page = Paper(f"Calibration report: {name}")
    _mean_redshifts(page, budget)
    for caution in drawing.cautions:
        page.warning(caution)
    _redshifts(page, budget)
    _clustering(page, budget)
    page.heading("Error budget")
    page.paragraph("The sources add in quadrature.")
    page.figure(
        "budget", plots.budget_figure(budget.by_source), "Each source's error on the mean redshift."
    )
    numbers = count(1)
    for part in budget_parts(budget, s8):
        if isinstance(part, Grid):
            page.table(f"budget{next(numbers)}", part)
        else:
            page.paragraph(part)
    _reach(page, calibration)
    page.heading("Where to observe")
    page.paragraph(
        "First come any regions of colour space that have no spectra. Then come those in which ten "
        "more would remove the largest share of the shot-noise variance of the bins' mean "
        "redshifts. Only another field reduces the sample variance. Any many-band photo-z count "
        "as spectra in this table."
    )
    page.table("where-to-observe", targets_grid(calibration, spectra=10, count=8))
    page.heading("What was cut")
    for number, ledger in enumerate(calibration.ledgers, 1):
        page.table(f"cuts{number}", ledger_grid(ledger))
    _soms(page, calibration)
    _superphenotypes(page, calibration)
    _sample_variance(page, calibration, drawing)
    page.heading("Configuration")
    page.code(calibration.configuration)
    page.sign()
    return page


def _mean_redshifts(page: Paper, budget: ErrorBudget) -> None:
    means = budget.drawn.without_last_bin().mean_redshift
    columns = {"mean z": means.mean(axis=0), "error": budget.by_source[TOTAL][0, :-1]}
    correlation = np.atleast_2d(np.corrcoef(means.T))
    page.heading("Mean redshifts")
    page.table("mean-z", Grid.by_bin(columns, whole_sample=False))
    page.paragraph("The errors hold every source in the budget below. Their correlations are:")
    by_other = {str(b + 1): column for b, column in enumerate(correlation)}
    page.table("correlations", Grid.by_bin(by_other, whole_sample=False, digits=2))


def _redshifts(page: Paper, budget: ErrorBudget) -> None:
    page.heading("Redshift distributions")
    page.paragraph("This table is of the catalogue itself, and the one above is of its draws.")
    page.table("bins", bins_grid(budget.calibration))
    figure, (axes,) = panels(1)
    plots.nz_bands(axes, budget.drawn.without_last_bin())
    size, method = len(budget.drawn.density), budget.drawing.method
    page.figure("nz", figure, f"68% and 95% bands of {size} realisations, by the method {method}.")


def _clustering(page: Paper, budget: ErrorBudget) -> None:
    if not (update := budget.drawing.update):
        return
    before = budget.drawing.before_clustering(len(budget.drawn.density)).without_last_bin()
    after = budget.drawn.without_last_bin()
    page.heading("Clustering redshifts")
    page.paragraph(update.describe())
    columns = {}
    for name, ensemble in (("before", before), ("after", after)):
        columns[f"mean z {name}"] = ensemble.mean_redshift.mean(axis=0)
        columns[f"error {name}"] = ensemble.mean_redshift.std(axis=0, ddof=1)
    page.table("clustering", Grid.by_bin(columns, whole_sample=False))
    page.figure(
        "clustering",
        clustering_figure(update, before, after),
        "The 68% bands of n(z). The points are shown with the best fit's amplitude, bias, "
        "magnification and offsets taken out.",
    )


def _reach(page: Paper, calibration: CalibrationData) -> None:
    if calibration.reach:
        page.heading("Calibrators against sources")
        page.figure(
            "reach",
            plots.comparison_figure(calibration.reach.comparisons),
            "Each bin in magnitude, and in the colour in which the calibrators differ most from "
            "the sources. Where no calibrator reaches, no weight can help.",
        )


def _sample_variance(page: Paper, calibration: CalibrationData, drawing: Drawing) -> None:
    page.heading("Sample variance")
    page.paragraph(f"Cosmology: {drawing.cosmology}. Bias: {drawing.bias}.")
    galaxies = Layout(drawing.source.counts).by_redshift().effective
    samples = zip(
        calibration.ledgers, drawing.source.requests, drawing.covariances, galaxies, strict=False
    )
    for number, (ledger, request, covariance, counts) in enumerate(samples, 1):
        figure = plots.covariance_figure(calibration.z_edges, covariance, counts)
        figure.axes[1].set_title(plain(ledger.name))
        page.figure(
            f"sample-variance{number}", figure, f"{ledger.name}, in {request.field.description}."
        )


def _cell_redshifts(calibration: CalibrationData) -> tuple[Floats, Floats, Floats]:
    """Each cell's mean redshift, its scatter, and its number of redshifts."""
    galaxies, n_cells = Calibrators(calibration.samples), calibration.cells.som.n_cells
    cell, z, weight = galaxies.cell % n_cells, galaxies.z, galaxies.weight
    mean = cell_means(cell, z, weight, n_cells)
    scatter = np.sqrt(cell_means(cell, (z - mean[cell]) ** 2, weight, n_cells))
    return mean, scatter, sums_by(cell, np.ones(len(cell)), n_cells)


def som_figure(calibration: CalibrationData) -> Figure:
    figure, grid = panels(3, height=2)
    titles = "mean redshift", "scatter of redshift", "galaxies"
    for axes, values, title in zip(grid, _cell_redshifts(calibration), titles, strict=True):
        plots.cell_map(axes, values, calibration.cells.som.shape, title, title == "galaxies")
    return figure


def _soms(page: Paper, calibration: CalibrationData) -> None:
    som, scatter = calibration.cells.som, _cell_redshifts(calibration)[1]
    kind = calibration.cells.description
    page.heading("The SOM")
    page.figure(
        "som",
        som_figure(calibration),
        f"{som.shape[0]} × {som.shape[1]} cells, {kind}. The median scatter "
        f"is {np.nanmedian(scatter):.3f}. Cells without redshifts: {np.isnan(scatter).sum():,}.",
    )
    for number, (caption, maps) in enumerate(calibration.binning.maps().items(), 1):
        figure, grid = panels(len(maps))
        for axes, each in zip(grid, maps, strict=True):
            plots.cell_map(axes, each.values, each.shape, each.title, each.logarithmic)
        page.figure(f"cells{number}", figure, caption)


def _superphenotypes(page: Paper, calibration: CalibrationData) -> None:
    counts = calibration.superphenotype_counts()
    figure, (left,) = panels(1)
    for i, column in enumerate(counts.T):
        left.stairs(column, calibration.z_edges, label=str(i + 1), **line(i))
    left.set(xlabel="z", ylabel="galaxies")
    if counts.shape[1] <= 10:
        legend_above(left, 4, title="superphenotype")
    page.heading("Superphenotypes")
    page.figure(
        "superphenotypes",
        figure,
        f"The overlap metric is {overlap_metric(counts):.3f}. It is 1 when no two "
        "superphenotypes share a redshift bin, as 3sDir assumes.",
    )
    som = calibration.cells.som
    labels = np.where(calibration.superphenotype >= 0, calibration.superphenotype + 1, np.nan)
    layers = labels.reshape(-1, som.n_cells)  # one for each range of a photo-z, or only one
    columns = min(len(layers), 3)
    figure, grid = panels(columns, -(-len(layers) // columns), height=2 if columns == 3 else 2.7)
    for b, axes in enumerate(grid):
        axes.set_visible(b < len(layers))
        if b < len(layers):
            plots.cell_map(axes, layers[b], som.shape, f"bin {b + 1}" * (len(layers) > 1))
            axes.images[0].set_clim(1, np.nanmax(labels))
    page.figure("superphenotype-cells", figure, "The superphenotype of each cell.")
