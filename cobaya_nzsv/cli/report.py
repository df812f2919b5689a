"""``nzsv report``"""

import argparse
from pathlib import Path

import numpy as np

from .. import __version__
from ..calibration.data import CalibrationData, pooled
from ..calibration.file import read_calibration
from ..calibration.sources import Source
from ..core.arrays import Floats, sums_by
from ..files.atomic import check_output, write_text
from ..phenotypes.grouping import cell_means, overlap_metric
from ..report import plots
from ..report.page import Page
from ..report.text import bin_names
from ..resampling.coverage import merge_alike_cells, with_whole_sample
from ..resampling.diagnostics import shot_noise_scatter
from ..resampling.layout import Layout
from ..resampling.sampler import METHODS_WITH_SAMPLE_VARIANCE, catalogue_nz
from .common import add_sampler_arguments, chosen_sampler, sampler_inputs

_REALISATIONS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION.fits")
    add_sampler_arguments(parser, METHODS_WITH_SAMPLE_VARIANCE)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE.html", help="default: beside the calibration"
    )


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output or arguments.calibration.with_suffix(".html")
    check_output(output, arguments.calibration)
    calibration = read_calibration(arguments.calibration)
    source = Source.from_calibration(calibration)
    covariances, warnings = sampler_inputs(source, arguments)
    page = Page(f"Calibration report: {arguments.calibration.name}")
    for caution in (*calibration.cautions, *warnings):
        page.warning(caution)
    _redshifts(page, source, covariances, arguments)
    _cuts(page, calibration)
    _maps(page, calibration)
    _superphenotypes(page, calibration)

    page.heading("Sample variance")
    bias = arguments.bias or calibration.bias.description
    page.paragraph(f"Cosmology: {arguments.cosmology or 'Planck 2018'}. Bias: {bias}.")
    galaxies = Layout(source.counts).by_redshift().effective
    for ledger, request, covariance, counts in zip(
        calibration.ledgers, source.requests, covariances, galaxies, strict=False
    ):
        figure = plots.covariance_figure(calibration.z_edges, covariance, counts)
        page.figure(figure, f"{ledger.name}, in {request.field.description}.")
    page.heading("Configuration")
    page.code(calibration.configuration)
    page.paragraph(f"Made by cobaya_nzsv {__version__}.")
    write_text(output, page.html())
    print(f"Wrote {output}.")


def _redshifts(
    page: Page, source: Source, covariances: list[Floats], arguments: argparse.Namespace
) -> None:
    counts = merge_alike_cells(with_whole_sample(source.counts))
    ensemble = chosen_sampler(counts, arguments, _REALISATIONS).nz(covariances)
    total, shot = (
        ensemble.mean_redshift.std(axis=0, ddof=1),
        shot_noise_scatter(counts, seed=arguments.seed, form=arguments.form),
    )
    structure = np.sqrt(np.maximum(total**2 - shot**2, 0))
    rows = zip(
        bin_names(len(total)),
        catalogue_nz(counts, arguments.form).mean_redshift,
        shot,
        structure,
        total,
        strict=True,
    )
    page.heading("Redshift distributions")
    page.table(
        ["Bin", "Mean redshift", "Shot noise", "Sample variance", "Total error"],
        [[name, *(f"{value:.4f}" for value in values)] for name, *values in rows],
    )
    page.paragraph("The errors are those of the mean redshift. Their two parts add in quadrature.")
    figure, (axes,) = plots.panels(1, width=9)
    plots.nz_bands(axes, ensemble.with_density(ensemble.density[:, :-1]))
    page.figure(
        figure,
        f"68% and 95% bands of {_REALISATIONS} realisations, by the method {arguments.method}.",
    )


def _cuts(page: Page, calibration: CalibrationData) -> None:
    page.heading("What was cut")
    for ledger in calibration.ledgers:
        rows = [["read", ledger.read]]
        rows += [
            [f"left out: {reason}", count] for reason, count in ledger.left_out.items() if count
        ]
        rows += [["kept", ledger.kept]]
        rows += [
            [f"of those, {remark}", count] for remark, count in ledger.remarks.items() if count
        ]
        page.table([ledger.name, "Rows"], [[str(what), f"{count:,}"] for what, count in rows])


def _maps(page: Page, calibration: CalibrationData) -> None:
    som = calibration.classifier.som
    cell, z, weight = pooled(calibration.samples, "z")
    mean = cell_means(cell, z, weight, som.n_cells)
    scatter = np.sqrt(cell_means(cell, (z - mean[cell]) ** 2, weight, som.n_cells))
    figure, axes = plots.panels(3, width=3.8)
    plots.cell_map(axes[0], mean, som.shape, "mean redshift")
    plots.cell_map(axes[1], scatter, som.shape, "scatter of redshift")
    plots.cell_map(
        axes[2], sums_by(cell, np.ones(len(cell)), som.n_cells), som.shape, "galaxies", log=True
    )
    page.heading("The SOM")
    page.figure(
        figure,
        f"{som.shape[0]} × {som.shape[1]} cells, {som.kind.replace('_', '-')}. The median scatter "
        f"is {np.nanmedian(scatter):.3f}. Cells without redshifts: {np.isnan(mean).sum():,}.",
    )
    if wide := calibration.wide:
        figure, axes = plots.panels(2, width=5)
        bins = np.where(wide.tomographic_bin >= 0, wide.tomographic_bin + 1, np.nan)
        plots.cell_map(axes[0], bins, wide.classifier.som.shape, "tomographic bin")
        plots.cell_map(axes[1], wide.weight, wide.classifier.som.shape, "weight", log=True)
        page.figure(figure, "The wide survey's SOM.")


def _superphenotypes(page: Page, calibration: CalibrationData) -> None:
    counts = calibration.superphenotype_counts()
    figure, (left, right) = plots.panels(2, width=5)
    for i, column in enumerate(counts.T):
        left.stairs(column, calibration.z_edges, label=str(i + 1))
    left.set(xlabel="z", ylabel="galaxies")
    if counts.shape[1] <= 10:
        left.legend(frameon=False, title="superphenotype")
    labels = np.where(calibration.superphenotype >= 0, calibration.superphenotype + 1, np.nan)
    plots.cell_map(right, labels, calibration.classifier.som.shape, "superphenotype")
    page.heading("Superphenotypes")
    page.figure(
        figure,
        f"The overlap metric is {overlap_metric(counts):.3f}. It is 1 when no two "
        "superphenotypes share a redshift bin, as 3sDir assumes.",
    )
